# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing a file so that a failed run leaves the old one as it was."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, os_errors


def file_path(name: str | Path) -> Path:
    """Refuses a folder's name. Path alone would drop a final slash, and so make it a file's."""
    if Path(name).is_dir() or str(name).endswith(os.sep):
        raise InputError(f"{name or Path()} is a directory; name a file")
    return Path(name)


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield an empty scratch file that becomes `path` when the block ends without an error.

    A device or pipe cannot be replaced, so it is yielded as it is.
    """
    path = file_path(path)
    if path.exists() and not path.is_file():
        yield path
        return
    target = path.resolve()
    scratch = target.with_name(f".{target.stem}.{os.getpid()}.part{target.suffix}")
    with os_errors(f"cannot write {path}", "choose another place"):
        scratch.write_bytes(b"")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
