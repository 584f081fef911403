# SPDX-License-Identifier: GPL-3.0-or-later
import json
import os
import tarfile
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio import gr
from gnuradio.sbfcast import InputError, load_design
from gnuradio.sbfcast.blocks.recording import recording_sink, recording_source
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.files.recording import open_recording
from gnuradio.sbfcast.files.recording_writer import create_recording
from gnuradio.sbfcast.files.sample_format import guess_format, sample_format
from hypothesis import given
from hypothesis import strategies as st
from sigmf import validate

from tests.support.paths import GOLDEN, ROOT
from tests.support.recordings import PARTS, encode, noise, read, write_pair

STORED = GOLDEN / "recording-v1.sigmf-meta"


@pytest.mark.parametrize("datatype", PARTS)
def test_every_datatype_is_read_to_half_a_step(tmp_path, datatype):
    x = noise(channels=3)
    fields = {"core:datatype": datatype, "core:num_channels": 3}
    y, recording = read(write_pair(tmp_path / "x", encode(x, datatype), fields))
    step = max(2.0 ** (1 - 8 * np.dtype(PARTS[datatype]).itemsize), 1e-7)
    assert np.abs((y - x).view(np.float32)).max() <= 0.501 * step
    assert (recording.format.name, recording.samples, recording.cut_off) == (datatype, 5000, False)


@pytest.mark.parametrize("name", ["a.b", "a.b.sigmf-meta", "a.b.sigmf-data"])
def test_a_pair_opens_by_any_name_whatever_its_hash(tmp_path, name):
    write_pair(tmp_path / "a.b", noise().tobytes(), {"core:sha512": "0" * 128})
    y, recording = read(tmp_path / name)
    assert np.array_equal(y, noise())
    assert recording.sample_rate is None and recording.samples_per_symbol is None


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_of_the_sigmf_package(tmp_path, ending):
    fields = {"core:datatype": "ci16_be", "core:sample_rate": 3e6, "core:version": "1.2.0"}
    meta = write_pair(
        tmp_path / "x", encode(noise(), "ci16_be"), fields, captures=[], annotations=[]
    )
    sigmf.fromfile(meta).tofile(tmp_path / f"packed{ending}")
    for name in (f"packed{ending}", "packed"):
        y, recording = read(tmp_path / name)
        assert np.array_equal(y, read(meta)[0]) and recording.sample_rate == 3e6


@pytest.mark.parametrize("datatype", ["cf32_le", "cf64_le", "ci16_le", "ci8", "cu8"])
@pytest.mark.parametrize("rms", [0.02, 0.1, 0.5])
@pytest.mark.parametrize("dc", [0, 0.03 - 0.01j])
def test_raw_formats_are_told_apart(tmp_path, datatype, rms, dc):
    x = np.concatenate([np.zeros((3000, 1), np.complex64), noise(rms=rms) + np.complex64(dc)])
    (tmp_path / "x.dat").write_bytes(encode(x, datatype))
    assert read(tmp_path / "x.dat")[1].format.name == datatype


def test_floats_that_came_from_a_16_bit_converter_are_floats(tmp_path):
    x = np.frombuffer(encode(noise(rms=1e-3), "ci16_le"), "<i2").astype("<f4") / 32768
    x.tofile(tmp_path / "x")
    assert read(tmp_path / "x")[1].format.name == "cf32_le"


def test_an_ending_or_an_option_names_the_format(tmp_path):
    (tmp_path / "x.sc16").write_bytes(bytes(64))
    assert read(tmp_path / "x.sc16")[1].format.name == "ci16_le"
    assert read(tmp_path / "x.sc16", datatype="cu8", channels=2)[0].shape == (16, 2)


def test_headers_and_footer_of_a_foreign_file_are_skipped(tmp_path):
    x = noise(30)
    (tmp_path / "x.dat").write_bytes(b"abc" + x[:10].tobytes() + b"defgh" + x[10:].tobytes() + b"z")
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 3},
        {"core:sample_start": 10, "core:header_bytes": 5},
    ]
    fields = {"core:dataset": "x.dat", "core:trailing_bytes": 1}
    meta = write_pair(tmp_path / "x", b"", fields, captures=captures)
    (tmp_path / "x.sigmf-data").unlink()
    for name in (meta, tmp_path / "x.dat"):
        y, recording = read(name)
        assert np.array_equal(y, x) and not recording.cut_off


@pytest.mark.parametrize("name", ["x.sigmf-data", "x.sigmf"])
@pytest.mark.parametrize("size", [16000, 16003])
def test_a_cut_off_recording_gives_what_it_holds(tmp_path, caplog, name, size):
    with create_recording(tmp_path / name, 1) as writer:
        writer.write(noise())
    os.truncate(tmp_path / name, size)
    y, recording = read(tmp_path / name)
    assert len(y) > 1500 and np.array_equal(y, noise()[: len(y)])
    assert recording.cut_off and "cut off" in caplog.text


def test_a_cut_off_compressed_archive_gives_what_it_holds(tmp_path):
    x = noise(100_000)
    meta = write_pair(tmp_path / "x", x.tobytes())
    with tarfile.open(tmp_path / "y.sigmf.gz", "w:gz", compresslevel=1) as tar:
        tar.add(meta, "y/y.sigmf-meta")
        tar.add(meta.with_suffix(".sigmf-data"), "y/y.sigmf-data")
    os.truncate(tmp_path / "y.sigmf.gz", 400_000)
    y, recording = read(tmp_path / "y.sigmf.gz")
    assert recording.cut_off and len(y) > 45_000 and np.array_equal(y, x[: len(y)])


def test_a_pipe_is_read_across_broken_samples(tmp_path):
    os.mkfifo(tmp_path / "pipe")

    def feed():
        with open(tmp_path / "pipe", "wb", buffering=0) as pipe:
            data = noise().tobytes() + b"x"
            for start in range(0, len(data), 1001):
                pipe.write(data[start : start + 1001])

    threading.Thread(target=feed, daemon=True).start()
    y, recording = read(tmp_path / "pipe")
    assert np.array_equal(y, noise()) and recording.cut_off


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not JSON"),
        ("[]", "global"),
        ('{"global": {"core:datatype": "rf32_le"}}', "complex samples"),
        ('{"global": {"core:sample_rate": "fast"}}', "core:sample_rate"),
        ('{"global": {"core:num_channels": 1.5}}', "whole number"),
        ('{"global": {"core:num_channels": 1e9}}', "channels"),
        ('{"global": {}, "captures": [1]}', "captures"),
    ],
)
def test_bad_metadata_is_named(tmp_path, text, cause):
    write_pair(tmp_path / "x", noise().tobytes()).write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "x")


def test_missing_and_broken_files_are_named(tmp_path):
    with pytest.raises(InputError, match="no recording"):
        read(tmp_path / "x")
    write_pair(tmp_path / "x", b"").with_suffix(".sigmf-data").unlink()
    with pytest.raises(InputError, match=r"x\.sigmf-data"):
        read(tmp_path / "x")
    (tmp_path / "y.sigmf").write_bytes(b"no archive")
    with pytest.raises(InputError, match="archive"):
        read(tmp_path / "y.sigmf")


VALUES = st.none() | st.integers() | st.floats() | st.text(max_size=4) | st.lists(st.none())
KEYS = "datatype num_channels sample_rate offset trailing_bytes header_bytes sample_start dataset"
FIELDS = st.dictionaries(st.sampled_from([f"core:{key}" for key in KEYS.split()]), VALUES)


@given(FIELDS, st.lists(FIELDS, max_size=3))
def test_any_metadata_is_read_or_refused(tmp_path_factory, fields, captures):
    stem = tmp_path_factory.getbasetemp() / "fuzzed"
    try:
        y, _ = read(write_pair(stem, noise(50).tobytes(), fields, captures=captures))
    except InputError:
        return
    assert y.size <= 200


@pytest.mark.parametrize("name", ["y.sigmf-meta", "y.sigmf-data", "y", "y.sigmf"])
def test_what_is_written_is_valid_sigmf(tmp_path, name):
    x = noise(channels=4)
    with create_recording(tmp_path / name, 4, sample_rate=2e6, samples_per_symbol=2) as writer:
        writer.write(x)
        writer.level = np.float32(0.5)
    path = tmp_path / ("y.sigmf" if name == "y.sigmf" else "y.sigmf-meta")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        validate.main((str(path),))
    assert np.array_equal(sigmf.fromfile(path).read_samples(), x)
    y, recording = read(tmp_path / name)
    assert np.array_equal(y, x)
    assert (recording.sample_rate, recording.samples_per_symbol, recording.level) == (2e6, 2, 0.5)


def test_version_1_is_still_read_and_written(tmp_path):
    x, old = read(STORED)
    assert np.array_equal(x, np.arange(8).reshape(4, 2) * (0.125 - 0.0625j))
    fields = {"sample_rate": 1e6, "frequency": 2.45e9, "samples_per_symbol": 2, "level": 0.5}
    assert {key: getattr(old, key) for key in fields} == fields
    with create_recording(tmp_path / "x", 2, **fields) as writer:
        writer.write(x)
    new, golden = (json.loads(path.read_text()) for path in (tmp_path / "x.sigmf-meta", STORED))
    for metadata in (new, golden):
        del metadata["global"]["core:version"], metadata["global"]["core:recorder"]
    assert new == golden


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf", "x.cf32"])
def test_a_failed_run_leaves_the_old_recording(tmp_path, name):
    with create_recording(tmp_path / name, 1) as writer:
        writer.write(noise())
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt), create_recording(tmp_path / name, 2) as writer:
        writer.write(noise(10, 2))
        raise KeyboardInterrupt
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def copy(source_path, target):
    with open_recording(source_path) as recording, create_recording(target, 3) as writer:
        top, source, sink = gr.top_block(), recording_source(recording), recording_sink(writer)
        for port in range(3):
            top.connect((source, port), (sink, port))
        top.run()
        source.check()
        sink.check()


@pytest.mark.parametrize("count", [0, 1, 200_001])
def test_the_blocks_copy_a_recording_onto_itself(tmp_path, count):
    x = noise(count, 3)
    meta = write_pair(tmp_path / "x", x.tobytes(), {"core:num_channels": 3})
    copy(meta, meta)
    assert np.array_equal(read(meta)[0], x)


def test_a_full_disk_ends_the_flowgraph_with_an_error(tmp_path):
    meta = write_pair(tmp_path / "x", noise(200_000, 3).tobytes(), {"core:num_channels": 3})
    with pytest.raises(InputError, match="No space left"):
        copy(meta, "/dev/full")


@pytest.mark.parametrize("name", ["ci8", "cu8", "ci16"])
@pytest.mark.parametrize("busy", [1, 0.2], ids=["steady", "bursts"])
@pytest.mark.parametrize("level", [0.004, 0.05, 0.3, 0.5, 0.7, 1, 2, 6, 30])
def test_a_capture_is_told_from_faint_to_overdriven(name, busy, level):
    """`level` is the RMS of I or Q over the full scale. Between bursts it is one step."""
    stored, rng = sample_format(name), np.random.default_rng(5)
    limits = np.iinfo(stored.part)
    is_on = np.arange(1 << 16) % 20_000 < busy * 20_000
    parts = rng.standard_normal(len(is_on)) * np.where(is_on, level * 2 ** (limits.bits - 1), 1)
    parts += 127.5 * (name == "cu8")
    data = np.clip(np.round(parts), limits.min, limits.max).astype(stored.part).tobytes()
    assert guess_format(data) == stored


@pytest.mark.parametrize("name", ["cf32", "cf64"])
@pytest.mark.parametrize("steps", [4, 128, 32768])
def test_floats_made_from_integers_are_not_taken_for_clipped_bytes(name, steps):
    parts = np.round(np.random.default_rng(6).standard_normal(1 << 14) * steps / 3) / steps
    assert guess_format(parts.astype(sample_format(name).part).tobytes()) == sample_format(name)


def test_the_metadata_says_what_was_sent_in_fields_that_the_extension_defines(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Path("h.csv").write_text("1, 0.5j\n0.5, -1\n")
    for line in (
        "design h.csv --scheme sbf-elliptic --seed 9 -o d.json",
        "tx --design d.json --mod 16qam --fec ctc-2/3 --input h.csv -o sent",
        "channel h.csv --user 0 --input sent -o heard",
    ):
        assert main(line.split()) == 0
    definition = (ROOT / "docs/sigmf/sbfcast.sigmf-ext.md").read_text()
    for name in ("sent", "heard"):
        metadata = json.loads(Path(f"{name}.sigmf-meta").read_text())
        validate.validate(metadata)
        fields = metadata["global"]
        assert f"version {fields['core:extensions'][0]['version']}" in definition
        assert all(f"`{key}`" in definition for key in fields if key.startswith("sbfcast:"))
        with open_recording(name) as recording:
            assert recording.signal == {
                "waveform": "single-carrier",
                "scheme": "sbf-elliptic",
                "design_id": load_design("d.json").id,
                "seed": 9,
                "modulation": "16qam",
                "fec": "ctc-2/3",
            }
