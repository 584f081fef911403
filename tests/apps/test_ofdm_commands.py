# SPDX-License-Identifier: GPL-3.0-or-later
"""How `tx` and `rx` choose the waveform, and what they say of the other one."""

import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.cli.main import main
from scipy import signal

from tests.support import air, ofdm_air

DATA = air.payload(5000)


@pytest.fixture
def run(tmp_path, monkeypatch, capfd, caplog):
    """Runs a command here, and returns its JSON, or with a status of 2 its error."""
    monkeypatch.chdir(tmp_path)
    Path("sent").write_bytes(DATA)
    sbfcast.save_design(ofdm_air.banded_design("sbf-elliptic", 2, 2), "banded.json")

    def run(line, status=0):
        caplog.clear()
        assert main([*line.split(), "--json"]) == status
        out, error = capfd.readouterr()
        return error if status == 2 else json.loads(out)

    return run


@pytest.fixture(scope="module")
def samples():
    return ofdm_air.send(DATA, None, 1, modulation="16qam")[0]


def received(run, options):
    result = run(f"rx -o got {options}")
    assert Path("got").read_bytes() == DATA
    return result


def test_both_take_the_waveform_from_the_design(run):
    sent = run("tx --design banded.json --input sent -o x --fft-size 512 --prefix 40")
    stated = json.loads(Path("x.sigmf-meta").read_text())["global"]
    assert sent["waveform"] == "ofdm" and stated["sbfcast:samples_per_symbol"] == 1
    assert received(run, "--input x --channel 0 --design banded.json")["waveform"] == "ofdm"


@pytest.mark.parametrize("output", ["x", "x.cf32"])
@pytest.mark.parametrize(("sent", "told"), [("ofdm", "single-carrier"), ("single-carrier", "ofdm")])
def test_a_file_of_the_other_waveform_is_read_and_named(run, caplog, output, sent, told):
    run(f"tx --antennas 1 --waveform {sent} --input sent -o {output}")
    assert received(run, f"--input {output}")["waveform"] == sent
    assert received(run, f"--input {output} --waveform {told}")["waveform"] == sent
    assert f"holds the waveform {sent}" in caplog.text


def test_a_pipe_of_the_other_waveform_is_named(cli, samples, tmp_path):
    samples.tofile(tmp_path / "x.cf32")
    words = ["rx", "--input", "-", "-o", tmp_path / "got"]
    with open(tmp_path / "x.cf32") as pipe:
        assert "give --waveform ofdm" in cli(*words, stdin=pipe, status=1).stderr


@pytest.mark.parametrize(("up", "down", "shift"), [(5, 4, 0), (192, 125, 0.11), (3, 1, -0.2)])
def test_other_capture_rates_are_resampled_without_loss(run, samples, up, down, shift):
    wide = signal.resample(
        np.pad(samples, (0, -len(samples) % down)), -(-len(samples) // down) * up
    )
    (wide * np.exp(2j * np.pi * shift * np.arange(len(wide)))).astype("<c8").tofile("x.cf32")
    result = received(run, f"--input x.cf32 --rate {20e6 * up / down} --symbol-rate 20e6")
    assert result["snr_db"] > 35 and result["shift"] == pytest.approx(shift, abs=1e-4)


def test_a_capture_rate_that_nothing_states_is_found(run):
    rng, ratio, snr_db = np.random.default_rng(0), 1.536, 2
    heard = ofdm_air.lab(rng, ofdm_air.send(DATA, None, 1)[0], snr_db, ppm=0)
    wide = signal.resample(heard, round(ratio * len(heard)))
    tone = 0.3 * np.std(wide) * np.exp(1j * np.arange(len(wide)))
    (wide + tone).astype("<c8").tofile("x.cf32")
    assert received(run, "--input x.cf32")["samples_per_symbol"] == pytest.approx(ratio, rel=1e-4)


def test_a_mirrored_capture_is_read(run, samples):
    samples.conj().tofile("x.cf32")
    assert received(run, "--input x.cf32")["mirrored"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--design banded.json --waveform single-carrier", "is a design for OFDM"),
        ("--antennas 1 --prefix 32", "add --waveform ofdm"),
        ("--design banded.json --samples-per-symbol 2", "drop --samples-per-symbol"),
        ("--design banded.json --fft-size 64", "128, 256, 512 or 1024"),
    ],
)
def test_options_of_the_wrong_waveform_are_refused(run, options, message):
    assert message in run(f"tx --input sent -o x {options}", status=2)


LEAN = "--mod 256nuc --fec ldpc-2/3 --fft-size 1024 --pilot-period 64"


def test_lean_frames_are_found_in_a_capture_at_another_rate_and_carrier(run):
    Path("long").write_bytes(air.payload(150_000))
    run(f"tx --waveform ofdm --antennas 1 --input long -o air.cf32 {LEAN}")
    # It starts just after the first preamble, so the next is a whole frame away.
    wide = signal.resample_poly(np.fromfile("air.cf32", np.complex64)[3000:], 3, 2)
    (wide * np.exp(0.2j * np.pi * np.arange(len(wide)))).astype(np.complex64).tofile("wide.cf32")
    result = run("rx --waveform ofdm --input wide.cf32 --rate 30e6 --symbol-rate 20e6 -o got", 1)
    assert result["bad_codewords"] == 0 and result["bytes"] > 80_000


def test_a_file_under_repair_keeps_its_progress_across_a_change_of_mode(run):
    """Each mode brings under two thirds of the packets."""
    Path("long").write_bytes(data := air.payload(400_000))
    parts = []
    for mode in ("--mod 64qam --fec ctc-3/4", LEAN):
        run(f"tx --waveform ofdm --antennas 1 --input long --repair 0.1 -o air.cf32 {mode}")
        parts.append(np.fromfile("air.cf32", np.complex64))
    first, second = parts[0][: int(0.6 * len(parts[0]))], parts[1][int(0.35 * len(parts[1])) :]
    np.r_[first, second].tofile("both.cf32")
    run("rx --waveform ofdm --input both.cf32 -o got")
    assert Path("got").read_bytes() == data
