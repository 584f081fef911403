# SPDX-License-Identifier: GPL-3.0-or-later
"""Scratch space on disk, which keeps memory bounded whatever the size of a file."""

import os
import tempfile
from pathlib import Path

from ..errors import os_errors
from ..files.streams import write_at


class Spool:
    """A sparse file with no name, so that not even a crash leaves it behind."""

    def __init__(self, folder: Path | None = None) -> None:
        place = folder or tempfile.gettempdir()
        self._refusal = f"cannot keep packets in {place}", "make room there"
        with os_errors(*self._refusal):
            self._file = tempfile.TemporaryFile(dir=place, buffering=0)  # noqa: SIM115

    def write(self, offset: int, data: bytes) -> None:
        with os_errors(*self._refusal):
            write_at(self._file, data, offset)

    def read(self, offset: int, count: int) -> bytes:
        return os.pread(self._file.fileno(), count, offset)

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
