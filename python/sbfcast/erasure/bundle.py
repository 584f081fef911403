# SPDX-License-Identifier: GPL-3.0-or-later
"""The object that is coded: a list of names, the files end to end, and the SHA-256 of both."""

import hashlib
import logging
import os
import struct
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

from ..errors import InputError, os_errors
from ..files.streams import BLOCK_BYTES
from .packets import FILE, FOLDER
from .spool import Spool

logger = logging.getLogger(__name__)

_LIST_LENGTH = struct.Struct(">I")
# whether it is a folder, its size, the length of its name
_ENTRY = struct.Struct(">?QH")
_HASH_BYTES = 32
MAX_ENTRIES, MAX_LIST_BYTES = 100_000, 16 << 20

Reader = Callable[[int, int], bytes]
"""Gives the bytes at (offset, count)."""


@dataclass(frozen=True, slots=True)
class Entry:
    name: bytes
    size: int = 0
    is_folder: bool = False


def pieces(read: Reader, offset: int, count: int) -> Iterator[bytes]:
    for start in range(offset, offset + count, BLOCK_BYTES):
        yield read(start, min(BLOCK_BYTES, offset + count - start))


def _sha256(read: Reader, count: int) -> bytes:
    digest = hashlib.sha256()
    for piece in pieces(read, 0, count):
        digest.update(piece)
    return digest.digest()


def _memory_reader(data: bytes) -> Reader:
    return lambda offset, count: data[offset : offset + count]


def _file_reader(path: Path, first: os.stat_result) -> Reader:
    """A file is read many times over, and no receiver could decode one that changed meanwhile."""

    def read(offset: int, count: int) -> bytes:
        with os_errors(f"cannot read {path}", "check the path"), path.open("rb", 0) as file:
            data, now = os.pread(file.fileno(), count, offset), os.fstat(file.fileno())
        if (now.st_size, now.st_mtime_ns) != (first.st_size, first.st_mtime_ns):
            raise InputError(f"{path} changed while it was being sent; send a copy of it")
        return data

    return read


def _spooled(name: bytes, blocks: Iterable[bytes]) -> tuple[Entry, Reader]:
    spool, size = Spool(), 0
    for block in blocks:
        spool.write(size, block)
        size += len(block)
    return Entry(name, size), spool.read


def _members(path: Path, name: bytes, named: bool = True) -> Iterator[tuple[Entry, Reader]]:
    """Links to files are followed. Inside a folder, those to folders are not: they may loop."""
    if path.is_dir() and (named or not path.is_symlink()):
        yield Entry(name, is_folder=True), _memory_reader(b"")
        for child in sorted(path.iterdir()):
            yield from _members(child, name + b"/" + os.fsencode(child.name), named=False)
    elif path.is_file() and (status := path.stat()).st_size:
        yield Entry(name, status.st_size), _file_reader(path, status)
    elif named:
        # A pipe can be read only once, and the files of /proc claim to be empty.
        with path.open("rb") as file:
            yield _spooled(name, iter(lambda: file.read(BLOCK_BYTES), b""))
    elif path.is_file():
        yield Entry(name), _memory_reader(b"")
    else:
        logger.warning("%s is left out: it is neither a plain file nor a plain folder", path)


class Bundle:
    """The sender's view: it reads the files where they lie, and never holds them."""

    def __init__(self, members: Sequence[tuple[Entry, Reader]]) -> None:
        self.entries = [entry for entry, _ in members]
        names = b"".join(
            _ENTRY.pack(entry.is_folder, entry.size, len(entry.name)) + entry.name
            for entry in self.entries
        )
        if len(members) > MAX_ENTRIES or len(names) > MAX_LIST_BYTES:
            raise InputError(f"{len(members)} files are too many names; send them as one archive")
        self.kind = FILE if len(members) == 1 and not self.entries[0].is_folder else FOLDER
        head = _LIST_LENGTH.pack(len(names)) + names
        self._readers = [_memory_reader(head), *(reader for _, reader in members)]
        self._starts = [0, *accumulate([len(head), *(entry.size for entry in self.entries)])]
        self.length = self._starts[-1] + _HASH_BYTES

    @classmethod
    def of_paths(cls, paths: Sequence[str | os.PathLike[str]]) -> "Bundle":
        """Each file or folder travels under the last part of its path."""
        names = [os.path.basename(os.path.abspath(path)) for path in paths]
        if not paths or any(os.fspath(path) == "" for path in paths):
            raise InputError("there is nothing to send; name a file or a folder")
        if len(set(names)) < len(names):
            twin = max(names, key=names.count)
            raise InputError(f"two inputs are named {twin}; rename one, or send their folders")
        try:
            named = zip(map(Path, paths), map(os.fsencode, names), strict=True)
            return cls([member for path, name in named for member in _members(path, name)])
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}; check the path") from error

    @classmethod
    def of_blocks(cls, name: str, blocks: Iterable[bytes]) -> "Bundle":
        return cls([_spooled(os.fsencode(name), blocks)])

    def seal(self) -> int:
        """Read everything once, append the hash, and return the object's id."""
        digest = _sha256(self.read, self.length - _HASH_BYTES)
        if self._starts[-1] < self.length:
            self._readers.append(_memory_reader(digest))
            self._starts.append(self.length)
        return object_id(digest)

    def read(self, offset: int, count: int) -> bytes:
        """Zeros follow the end."""
        parts, end = [], offset + count
        while offset < min(end, self._starts[-1]):
            index = bisect_right(self._starts, offset) - 1
            stop = min(end, self._starts[index + 1])
            parts.append(self._readers[index](offset - self._starts[index], stop - offset))
            offset = stop
        return b"".join(parts).ljust(count, b"\0")


def object_id(digest: bytes) -> int:
    return int.from_bytes(digest[:4], "big")


@dataclass(frozen=True)
class Received:
    """An object whose hash agrees. Its names are still only what the sender chose."""

    kind: int
    entries: list[Entry]
    _read: Reader
    _start: int

    def __iter__(self) -> Iterator[tuple[Entry, Iterator[bytes]]]:
        offset = self._start
        for entry in self.entries:
            yield entry, pieces(self._read, offset, entry.size)
            offset += entry.size


def verify(read: Reader, length: int, kind: int, identity: int) -> Received | None:
    """Check a decoded object of `length` bytes. None if it is not what its packets said."""
    (list_bytes,) = _LIST_LENGTH.unpack(read(0, _LIST_LENGTH.size))
    start = _LIST_LENGTH.size + list_bytes
    if list_bytes > MAX_LIST_BYTES or start > length:
        return None
    names, at = read(_LIST_LENGTH.size, list_bytes), 0
    entries: list[Entry] = []
    while at + _ENTRY.size <= list_bytes and len(entries) < MAX_ENTRIES:
        is_folder, size, name_bytes = _ENTRY.unpack_from(names, at)
        at += _ENTRY.size + name_bytes
        entries.append(Entry(names[at - name_bytes : at], size, is_folder))
    end = start + sum(entry.size for entry in entries)
    if at != list_bytes or end + _HASH_BYTES > length:
        return None
    if kind == FILE and (len(entries) != 1 or entries[0].is_folder):
        return None
    digest = _sha256(read, end)
    if digest != read(end, _HASH_BYTES) or object_id(digest) != identity:
        return None
    return Received(kind, entries, read, start)
