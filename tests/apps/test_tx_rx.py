# SPDX-License-Identifier: GPL-3.0-or-later
"""`tx` and `rx` on files."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.cli.main import main
from scipy.signal import resample_poly
from sigmf import validate

from tests.support.plain_channel import (
    random_channels,
    read_recording,
    through_channel,
    write_recording,
)

H = random_channels(24, 4)
DATA = np.random.default_rng(0).bytes(6001)


@pytest.fixture
def run(tmp_path, monkeypatch, capfd, caplog):
    """Runs a command in this process, to save starting Python. Returns its result and its log."""
    monkeypatch.chdir(tmp_path)
    Path("sent").write_bytes(DATA)

    def command(line, status=0):
        capfd.readouterr()
        caplog.clear()
        actual = main([*line.split(), "--json"])
        out, err = capfd.readouterr()
        assert actual == status, err + caplog.text
        return json.loads(out or "null"), err + caplog.text

    return command


def save(name="d.json", scheme="sbf-elliptic", seed=7, channels=H):
    sbfcast.save_design(sbfcast.make_design(channels, scheme, seed=seed, refine=False), name)


@pytest.fixture
def heard(run):
    """DATA as one user hears it."""
    save()
    run("tx --design d.json --input sent --output x.sigmf-meta")
    return through_channel(read_recording("x.sigmf-meta"), H[0], np.random.default_rng(1))


@pytest.mark.parametrize("scheme", sbfcast.SCHEMES)
def test_a_file_comes_back_exactly(run, scheme):
    save(scheme=scheme)
    rng = np.random.default_rng(sbfcast.SCHEMES.index(scheme))
    for size in (0, 1, len(DATA)):
        Path("sent").write_bytes(DATA[:size])
        run("tx --design d.json --input sent --output x.sigmf-meta")
        x = read_recording("x.sigmf-meta")
        assert x.shape[1] == 4 and np.abs(x.view(np.float32)).max() <= 1
        write_recording("y.sigmf-meta", through_channel(x, H[0], rng))
        result, _ = run(f"rx --design d.json --input y.sigmf-meta --output got{size}")
        assert Path(f"got{size}").read_bytes() == DATA[:size]
        assert result["complete"] and result["scheme"] == scheme


def test_the_recording_is_valid_and_states_its_level(run, heard):
    validate.main(("x.sigmf-meta",))
    level = json.loads(Path("x.sigmf-meta").read_text())["global"]["sbfcast:level"]
    power = np.mean(np.abs(read_recording("x.sigmf-meta")) ** 2, axis=0).sum()
    assert np.sqrt(power) == pytest.approx(level, rel=0.05)


def test_modulation_code_and_design_come_from_the_air(run):
    save()
    run("tx --design d.json --input sent -o x.sigmf --mod 16qam --fec cc --samples-per-symbol 4")
    run("rx --input x --channel 2 --output got")
    assert Path("got").read_bytes() == DATA


@pytest.mark.parametrize("rate", [{}, {"core:sample_rate": 48e3}])
def test_metadata_copied_from_ours_will_do(run, heard, rate):
    write_recording("y.sigmf-meta", heard)
    metadata = json.loads(Path("x.sigmf-meta").read_text())
    del metadata["global"]["core:sample_rate"]
    metadata["global"] |= {"core:num_channels": 1, "core:sha512": "0" * 128, **rate}
    Path("y.sigmf-meta").write_text(json.dumps(metadata))
    run("rx --input y.sigmf-meta --output got")
    assert Path("got").read_bytes() == DATA


@pytest.mark.parametrize(("up", "down"), [(128, 125), (6, 5), (2, 1), (25, 2)])
def test_any_sample_rate_from_2_samples_a_symbol(run, heard, up, down):
    write_recording("y.sigmf-meta", resample_poly(heard, up, down), sample_rate=1e6 * up / down)
    result, _ = run("rx --input y --symbol-rate 500e3 --output got")
    assert Path("got").read_bytes() == DATA
    assert result["snr_db"] == pytest.approx(15, abs=0.7)


def test_raw_files_of_other_tools(run, heard):
    def parts(y):
        return (0.2 * y / np.std(y)).astype(np.complex64).view(np.float32)

    parts(heard).tofile("file_sink")
    np.round(parts(heard) * 32767).astype("<i2").tofile("usrp_samples.dat")
    np.round(parts(resample_poly(heard, 12, 5)) * 127 + 127.5).astype("u1").tofile("rtl.bin")
    for line in ("file_sink", "usrp_samples.dat", "rtl.bin --rate 2.4e6 --symbol-rate 500e3"):
        run(f"rx --output got --input {line}")
        assert Path("got").read_bytes() == DATA
    _, said = run("rx --output got --input rtl.bin", status=1)
    assert "no frame was found at 2 samples a symbol" in said


def test_missing_packets_are_named_and_the_others_delivered(run, heard):
    heard[:10_000] = heard[90_000:100_000] = 0
    write_recording("y.sigmf-meta", heard)
    result, said = run("rx --input y --output got", status=1)
    (first, a), (b, c) = result["missing"]
    assert first == 0 and a < b <= c and f": 0{f'-{a}' if a else ''}, {b}" in said
    got = Path("got").read_bytes()
    size = (len(DATA) - len(got)) // (a + 1 + c - b + 1)
    assert got == DATA[(a + 1) * size : b * size] + DATA[(c + 1) * size :]


def test_a_transmitter_that_started_again_is_not_one_file(run, heard):
    write_recording("y.sigmf-meta", np.concatenate([heard[:100_000], heard]))
    _, said = run("rx --input y --output got", status=1)
    assert "started again 1 time" in said and Path("got").read_bytes().endswith(DATA)


def test_a_cut_off_recording_gives_what_it_holds(run, heard):
    os.truncate("x.sigmf-data", 100_000 * 32)
    result, said = run("rx --input x --channel 0 --output got", status=1)
    got = Path("got").read_bytes()
    assert len(got) > 2000 and DATA.startswith(got)
    assert result["cut_off"] and "cut off" in said and "end of the file is missing" in said


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"seed": 8}, "wrong seed: the transmitter's design has seed 7, not 8"),
        ({"scheme": "sbf-gaussian"}, "wrong design: the transmitter uses sbf-elliptic"),
        ({"channels": H[:12]}, "wrong design: the transmitter's has other weights"),
    ],
)
def test_a_wrong_design_is_said_and_delivers_nothing(run, heard, other, cause):
    save("other.json", **other)
    write_recording("y.sigmf-meta", heard)
    Path("got").write_bytes(b"precious")
    _, said = run("rx --design other.json --input y --output got", status=1)
    assert cause in said and Path("got").read_bytes() == b"precious"


def test_an_empty_recording_is_not_an_empty_file(run):
    write_recording("y.sigmf-meta", np.zeros(0))
    _, said = run("rx --input y --output got", status=1)
    assert "whole file is missing" in said and not Path("got").exists()


def test_a_full_disk_is_an_error(run, heard):
    for line in ("tx --antennas 2 --input sent", "rx --input x --channel 0"):
        assert "No space left" in run(f"{line} --output /dev/full", status=2)[1]


TX = "tx --design d.json --input sent"
RX = "rx --input x --output got"
BAD_INPUT = {
    TX: "either --output or --uhd",
    f"{TX} -o x --uhd type=none --freq 1e9": "either --output or --uhd",
    f"{TX} --uhd type=none": "--uhd needs --freq",
    f"{TX} -o x --gain 3": "--gain is for a radio",
    f"{TX} -o x --burst": "--burst is for a radio",
    f"{TX} -o x --delay 1": "--delay",
    f"{TX} -o x --rate nan": "--rate",
    f"{TX} -o x --antennas 3": "antennas",
    f"{TX} -o x --amplitude -1": "amplitude",
    f"{TX} -o x --samples-per-symbol 1": "symbol",
    f"{TX} -o x.ci16": "cannot write",
    f"{TX} -o nowhere/x": "cannot write",
    f"{TX} -o sent": "also an input",
    "tx --input sent -o x": "--antennas",
    "tx --design sent --input sent -o x": "sent",
    "tx --antennas 2 --input nothing -o x": "nothing",
    "tx --antennas 2 --input . -o x": "directory",
    "tx --antennas 2 --input udp://127.0.0.1 -o x": "udp://HOST:PORT",
    RX: "--channel K",
    f"{RX} --channel 4": "no channel 4",
    f"{RX} --channel 0 --symbol-rate 1e6": "samples a symbol is 1.0",
    f"{RX} --channel 0 --format wav": "not a format",
    f"{RX} --channel 0 --max-offset 3": "offset",
    f"{RX} --freq 1e9": "--freq is for a radio",
    "rx --input sent --output got --symbol-rate 1e5": "add --rate",
    "rx --input nothing --output got": "no recording",
    "rx --input x --output x.sigmf-data": "names a recording",
    "rx --input x --output .": "directory",
    "rx --output got": "either --input or --uhd",
}


def test_bad_input_gets_one_line_and_changes_nothing(run, heard):
    Path("got").write_bytes(b"precious")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for line, cause in BAD_INPUT.items():
        _, said = run(line, status=2)
        assert cause in said.splitlines()[0], line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
