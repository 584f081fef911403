# SPDX-License-Identifier: GPL-3.0-or-later
"""Captures in the files of other tools, written by those tools where they are at hand."""

import bz2
import gzip
import json
import lzma
import os
import struct
import tarfile
import wave
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio.sbfcast import InputError
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.files.recording import open_recording
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile
from sigmf.convert.wav import wav_to_sigmf

from tests.support.recordings import encode, noise, read, write_pair

X = noise(1000)
PAIRS = X.view(np.float32)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check(name, step=0.0, rate=None, cut_off=False, count=1000):
    y, recording = read(name)
    assert y.shape == (count, 1) and np.abs((y - X[:count]).view(np.float32)).max() <= step
    assert (recording.sample_rate, recording.cut_off) == (rate, cut_off)
    assert np.array_equal(np.concatenate(list(recording.preview())), y)


def chunk(name, body, order="<", length=None):
    length = len(body) if length is None else length
    return name + struct.pack(order + "I", length) + body + bytes(len(body) % 2)


def wav(mark=b"RIFF", before=b"", after=b"", length=None, coding=1, parts=2, extension=b""):
    order = ">" if mark == b"RIFX" else "<"
    form = struct.pack(order + "HHIIHH", coding, parts, 10**7, 0, 2 * parts, 16) + extension
    data = chunk(b"data", encode(X, "ci16_be" if order == ">" else "ci16_le"), order, length)
    return mark + bytes(4) + b"WAVE" + before + chunk(b"fmt ", form, order) + data + after


@pytest.mark.parametrize(
    ("container", "coding", "step"),
    [
        ("WAV", "PCM_U8", 2**-6),
        ("WAV", "PCM_16", 2**-14),
        ("WAV", "PCM_24", 2**-22),
        ("WAV", "PCM_32", 2**-22),
        ("WAV", "FLOAT", 0),
        ("WAV", "DOUBLE", 0),
        ("RF64", "PCM_24", 2**-22),
        ("RF64", "FLOAT", 0),
    ],
)
def test_wav_as_libsndfile_writes_it(container, coding, step):
    kinds = getattr(blocks, f"FORMAT_{container}"), getattr(blocks, f"FORMAT_{coding}")
    top, sink = gr.top_block(), blocks.wavfile_sink("x.wav", 2, 2_400_000, *kinds)
    for part in range(2):
        top.connect(blocks.vector_source_f(PAIRS[:, part]), (sink, part))
    top.run()
    sink.close()
    check("x.wav", step, 2.4e6)


@pytest.mark.parametrize(
    "content",
    [
        wav(before=chunk(b"JUNK", b"odd") + chunk(b"auxi", bytes(164))),
        wav(after=chunk(b"LIST", b"INFOISFT" + bytes(101)) + chunk(b"id3 ", bytes(9))),
        wav(b"RIFX"),
        wav(coding=0xFFFE, extension=struct.pack("<HHIH14x", 22, 16, 3, 1)),
        wav(length=0),  # the recorder was killed
        wav(length=400),  # the length wrapped at 4 GB
        wav(length=2**32 - 1),  # written to a pipe
        gzip.compress(wav()),
    ],
    ids=range(8),
)
def test_wav_in_its_other_forms_and_under_any_name(content):
    Path("x.cf32").write_bytes(content)
    check("x.cf32", 2**-16, 1e7)


def test_a_cut_off_wav_gives_what_it_holds():
    Path("x.wav").write_bytes(wav()[:-401])
    check("x.wav", 2**-16, 1e7, cut_off=True, count=899)


def meta_sink(detached, size=8, kind=blocks.GR_FILE_FLOAT, is_complex=True, items=None):
    top = gr.top_block()
    sink = blocks.file_meta_sink(
        size, "x.dat", 2e6, 1, kind, is_complex, 300, detached_header=detached
    )
    Path("items").write_bytes(X.tobytes() if items is None else items)
    top.connect(blocks.file_source(size, "items"), sink)
    top.run()
    sink.close()


@pytest.mark.parametrize("detached", [False, True])
def test_gnu_radio_meta_files(detached):
    meta_sink(detached)
    check("x.dat.hdr" if detached else "x.dat", rate=2e6)
    os.truncate("x.dat", os.path.getsize("x.dat") - 80)
    check("x.dat", rate=2e6, cut_off=True, count=990)
    meta_sink(detached, 4, blocks.GR_FILE_SHORT, items=encode(X, "ci16_le"))
    check("x.dat", 2**-16, 2e6)
    meta_sink(detached, 4, is_complex=False)
    with pytest.raises(InputError, match="real float"):
        read("x.dat")


def test_a_meta_sink_that_was_killed_left_its_last_length_at_zero():
    meta_sink(False)
    stated, zero = (b"bytes\x0b" + struct.pack(">Q", count) for count in (800, 0))
    content = Path("x.dat").read_bytes()
    assert content.count(stated) == 1
    Path("x.dat").write_bytes(content.replace(stated, zero))
    check("x.dat", rate=2e6)


def test_a_meta_file_whose_dictionary_is_a_list_of_pairs():
    meta_sink(False)
    content = Path("x.dat").read_bytes()
    assert content.startswith(b"\x09\x07\x02\x00")
    Path("x.dat").write_bytes(content.replace(b"\x09\x07\x02\x00", b"\x07\x07\x02\x00"))
    check("x.dat", rate=2e6)


def test_a_given_format_reads_past_a_header_that_cannot_be_used():
    Path("x.wav").write_bytes(wav(parts=1))
    with open_recording("x.wav", "ci16") as recording:
        y = np.concatenate(list(recording.chunks()))
    np.testing.assert_allclose(y[-1000:], X, atol=2**-15)


def sdriq(bits):
    head = struct.pack("<IQQII", 3_000_000, 2_450_000_000, 1_700_000_000_000, bits, 0)
    body = np.round(PAIRS * 2.0 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    return head + struct.pack("<I", zlib.crc32(head)) + body.tobytes()


@pytest.mark.parametrize("bits", [16, 24])
def test_sdrangel_recordings(bits):
    Path("x").write_bytes(sdriq(bits))
    check("x", 2.0**-bits, 3e6)
    assert read("x")[1].frequency == 2.45e9


@pytest.mark.parametrize("array", [X, X[:, 0], X.T, X.astype(">c16"), PAIRS])
def test_numpy_arrays(array):
    np.save("x.npy", array)
    check("x.npy")


@pytest.mark.parametrize("packer", [gzip, lzma, bz2])
@pytest.mark.parametrize("name", ["x.cf32.gz", "x"])
def test_compressed_samples(packer, name):
    Path(name).write_bytes(packer.compress(X.tobytes()))
    check(name)


def test_cut_off_gzip_gives_what_it_holds():
    x = noise(300_000)
    Path("x.gz").write_bytes(gzip.compress(x.tobytes(), 1)[:1_500_000])
    y, recording = read("x.gz")
    assert recording.cut_off and len(y) > 190_000 and np.array_equal(y, x[: len(y)])


def test_samples_that_begin_like_gzip_are_samples():
    Path("x.cu8").write_bytes(b"\x1f\x8b\x08\x80" + encode(X, "cu8"))
    assert len(read("x.cu8")[0]) == 1002


def describe(name, fields=None, **sections):
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 5e6, **(fields or {})}
    Path(name).write_text(json.dumps({"global": fields, **sections}))


@pytest.mark.parametrize("name", ["cap", "cap.sigmf-meta", "cap.sigmf-data", "cap.dat"])
def test_core_dataset_wins_over_a_stale_file(name):
    X.tofile("cap.dat")
    (2 * X).tofile("cap.sigmf-data")
    describe("cap.sigmf-meta", {"core:dataset": "cap.dat"})
    check(name, rate=5e6)
    assert main(["rx", "--input", name, "--output", "cap.dat"]) == 2
    np.save("h.npy", [[1j]])
    assert main(["channel", "h.npy", "--input", name, "--output", "cap.dat"]) == 2
    assert Path("cap.dat").read_bytes() == X.tobytes()
    os.remove("cap.dat")
    with pytest.raises(InputError, match=r"cap\.dat"):
        read(name)


@pytest.mark.parametrize("fields", [{}, {"core:dataset": "n.dat"}])
@pytest.mark.parametrize("name", ["n.dat", "n.dat.sigmf-meta", "n.sigmf.tar.gz", "n.zip"])
def test_a_foreign_dataset_beside_its_metadata_or_in_an_archive(fields, name):
    Path("n.dat").write_bytes(encode(X, "cf32_be"))
    describe("n.dat.sigmf-meta", {"core:datatype": "cf32_be", **fields})
    with tarfile.open("n.sigmf.tar.gz", "w:gz") as tar, zipfile.ZipFile("n.zip", "w") as zipped:
        for file, member in [
            (f, f"n/{p}{f}") for f in ("n.dat", "n.dat.sigmf-meta") for p in ("", "._")
        ]:
            tar.add(file, member)
            zipped.write(file, member)
    check(name, rate=5e6)


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf-data.gz"])
def test_a_pair_whose_samples_were_gzipped(name):
    Path("x.sigmf-data.gz").write_bytes(gzip.compress(X.tobytes()))
    describe("x.sigmf-meta")
    check(name, rate=5e6)


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("form", [{}, {"create_ncd": True}, {"create_archive": True}])
def test_an_iq_wav_after_sigmf_convert(width, form):
    with wave.open("x.wav", "wb") as file:
        file.setparams((2, width, 48000, 0, "NONE", ""))
        file.writeframes(encode(X, "cu8" if width == 1 else "ci16_le"))
    wav_to_sigmf("x.wav", "y", **form)
    check("y", 2.0 ** (-8 * width) * 1.001, 48000)


@pytest.mark.parametrize("first", [0, 10**9])
def test_capture_indices_are_absolute_or_from_the_file_s_start(first):
    starts = (first, first + 400, first + 5000)  # the last lies past the end
    captures = [{"core:sample_start": start, "core:header_bytes": 3} for start in starts]
    data = b"abc" + X[:400].tobytes() + b"def" + X[400:].tobytes()
    check(write_pair("x", data, {"core:offset": 10**9}, captures=captures))


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"fLaC", "FLAC"),
        (b"ZIQ_", "SatDump"),
        (b"BLUEEEEIEEEI", "BLUE"),
        (b"\x28\xb5\x2f\xfd", "Zstandard"),
        (b"MATLAB 5.0 MAT-file", "MATLAB"),
        (gzip.compress(b"\x89HDF\r\n\x1a\n"), "HDF5"),
        (wav(parts=1), "WAV file with 1 channel"),
        (wav(coding=17), "WAV file in coding 17"),
        (wav()[:30], "WAV header"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(content, kind):
    Path("x").write_bytes(content + bytes(64))
    with pytest.raises(InputError, match=kind):
        read("x")


def test_a_wav_with_several_antennas_has_several_channels():
    wavfile.write("x.wav", 1000, np.hstack([PAIRS, -PAIRS]))
    assert np.array_equal(read("x.wav")[0], np.hstack([X, -X]))


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("whole"))
        meta_sink(False)
        np.save("x.npy", X)
        with tarfile.open("x.tar", "w") as tar, zipfile.ZipFile("x.zip", "w") as zipped:
            tar.add("x.npy")
            zipped.write("x.npy")
        made = [Path(name).read_bytes() for name in ("x.dat", "x.npy", "x.tar", "x.zip")]
    return [*made, wav(), sdriq(24), gzip.compress(wav()), bz2.compress(wav())]


@given(
    kind=st.integers(0, 7), at=st.integers(-100, 160), new=st.binary(max_size=4), cut=st.booleans()
)
def test_a_damaged_header_is_read_or_refused(whole_files, tmp_path_factory, kind, at, new, cut):
    content, path = whole_files[kind], tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content[:at] + new + (b"" if cut else content[at:][len(new) :]))
    try:
        y, _ = read(path)
    except InputError:
        return
    assert y.size <= 10 * len(content)
