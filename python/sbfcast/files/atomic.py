# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing a file so that a failed run leaves the old one as it was."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield an empty scratch file that becomes `path` when the block ends without an error.

    A device or pipe cannot be replaced, so it is yielded as it is.
    """
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a directory; name a file")
    if path.exists() and not path.is_file():
        yield path
        return
    target = path.resolve()
    scratch = target.with_name(f".{target.stem}.{os.getpid()}.part{target.suffix}")
    try:
        scratch.write_bytes(b"")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from error
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
