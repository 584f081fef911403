# SPDX-License-Identifier: GPL-3.0-or-later
"""A file crosses a room with echoes, through `design`, `tx`, `channel` and `rx`."""

import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio.sbfcast import load_channels, load_design
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.wideband.paths import rayleigh_paths

from tests.support.channel_cases import rayleigh
from tests.support.paths import MEASURED

POSITIONS = np.r_[-26:0, 1:27]
# 25 MHz in 64 subcarriers, at 20 MS/s.
SPACING = 25 / 64 / 20
GRID = ("--spacing", SPACING, "--positions", "-26:-1,1:26")
FAST = ("--mod", "64qam", "--fec", "ctc-2/3")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("sent").write_bytes(np.random.default_rng(0).bytes(30_000))

    def run(*words):
        main([*map(str, words), "--json"])
        return json.loads(capsys.readouterr().out)

    return run


def cross(run, H, room, design, mode):
    """Whether each user's copy is exact, and each one's SNR by `rx` and by `channel`."""
    np.save("h.npy", H)
    run("design", "h.npy", *room, *design, "-o", "d.json")
    run("tx", "--design", "d.json", *mode, "--input", "sent", "--output", "tx.sigmf-meta")
    ends = ("--input", "tx.sigmf-meta", "--output", "{user}.sigmf-meta")
    outputs = run("channel", "h.npy", *room, *ends, "--impairments", "lab")["outputs"]
    exact, snrs = [], []
    for user, row in enumerate(outputs):
        copy = Path(f"copy{user}")
        result = run("rx", "--input", f"{user}.sigmf-meta", "--output", copy)
        exact.append(copy.exists() and copy.read_bytes() == Path("sent").read_bytes())
        snrs.append([result["snr_db"], row["snr_db"]])
    return exact, np.array(snrs, float).T


def test_bands_reach_users_whom_open_loop_does_not(run):
    H = rayleigh_paths(4, 4, 1.2, [0]).response(POSITIONS * SPACING).values
    room = (*GRID, "--power-db", 15)
    exact, (measured, sent) = cross(run, H, room, ("--waveform", "ofdm"), FAST)
    assert all(exact)
    promised = 15 + 10 * np.log10(
        load_design("d.json").mean_gains(H, frequencies=POSITIONS * SPACING)
    )
    np.testing.assert_allclose(sent, promised, atol=0.3)
    # A subcarrier has 13/16 of the sample band's noise. The lab's radios add a little of their own.
    np.testing.assert_allclose(measured, promised + 10 * np.log10(16 / 13) - 0.3, atol=0.6)
    assert not all(cross(run, H, room, ("--waveform", "ofdm", "--scheme", "open-loop"), FAST)[0])


def test_design_and_channel_draw_the_same_room(run):
    room = ("--delay-spread", 1.6, "--seed", 5, "--power-db", 18)
    exact, (_, sent) = cross(run, rayleigh(2, 4), room, ("--waveform", "ofdm"), FAST)
    assert all(exact)
    result = run("design", "h.npy", *room, "--waveform", "ofdm")
    # Jensen's inequality puts the mean SNR a little above that of the mean rate.
    above_db = sent - 10 * np.log10(2 ** np.array(result["user_rates_bits"]) - 1)
    assert np.all((above_db > -0.2) & (above_db < 2))


def test_channel_takes_the_waveform_from_the_recording(run):
    H = rayleigh_paths(2, 2, 1.2, [0]).response((np.arange(52) - 25.5) / 64).values
    assert all(cross(run, H, ("--power-db", 22), ("--waveform", "ofdm"), FAST)[0])


def test_the_single_carrier_crosses_a_short_room(run):
    H = rayleigh_paths(2, 2, 0.3, [0]).response((np.arange(33) - 16) / 32).values
    np.save("h.npy", H)
    run("design", "h.npy", "--subcarrier", 16, "-o", "d.json")
    run("tx", "--design", "d.json", "--input", "sent", "--output", "tx.sigmf-meta")
    ends = ("--input", "tx.sigmf-meta", "--output", "y.sigmf-meta")
    run("channel", "h.npy", "--spacing", 1 / 32, *ends, "--power-db", 12, "--impairments", "lab")
    run("rx", "--input", "y.sigmf-meta", "--output", "copy")
    assert Path("copy").read_bytes() == Path("sent").read_bytes()


def test_a_measured_room(run):
    path = MEASURED / "channels/two_variables.mat"
    if not path.exists():
        pytest.skip("no measured channels; set SBFCAST_TEST_DATA")
    H = load_channels(path, "nlos_f", wideband=True)
    H /= np.sqrt(np.mean(np.abs(H) ** 2, axis=(1, 2), keepdims=True))
    assert all(cross(run, H, (*GRID, "--power-db", 15), ("--waveform", "ofdm"), FAST)[0])
