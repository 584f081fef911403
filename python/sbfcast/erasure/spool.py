# SPDX-License-Identifier: GPL-3.0-or-later
"""Scratch space on disk, which keeps memory bounded whatever the size of a file."""

import os
import tempfile
from pathlib import Path

from ..errors import InputError


class Spool:
    """A sparse file with no name, so that not even a crash leaves it behind."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder or tempfile.gettempdir()
        try:
            self._file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
        except OSError as error:
            raise self._refusal(error) from error

    def write(self, offset: int, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                written = os.pwrite(self._file.fileno(), rest, offset)
                rest, offset = rest[written:], offset + written
        except OSError as error:
            raise self._refusal(error) from error

    def read(self, offset: int, count: int) -> bytes:
        return os.pread(self._file.fileno(), count, offset)

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def _refusal(self, error: OSError) -> InputError:
        return InputError(
            f"cannot keep packets in {self._folder}: {error.strerror}; make room there"
        )
