# SPDX-License-Identifier: GPL-3.0-or-later
"""`rates` and `ber` with the OFDM waveform."""

import json

import numpy as np
import pytest
from gnuradio.sbfcast import make_design
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.wideband.paths import rayleigh_paths
from gnuradio.sbfcast.wideband.response import even_grid

from tests.support.channel_cases import rayleigh

BER = ("ber", "--workers", 1, "--checkpoint", "state.json")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*words, resume=False):
        if not resume:
            (tmp_path / "state.json").unlink(missing_ok=True)
        status = main([*map(str, words), "--quiet", "--json"])
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


def fers(result, curve):
    return [point["fer"] for point in result["curves"][curve]["points"]]


def test_rates_for_a_file_are_those_of_its_designs(run):
    H = rayleigh_paths(6, 3, 1.6, [0]).response(even_grid(16, 0.05)).values
    np.save("h.npy", H)
    words = ("--waveform", "ofdm", "--spacing", 0.05, "--bands", 4, "--power-db", "0,20")
    result = run("rates", "--channels", "h.npy", *words, "--plot", "rates.png")
    assert (result["waveform"], result["bands"]) == ("ofdm", 4)
    for point in result["points"]:
        design = make_design(H, "sbf-elliptic", point["power_db"], spacing=0.05, bands=4)
        assert point["rate_bits"]["sbf-elliptic"] == pytest.approx(design.rate_bits)
        assert point["rate_bits"]["capacity"] == pytest.approx(design.capacity_bits)
        assert point["mean_rho_min"] == pytest.approx(design.rho_min)
        assert point["rate_bits"]["open-loop"] <= point["rate_bits"]["open-loop-bound"]


def test_one_user_in_drawn_rooms_has_the_rayleigh_capacity(run):
    """E log2(1 + x) for a unit exponential x is e E1(1) / ln 2."""
    sizes = ("--users", 1, "--antennas", 1, "--trials", 12, "--power-db", 0, "--bands", 1)
    result = run("rates", "--waveform", "ofdm", "--delay-spread", 20, "--schemes", "auto", *sizes)
    (point,) = result["points"]
    assert point["rate_bits"]["capacity"] == pytest.approx(0.8603, abs=0.06)


def test_on_a_flat_channel_ofdm_gains_only_the_noise_outside_its_width(run):
    H = rayleigh(4, 3)
    np.save("flat.npy", H)
    np.save("wide.npy", np.repeat(H[:, :, None], 8, axis=2))
    edge = -1.5 - 10 * np.log10(make_design(H).rho_min) + np.array([-0.5, 0, 0.5])
    found = []
    for name, waveform, share in (("flat", "single-carrier", 1), ("wide", "ofdm", 13 / 16)):
        powers = ",".join(map(str, edge + 10 * np.log10(share)))
        words = ("--channels", f"{name}.npy", "--waveform", waveform, "--power-db", powers)
        found.append(run(*BER, *words, "--schemes", "alamouti", "--frames", 60))
    for curve in ("siso-bound", "alamouti"):
        flat, wide = (fers(result, curve) for result in found)
        assert flat[0] > 0.3 > flat[2]
        assert wide == pytest.approx(flat, abs=0.15)


@pytest.mark.parametrize("receiver", ["ideal", "full"])
def test_bands_carry_a_power_at_which_open_loop_fails(run, receiver):
    H = rayleigh_paths(4, 4, 1.6, [1]).for_design().values
    np.save("h.npy", H)
    power_db = 0.5 - 10 * np.log10(make_design(H, power_db=-3, waveform="ofdm").rho_min)
    words = (*BER, "--channels", "h.npy", "--waveform", "ofdm", "--power-db", power_db)
    words += ("--receiver", receiver, "--schemes", "auto,open-loop", "--frames", 24)
    result = run(*words)
    assert fers(result, "siso-bound") == fers(result, "auto") == [0]
    assert fers(result, "open-loop")[0] > 0.9
    assert run(*words, resume=True) == result
    assert "other bands" in run(*words, "--bands", 2, resume=True)
    assert "other matrix" in run(*words, "--spacing", 0.015, resume=True)


@pytest.mark.parametrize("command", ["rates", "ber"])
def test_bad_input_names_its_cause(run, command):
    assert "add --waveform ofdm" in run(command, "--delay-spread", 1)
    assert "--channels" in run(command, "--waveform", "ofdm", "--spacing", 0.01)
    assert "1 to 64" in run(command, "--waveform", "ofdm", "--bands", 0)
    assert "in samples" in run(command, "--waveform", "ofdm", "--delay-spread", 80)
