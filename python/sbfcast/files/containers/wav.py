# SPDX-License-Identifier: GPL-3.0-or-later
"""I/Q WAV: RIFF, its big-endian twin RIFX, and RF64 and BW64 for files beyond 4 GB.

SciPy loads a 24-bit or cut-off file whole, and trusts the data chunk's length, which a recorder
that was killed leaves at 0 and one that passes 4 GB lets wrap. So the chunks are walked here.
"""

import struct
from typing import IO

import numpy as np

from ...errors import InputError
from ..sample_format import SampleFormat
from .source import Layout, Source

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# By coding and bytes a part. Bytes are unsigned, and three bytes are widened to four.
_PARTS = {
    (_PCM, 1): "u1",
    (_PCM, 2): "i2",
    (_PCM, 3): "i4",
    (_PCM, 4): "i4",
    (_FLOAT, 4): "f4",
    (_FLOAT, 8): "f8",
}
_CHUNK_HEAD = 8
_UNKNOWN_LENGTH = 0xFFFFFFFF


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def layout(source: Source) -> Layout:
    with source.open() as file:
        order = ">" if file.read(12).startswith(b"RIFX") else "<"
        try:
            chunks, start, length = _walk(file, source.size, order)
            coding, parts, rate, _, row = struct.unpack_from(order + "HHIIH", chunks[b"fmt "])
            if coding == _EXTENSIBLE:
                (coding,) = struct.unpack_from(order + "H", chunks[b"fmt "], 24)
            if length == _UNKNOWN_LENGTH and b"ds64" in chunks:
                (length,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        except (KeyError, struct.error) as error:
            raise InputError(
                f"the WAV header of {source.name} is damaged or cut off; copy the file again"
            ) from error
        end = _end_of_samples(file, source.size, start + length, order)
    if not parts or parts % 2:
        raise InputError(
            f"{source.name} is a WAV file with {parts} channel(s), so it holds audio or a real "
            "signal; record the baseband, with I and Q as two channels"
        )
    width = row // parts
    if (coding, width) not in _PARTS:
        raise InputError(
            f"{source.name} is a WAV file in coding {coding} with {8 * width}-bit samples, which "
            "cannot be read; convert it to PCM or floating point"
        )
    stored = SampleFormat(np.dtype(order + _PARTS[coding, width]), packed=width == 3)
    cut_off = length != _UNKNOWN_LENGTH and start + length > source.size
    return Layout([(start, end)], stored, parts // 2, rate or None, cut_off=cut_off)


def _walk(file: IO[bytes], size: int, order: str) -> tuple[dict[bytes, bytes], int, int]:
    """The first bytes of each chunk before the samples, and where and how long those are."""
    chunks: dict[bytes, bytes] = {}
    while True:
        name, length = struct.unpack(order + "4sI", file.read(_CHUNK_HEAD))
        start = file.tell()
        if name == b"data":
            return chunks, start, length
        if name == bytes(4) or start + length > size:
            raise KeyError(b"data")
        chunks[name] = file.read(min(length, 64))
        file.seek(start + length + length % 2)


def _end_of_samples(file: IO[bytes], size: int, stated: int, order: str) -> int:
    """The stated end is right only if the file ends there too, or another chunk follows."""
    following = stated + stated % 2
    if following + _CHUNK_HEAD > size:
        return min(stated, size)
    file.seek(following)
    name, length = struct.unpack(order + "4sI", file.read(_CHUNK_HEAD))
    is_chunk = name.replace(b" ", b"x").isalnum() and following + _CHUNK_HEAD + length <= size
    return stated if is_chunk else size
