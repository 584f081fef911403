# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks on where a command writes, made before it does any work."""

import os
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError
from ..files.atomic import file_path


def check_writable(name: str) -> None:
    """Refuse an output file before a search that may take minutes."""
    path = file_path(name)
    if not path.exists() and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"cannot write {path}: {path.parent} is no writable folder; name another")


def refuse_overwriting(output: str | None, *inputs: str | None) -> None:
    files = [name for name in inputs if name and os.path.isfile(name)]
    if output and os.path.isfile(output) and any(os.path.samefile(output, name) for name in files):
        raise InputError(f"{output} is also an input; name another output")


def refuse_sharing(name: str, flag: str, others: Mapping[str, str | Path | None]) -> None:
    """Refuse an output that is also one of the `others`, which are by flag and may be absent."""
    for other_flag, other in others.items():
        if other is not None and Path(name).resolve() == Path(other).resolve():
            raise InputError(f"{name} is both {flag} and {other_flag}; name another")


def make_folder(folder: Path, flag: str) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give {flag} a folder")
    folder.mkdir(parents=True, exist_ok=True)
