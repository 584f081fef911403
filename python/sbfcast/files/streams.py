# SPDX-License-Identifier: GPL-3.0-or-later
"""Files and pipes as streams of bytes, with "-" for standard input and output."""

import os
import select
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ..errors import InputError
from .atomic import replacing

BLOCK_BYTES = 1 << 20
POLL_SECONDS = 0.1  # a reader of a silent pipe or socket can be stopped this often


def read_blocks(file: IO[bytes]) -> Iterator[bytes]:
    """Bytes as they come, and an empty block now and then while none do."""
    while True:
        if not select.select([file], [], [], POLL_SECONDS)[0]:
            yield b""
        elif block := os.read(file.fileno(), BLOCK_BYTES):
            yield block
        else:
            return


def write_all(file: IO[bytes], data: bytes | memoryview, name: str) -> None:
    """Write to an unbuffered file, which may take less than it is offered."""
    rest = memoryview(data)
    try:
        while rest:
            rest = rest[os.write(file.fileno(), rest) :]
    except OSError as error:
        name = "standard output" if name == "-" else name
        raise InputError(f"cannot write {name}: {error.strerror}; choose another place") from error


def write_at(file: IO[bytes], data: bytes, offset: int) -> None:
    """The same at a given place in the file. A failure is an OSError."""
    rest = memoryview(data)
    while rest:
        written = os.pwrite(file.fileno(), rest, offset)
        rest, offset = rest[written:], offset + written


@contextmanager
def private_stdout() -> Iterator[IO[bytes]]:
    """Yield standard output, and meanwhile send all else that is printed to standard error.

    GNU Radio and UHD log to standard output, which would corrupt data or JSON there.
    """
    sys.stdout.flush()
    with open(os.dup(1), "wb", buffering=0) as original:
        os.dup2(2, 1)
        try:
            yield original
        finally:
            sys.stdout.flush()
            os.dup2(original.fileno(), 1)


@contextmanager
def open_output(path: str | Path) -> Iterator[IO[bytes]]:
    """An unbuffered file that replaces `path` when the block ends without an error."""
    if str(path) == "-":
        if os.isatty(1):
            raise InputError("standard output is a terminal; pipe it, or name an output file")
        with private_stdout() as file:
            yield file
    else:
        with replacing(path) as scratch, scratch.open("wb", buffering=0) as file:
            yield file
