# SPDX-License-Identifier: GPL-3.0-or-later
"""RaptorQ (RFC 6330) on one source block, by the `raptorq` package.

Symbols are numbered as in the RFC: the K source symbols first, and repair symbols from K on.
The format's limits keep the package to one source block and one sub-block.
"""

import pickle
import subprocess
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from typing import Any

from ..install_errors import explaining_imports
from . import codec_calls

# Our symbol numbers have 16 bits.
NUMBER_BYTES = 2
# The package keeps Python's lock while it works, up to 0.1 s for a block, and no design or report
# could pass meanwhile. So only a block of at most so many symbols, 1 ms of work, is done in place.
_MOST_IN_PLACE = 64


def library() -> Any:
    """Loaded on first use, so that plain transmissions do not need it."""
    with explaining_imports():
        return import_module("raptorq")


class _Worker:
    """A process that makes the calls. It starts on first use, and ends when this one does."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def call(self, name: str, symbols: int, *arguments: Any) -> Any:
        """If the process fails, the call is made here."""
        library()
        if symbols > _MOST_IN_PLACE:
            with self._lock, suppress(OSError, EOFError, pickle.UnpicklingError):
                return self._ask(name, arguments)
        return getattr(codec_calls, name)(*arguments)

    def _ask(self, name: str, arguments: tuple[Any, ...]) -> Any:
        # It is put back only after a whole answer. In a session of its own, Ctrl-C spares it.
        process, self._process = self._process, None
        process = process or subprocess.Popen(
            [sys.executable, codec_calls.__file__, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        assert process.stdin and process.stdout
        pickle.dump((name, arguments), process.stdin)
        process.stdin.flush()
        answer, self._process = pickle.load(process.stdout), process
        return answer


_worker = _Worker()


def encode(block: bytes, size: int, numbers: range) -> list[bytes]:
    """The repair symbols with these numbers. The package also makes all that come before them."""
    return list(_worker.call("encode", numbers.stop // 2, block, size, numbers))


def decode(records: Iterable[bytes], symbols: int, size: int) -> bytes | None:
    """The block, or None if more are needed. A record is a symbol's number, then the symbol."""
    block: bytes | None = _worker.call("decode", symbols, list(records), symbols, size)
    return block
