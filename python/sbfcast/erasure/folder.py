# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing received files into a folder, under names that came from the air.

A name is made harmless rather than refused, and one that is taken gets a number, so no file is
lost. Even with `overwrite`, no file replaces another that the same `Folder` has written.
Each step is taken from an open folder and follows no link, so none can lead outside.
"""

import os
import secrets
import stat
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from ..errors import os_errors
from ..files.streams import BLOCK_BYTES
from .bundle import Received

UNNAMED = "unnamed"
# Linux allows 255 bytes, and a number may have to be added.
_MAX_PART_BYTES = 244
_MAX_DEPTH = 64
_FOLDER = os.O_RDONLY | os.O_DIRECTORY


def safe_parts(name: bytes) -> list[str]:
    """A relative path with no "..", and nothing that could command a terminal."""
    parts = [part for part in name.split(b"/") if part not in (b"", b".", b"..")]
    if len(parts) > _MAX_DEPTH:
        parts[_MAX_DEPTH - 1 :] = [b"_".join(parts[_MAX_DEPTH - 1 :])]
    texts = (part[:_MAX_PART_BYTES].decode(errors="surrogateescape") for part in parts)
    cleaned = ["".join(each if each.isprintable() else "_" for each in text) for text in texts]
    return cleaned or [UNNAMED]


def _candidates(name: str) -> Iterator[str]:
    yield name
    yield from (f"{name}.{number}" for number in count(1))


def _enter(parent: int, name: str) -> tuple[int, str]:
    """Open or make a folder of this name, or of the next that is no file or link."""
    for candidate in _candidates(name):
        with suppress(FileExistsError):
            os.mkdir(candidate, dir_fd=parent)
        if stat.S_ISDIR(os.lstat(candidate, dir_fd=parent).st_mode):
            break
    return os.open(candidate, _FOLDER | os.O_NOFOLLOW, dir_fd=parent), candidate


def _same(folder: int, first: str, second: str) -> bool:
    def opener(name: str, flags: int) -> int:
        return os.open(name, flags | os.O_NOFOLLOW, dir_fd=folder)

    with (
        suppress(PermissionError),
        open(first, "rb", opener=opener) as one,
        open(second, "rb", opener=opener) as other,
    ):
        while (piece := one.read(BLOCK_BYTES)) == other.read(BLOCK_BYTES):
            if not piece:
                return True
    return False


class Folder:
    """Where the files of one reception go."""

    def __init__(self, root: Path, overwrite: bool = False) -> None:
        self._root, self._overwrite = root, overwrite
        # By inode, since on some disks two names that differ in case are one file.
        self._written: set[tuple[int, int]] = set()

    def unpack(self, received: Received) -> list[dict[str, object]]:
        """Write everything. For each file: its `path` here, `bytes`, and whether `renamed`."""
        files: list[dict[str, object]] = []
        for entry, content in received:
            path = self.save(entry.name, None if entry.is_folder else content)
            if not entry.is_folder:
                files.append(
                    {"path": path, "bytes": entry.size, "renamed": path.encode() != entry.name}
                )
        return files

    def save(self, name: bytes, content: Iterable[bytes] | None) -> str:
        """Write one file, or with no content make a folder. Returns its path inside this one."""
        parts, used = safe_parts(name), []
        failure = f"cannot write {self._root.joinpath(*parts)}"
        with os_errors(failure, "choose another place"), ExitStack() as stack:
            folder = os.open(self._root, _FOLDER)
            stack.callback(os.close, folder)
            for part in parts if content is None else parts[:-1]:
                folder, part = _enter(folder, part)
                stack.callback(os.close, folder)
                used.append(part)
            if content is not None:
                used.append(self._write(folder, parts[-1], content))
        return "/".join(used)

    def _write(self, folder: int, name: str, content: Iterable[bytes]) -> str:
        scratch = f".{secrets.token_hex(8)}.part"
        try:
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            with open(os.open(scratch, flags, 0o666, dir_fd=folder), "wb") as file:
                file.writelines(content)
            placed = self._place(folder, scratch, name)
            status = os.lstat(placed, dir_fd=folder)
            self._written.add((status.st_dev, status.st_ino))
            return placed
        finally:
            with suppress(FileNotFoundError):
                os.unlink(scratch, dir_fd=folder)

    def _place(self, folder: int, scratch: str, name: str) -> str:
        """Give the scratch file its name. An older file that is there, and equal, will do."""
        for candidate in _candidates(name):
            try:
                # This takes the name, or fails, in one step.
                os.close(os.open(candidate, os.O_CREAT | os.O_EXCL, dir_fd=folder))
            except FileExistsError:
                status = os.lstat(candidate, dir_fd=folder)
                if (status.st_dev, status.st_ino) in self._written:
                    continue
                if stat.S_ISREG(status.st_mode) and _same(folder, scratch, candidate):
                    break
                if not self._overwrite or candidate != name or stat.S_ISDIR(status.st_mode):
                    continue
            os.replace(scratch, candidate, src_dir_fd=folder, dst_dir_fd=folder)
            break
        return candidate
