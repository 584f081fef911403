# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the payload of `tx` and `rx` comes from and goes to: files and pipes."""

import time
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from ..errors import InputError
from ..files.streams import POLL_SECONDS, read_blocks, write_all
from .arrays import Fallible, array_source, end_block


class byte_source(array_source):
    """Streams a file or a pipe, beginning once `ready()` is true."""

    def __init__(self, file: IO[bytes], ready: Callable[[], bool]) -> None:
        def arrays() -> Iterator[np.ndarray]:
            while not ready():
                time.sleep(POLL_SECONDS)
                yield np.empty((0, 1), np.uint8)
            for block in read_blocks(file):
                yield np.frombuffer(block, np.uint8).reshape(-1, 1)

        super().__init__(arrays(), np.uint8, [0])


class byte_sink(Fallible, end_block):
    def __init__(self, file: IO[bytes], name: str) -> None:
        super().__init__("byte_sink", np.uint8, inputs=1)
        self._file, self._name = file, name
        self.items = 0

    def work(self, inputs: list[np.ndarray], _: list[np.ndarray]) -> int:
        try:
            write_all(self._file, inputs[0].data, self._name)
        except InputError as error:
            return self._fail(error)
        self.items += len(inputs[0])
        return len(inputs[0])
