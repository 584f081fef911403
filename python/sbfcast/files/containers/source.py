# SPDX-License-Identifier: GPL-3.0-or-later
"""Bytes that can be read again and again: a file, compressed or not, or a member of an archive."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any

from ...errors import InputError
from ..sample_format import SampleFormat
from ..streams import BLOCK_BYTES

# What the unpackers raise on bad data. gzip and bz2 also raise an OSError that has no errno.
DAMAGE = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)
PACKED = (".gz", ".xz", ".bz2")
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh": bz2.open,
}
_TAR_MARK_AT = 257

Span = tuple[int, int]


@dataclass
class Layout:
    """What a header says. What it does not state is None."""

    spans: list[Span]  # the byte ranges that hold samples
    format: SampleFormat | None = None
    channels: int = 1
    sample_rate: float | None = None
    frequency: float | None = None
    samples_per_symbol: float | None = None
    level: float | None = None
    cut_off: bool = False


@dataclass(frozen=True)
class Source:
    """`enter` opens the bytes afresh each time: a decompressor that has met a cut cannot rewind."""

    name: str
    enter: Callable[[ExitStack], IO[bytes]]
    size: int
    cut_off: bool = False

    @property
    def ending(self) -> str:
        return PurePath(unpacked_name(self.name)).suffix.lower()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as opened:
            yield self.enter(opened)

    def blocks(self, spans: list[Span]) -> Iterator[bytes]:
        with self.open() as file:
            yield from read_spans(file, spans)

    def read(self, count: int, start: int = 0) -> bytes:
        return b"".join(self.blocks([(start, min(start + count, self.size))]))


def read_spans(file: IO[bytes], spans: list[Span]) -> Iterator[bytes]:
    for start, end in spans:
        for at in range(start, end, BLOCK_BYTES):
            file.seek(at)
            yield file.read(min(BLOCK_BYTES, end - at))


def unpacked_name(name: str) -> str:
    return name.rpartition(".")[0] if name.lower().endswith(PACKED) else name


def file_source(path: Path) -> Source:
    def enter(opened: ExitStack) -> IO[bytes]:
        return opened.enter_context(path.open("rb"))

    return unpacked(Source(str(path), enter, path.stat().st_size))


def unpacked(source: Source) -> Source:
    """The source itself, unless it is compressed. Then it is read through once, for its length."""
    head = source.read(8)
    unpack = next((each for mark, each in _UNPACKERS.items() if head.startswith(mark)), None)
    if unpack is None:
        return source

    def enter(opened: ExitStack) -> Any:
        return opened.enter_context(unpack(source.enter(opened)))

    size, cut_off = 0, False
    with ExitStack() as opened:
        file = enter(opened)
        try:
            while block := file.read1(BLOCK_BYTES):
                size += len(block)
        except (*DAMAGE, OSError):
            cut_off = True
    if cut_off and not size:
        if unpacked_name(source.name) == source.name:
            return source  # raw samples that begin with the mark by chance
        raise InputError(f"{source.name} cannot be decompressed; copy it again")
    return Source(source.name, enter, size, cut_off)


def members(source: Source) -> dict[str, Source] | None:
    """The files in a tar or zip archive, or None if it is neither. macOS adds the ._ files."""
    if source.read(5, _TAR_MARK_AT) == b"ustar":
        found = _tar_members(source)
    elif source.read(4) == b"PK\x03\x04":
        found = _zip_members(source)
    else:
        return None
    return {each.name: each for each in found if not PurePath(each.name).name.startswith(".")}


def _tar_members(source: Source) -> list[Source]:
    def enter(member: tarfile.TarInfo, opened: ExitStack) -> Any:
        archive = tarfile.TarFile(fileobj=source.enter(opened))
        return opened.enter_context(archive).extractfile(member)

    listed, cut_off = [], source.cut_off
    with source.open() as file, tarfile.TarFile(fileobj=file) as archive:
        try:
            for member in archive:
                if member.isfile():
                    listed.append(member)
        except DAMAGE:
            cut_off = True
    if cut_off and listed:
        listed[-1].size = min(listed[-1].size, source.size - listed[-1].offset_data)
    return [Source(each.name, partial(enter, each), each.size, cut_off) for each in listed]


def _zip_members(source: Source) -> list[Source]:
    def enter(member: zipfile.ZipInfo, opened: ExitStack) -> IO[bytes]:
        archive = opened.enter_context(zipfile.ZipFile(source.enter(opened)))
        try:
            return opened.enter_context(archive.open(member))
        except RuntimeError as error:  # a password, or an unusual compression
            raise InputError(f"cannot read {source.name} ({error}); unpack it first") from error

    with source.open() as file, zipfile.ZipFile(file) as archive:
        listed = [member for member in archive.infolist() if not member.is_dir()]
    return [Source(each.filename, partial(enter, each), each.file_size) for each in listed]
