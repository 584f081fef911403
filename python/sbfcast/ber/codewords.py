# SPDX-License-Identifier: GPL-3.0-or-later
"""A task's random data: encoded for a link, and compared with what comes back."""

import numpy as np

from ..native import native
from ..schemes import CODES_BY_NAME
from .sweep import Sweep, Task


class Codewords:
    """`coded` has a row for each frame, padded with zeros to whole pairs of symbols."""

    def __init__(self, sweep: Sweep, task: Task) -> None:
        size, self._length = sweep.info_bits, sweep.coded_bits
        if CODES_BY_NAME[sweep.fec].family == "ldpc":
            shape = size, self._length, sweep.bits_per_symbol
            encoder = self._decoder = native.LdpcCoder(*shape, sweep.iterations, True)
        else:
            encoder = native.CtcEncoder(size, self._length)
            self._decoder = native.CtcDecoder(size, self._length, sweep.iterations, True)
        self._bits = sweep.random(task, 0).integers(2, size=(task.frames, size), dtype=np.uint8)
        self.coded = np.zeros((task.frames, sweep.symbols * sweep.bits_per_symbol), np.uint8)
        self.coded[:, : self._length] = encoder.encode(self._bits)

    def bit_errors(self, llrs: np.ndarray) -> np.ndarray:
        """In each frame, given an LLR for each bit of `coded`."""
        words = llrs.reshape(self.coded.shape)[:, : self._length]
        return np.count_nonzero(self._decoder.decode(words) != self._bits, axis=1)
