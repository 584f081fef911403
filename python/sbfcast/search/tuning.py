# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a signal lies in a stream of samples."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np


def wrapped(turns: float) -> float:
    """The same frequency, from -0.5 to 0.5 turns a sample."""
    return float((turns + 0.5) % 1 - 0.5)


@dataclass(frozen=True)
class Tuning:
    """`shift` is the signal's centre in turns a sample, in the samples as they are stored."""

    samples_per_symbol: float
    shift: float = 0.0
    mirrored: bool = False

    def symbol_rates_from(self, other: "Tuning") -> float:
        return abs(wrapped(self.shift - other.shift)) * self.samples_per_symbol


# Runs a receiver on pieces of a stream, searching this many symbol rates round the tuning.
# Returns the tuning that the frames themselves show, or None if there are none.
Hear = Callable[[Iterable[np.ndarray], Tuning, float], Tuning | None]
