# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing received files into a folder, under names that came from the air.

A name is made harmless rather than refused, and one that is taken gets a number, so no file is
lost. Each step is taken from an open folder and follows no link, so none can lead outside.
"""

import os
import secrets
import stat
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from ..errors import InputError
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


def _place(folder: int, scratch: str, name: str, overwrite: bool) -> str:
    """Give the scratch file its name. A file that is there already, and equal, will do."""
    for candidate in _candidates(name):
        try:
            # This takes the name, or fails, in one step.
            os.close(os.open(candidate, os.O_CREAT | os.O_EXCL, dir_fd=folder))
        except FileExistsError:
            mode = os.lstat(candidate, dir_fd=folder).st_mode
            if stat.S_ISREG(mode) and _same(folder, scratch, candidate):
                break
            if not overwrite or candidate != name or stat.S_ISDIR(mode):
                continue
        os.replace(scratch, candidate, src_dir_fd=folder, dst_dir_fd=folder)
        break
    return candidate


def save(root: Path, name: bytes, content: Iterable[bytes] | None, overwrite: bool) -> str:
    """Write one file, or with no content make a folder. Returns its path inside `root`."""
    parts, used = safe_parts(name), []
    try:
        with ExitStack() as stack:
            folder = os.open(root, _FOLDER)
            stack.callback(os.close, folder)
            for part in parts if content is None else parts[:-1]:
                folder, part = _enter(folder, part)
                stack.callback(os.close, folder)
                used.append(part)
            if content is not None:
                used.append(_write(folder, parts[-1], content, overwrite))
    except OSError as error:
        path = root.joinpath(*parts)
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from error
    return "/".join(used)


def _write(folder: int, name: str, content: Iterable[bytes], overwrite: bool) -> str:
    scratch = f".{secrets.token_hex(8)}.part"
    try:
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        with open(os.open(scratch, flags, 0o666, dir_fd=folder), "wb") as file:
            file.writelines(content)
        return _place(folder, scratch, name, overwrite)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(scratch, dir_fd=folder)


def unpack(received: Received, root: Path, overwrite: bool = False) -> list[dict[str, object]]:
    """Write everything. For each file: its `path` in `root`, `bytes`, and whether `renamed`."""
    files: list[dict[str, object]] = []
    for entry, content in received:
        path = save(root, entry.name, None if entry.is_folder else content, overwrite)
        if not entry.is_folder:
            files.append(
                {"path": path, "bytes": entry.size, "renamed": path.encode() != entry.name}
            )
    return files
