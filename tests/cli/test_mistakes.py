# SPDX-License-Identifier: GPL-3.0-or-later
"""A newcomer's slips: files of the wrong kind, swapped arguments and numbers out of all range."""

import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.cli.main import main

H = np.array([[1, 1j], [1, -1]])
TX = "tx --design d.json --input sent.bin"
DEMO = "demo --antennas 2 --users 2 --input user-01 --output-dir"


@pytest.fixture
def folder(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", H)
    for name in ("sent.bin", "user-01"):
        Path(name).write_text("the only copy\n")
    assert main(["design", "h.npy", "-o", "d.json"]) == 0
    assert main(f"{TX} -o x.sigmf-meta".split()) == 0
    capfd.readouterr()
    return lambda: {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("design x.sigmf-meta -o d.json", "a recording's metadata"),
        ("design d.json -o h.npy", "it is a design"),
        ("design h.npy -o new/", "directory"),
        (f"{TX} -o new/", "directory"),
        (f"{TX} -o x --samples-per-symbol 99999999999", "samples_per_symbol"),
        ("tx --antennas 99999999999 --input sent.bin -o x", "antennas"),
        ("tx --design d.json --input x.sigmf-meta -o sent.bin", "swapped"),
        ("tx --design d.json --input x.sigmf-data -o x.sigmf-meta", "also an input"),
        ("tx --design d.json --input x.sigmf-meta -o x", "also an input"),
        ("tx --design d.json --input absent -o x", "check the path"),
        ("rx --input d.json -o sent.bin", "holds text"),
        ("rx --input x --channel 0 -o new/", "directory"),
        (
            "rx --input x --channel 0 --output-dir p.png --plot p.png",
            "and --output-dir",
        ),
        ("rx --input - -o got --record p.png --plot p.png", "both --record and --plot"),
        ("rx --input - --output-dir in --record in", "both --record and --output-dir"),
        ("tx --antennas 1 --input . --repair 0 -o x", "which is an input"),
        ("channel h.npy --input x -o y --reference 1e200", "reference"),
        (f"{DEMO} .", "also an input"),
    ],
)
def test_a_slip_gets_one_line_and_changes_nothing(folder, capfd, caplog, line, message):
    before = folder()
    assert main(line.split()) == 2
    out, err = capfd.readouterr()
    assert not out and not caplog.records
    assert message in err and len(err.splitlines()) == 1
    assert folder() == before


def test_a_recording_can_still_be_the_file_that_is_sent(folder):
    for _ in range(2):
        assert main(["tx", "--antennas", "1", "--input", "x.sigmf-meta", "-o", "y"]) == 0
    assert main(["rx", "--input", "y", "-o", "got"]) == 0
    assert Path("got").read_bytes() == Path("x.sigmf-meta").read_bytes()


def test_a_negative_number_may_have_an_exponent(folder, capfd):
    assert main(["design", "h.npy", "--power-db", "-1e1", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["power_db"] == -10


@pytest.mark.parametrize(
    "call",
    [
        lambda design: sbfcast.transmitter(2.5),
        lambda design: sbfcast.transmitter(2).set_modulation("8psk"),
        lambda design: sbfcast.transmitter(2).set_fec("ldpc"),
        lambda design: sbfcast.transmitter(2).set_amplitude(-1),
        lambda design: sbfcast.transmitter(2).set_sounding_interval(-1),
        lambda design: sbfcast.precoder(design, 2**40),
        lambda design: sbfcast.combiner(design, [1]).set_noise(-1),
    ],
)
def test_blocks_refuse_with_input_error(call):
    with pytest.raises(sbfcast.InputError):
        call(sbfcast.make_design(H, "beamforming"))


def test_a_bad_shift_is_named_whichever_waveform_a_file_holds(folder, capfd):
    assert main(f"{TX} -o wide --waveform ofdm".split()) == 0
    assert main(["rx", "--input", "wide", "--channel", "0", "-o", "got", "--shift", "1e9"]) == 2
    assert "--shift is" in capfd.readouterr().err


def test_a_pipe_that_was_taken_for_the_other_waveform_can_be_replayed(folder, cli):
    line = "tx --antennas 1 --input sent.bin --repair 0 --waveform ofdm -o air.cf32"
    assert main(line.split()) == 0
    line = "rx --input - --output-dir inbox --record kept"
    with open("air.cf32", "rb") as samples:
        cli(*line.split(), stdin=samples, status=1)
    assert main(["rx", "--input", "kept", "--output-dir", "inbox", "--plot", "heard.png"]) == 0
    assert Path("inbox/sent.bin").read_bytes() == Path("sent.bin").read_bytes()
    assert Path("heard.png").exists()
