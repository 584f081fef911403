# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells a file's kind from its first bytes, and reads the two kinds with one short header."""

import io
import logging
import struct
import zlib

import numpy as np

from ...errors import InputError
from ..sample_format import SampleFormat
from . import gnuradio_meta, wav
from .source import Layout, Source

HEAD_BYTES = 512
# Sample rate, frequency, start time, bits a part, a filler, and the CRC of all those.
_SDRIQ = struct.Struct("<IQQIII")
_NUMPY = b"\x93NUMPY"

_TO_WAV, _TO_RAW = "convert it to WAV", "export the samples as raw cf32 or ci16"
_UNREADABLE = {
    b"fLaC": ("a FLAC file", _TO_WAV),
    b"OggS": ("an Ogg file", _TO_WAV),
    b"FORM": ("an AIFF file", _TO_WAV),
    b"caff": ("a Core Audio file", _TO_WAV),
    b"riff\x2e\x91\xcf\x11": ("a Sony Wave64 file", _TO_WAV),
    b"ZIQ_": ("SatDump's ZIQ", _TO_RAW),
    b"BLUE": ("an X-Midas BLUE file", "convert it with sigmf_convert"),
    b"TDSm": ("a LabVIEW TDMS file", _TO_RAW),
    b"{TYPE:": ("a Rohde & Schwarz waveform", _TO_RAW),
    b"MATLAB ": ("a MATLAB file", _TO_RAW),
    b"\x89HDF\r\n": ("an HDF5 file, such as Digital RF writes", _TO_RAW),
    **dict.fromkeys(
        (b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1", b"\x0a\x0d\x0d\x0a"),
        ("a packet capture", _TO_RAW),
    ),
    b"\x28\xb5\x2f\xfd": ("compressed with Zstandard", "unpack it first"),
    b"\x04\x22\x4d\x18": ("compressed with LZ4", "unpack it first"),
    b"7z\xbc\xaf\x27\x1c": ("a 7-Zip archive", "unpack it first"),
    b"Rar!\x1a\x07": ("a RAR archive", "unpack it first"),
}

log = logging.getLogger(__name__)


def layout(source: Source) -> Layout | None:
    """None if the file has no header that can be read."""
    head = source.read(HEAD_BYTES)
    if wav.is_wav(head):
        return wav.layout(source)
    if gnuradio_meta.is_header(head):
        return gnuradio_meta.layout(source)
    if head.startswith(_NUMPY):
        return _npy(source)
    if _is_sdriq(head) or source.ending == ".sdriq":
        return _sdriq(source, head)
    return None


def refuse_unreadable(source: Source) -> None:
    head = source.read(HEAD_BYTES)
    for mark, (kind, remedy) in _UNREADABLE.items():
        if head.startswith(mark):
            raise InputError(
                f"{source.name} is {kind}, which cannot be read; {remedy}, "
                "or give --format to take its bytes as raw samples"
            )


def kind_of(head: bytes) -> str | None:
    """Such as "a WAV file"; None for what may be raw samples."""
    if wav.is_wav(head):
        return "a WAV file"
    if gnuradio_meta.is_header(head):
        return "a GNU Radio meta file"
    if _is_sdriq(head):
        return "an SDRangel recording"
    if head.startswith(b"\x1f\x8b\x08"):
        return "compressed with gzip"
    return next((kind for mark, (kind, _) in _UNREADABLE.items() if head.startswith(mark)), None)


def _is_sdriq(head: bytes) -> bool:
    checked = head[: _SDRIQ.size - 4]
    return len(head) >= _SDRIQ.size and _SDRIQ.unpack_from(head)[-1] == zlib.crc32(checked)


def _sdriq(source: Source, head: bytes) -> Layout:
    rate, frequency, _, bits, _, _ = _SDRIQ.unpack_from(head.ljust(_SDRIQ.size, b"\0"))
    if bits not in (16, 24) or len(head) < _SDRIQ.size:
        raise InputError(
            f"the SDRangel header of {source.name} is damaged (its samples are ci16, or ci32 for "
            "24 bits); copy it again"
        )
    if not _is_sdriq(head):
        log.warning("the header of %s is old or fails its CRC; it says %d S/s", source.name, rate)
    stored = SampleFormat(np.dtype("<i2" if bits == 16 else "<i4"), bits=bits)
    return Layout([(_SDRIQ.size, source.size)], stored, 1, rate or None, frequency or None)


def _npy(source: Source) -> Layout:
    file, formats = io.BytesIO(source.read(1 << 16)), np.lib.format
    try:
        short = formats.read_magic(file) == (1, 0)
        read = formats.read_array_header_1_0 if short else formats.read_array_header_2_0
        shape, by_columns, item = read(file)
    except Exception as error:  # NumPy raises several types for a damaged header
        raise InputError(f"the NumPy header of {source.name} is damaged; copy it again") from error
    axes = [length for length in shape if length != 1]
    is_complex = item.kind == "c" and item.itemsize <= 16
    is_paired = item.kind in "iuf" and axes[1:] == [2]
    if not (is_complex or is_paired) or len(axes) > 2 or (by_columns and len(axes) == 2):
        raise InputError(
            f"{source.name} is a NumPy array of {item}, {shape}; "
            "save complex samples, or samples by channels in C order"
        )
    part = np.zeros(0, item).real.dtype
    channels = axes[1] if is_complex and len(axes) == 2 else 1
    cut_off = file.tell() + item.itemsize * int(np.prod(shape)) > source.size
    return Layout([(file.tell(), source.size)], SampleFormat(part), channels, cut_off=cut_off)
