# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's link: the product's kernels, with a receiver that is given the channel and timing."""

import numpy as np

from ..design import Design
from ..native import native
from .codewords import Codewords
from .sweep import Sweep, Task


class IdealLink:
    """One task's frames, which it sends under any design to any user."""

    def __init__(self, sweep: Sweep, task: Task) -> None:
        self._sweep, self._task = sweep, task
        self._words = Codewords(sweep, task)
        self._symbols = native.map_bits(self._words.coded.ravel(), sweep.bits_per_symbol)

    def bit_errors(
        self, design: Design, row: np.ndarray, stream: int, powers_db: list[float]
    ) -> np.ndarray:
        """Errors by power and frame for the user with channel `row` and noise `stream`."""
        sweep = self._sweep
        law = design.scheme, design.seed, design.factor.astype(np.complex64), self._task.index
        # einsum stays out of BLAS, whose sums may change with its number of threads.
        signal = np.einsum("n,nt->t", row.astype(np.complex64), native.precode(*law, self._symbols))
        normals = sweep.random(self._task, 1 + stream).standard_normal(2 * len(signal), np.float32)
        noise = normals.view(np.complex64) * np.float32(0.5**0.5)
        through_factor = (row @ design.factor).astype(np.complex64)
        errors = np.empty((len(powers_db), self._task.frames), np.int64)
        for at, power_db in enumerate(powers_db):
            amplitude = np.float32(10 ** (power_db / 20))
            z, snr = native.combine(*law, amplitude * through_factor, amplitude * signal + noise)
            errors[at] = self._words.bit_errors(native.demap(z, snr, sweep.bits_per_symbol))
        return errors
