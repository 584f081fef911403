# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a signal lies in a stream of samples, and what the search knows of a waveform."""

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


@dataclass(frozen=True)
class Shape:
    """A waveform's width at half power, and the widest carrier offset that its receiver can search.

    Both are in symbol rates, the rate of which `Tuning` counts the samples.
    """

    width: float
    reach: float


SINGLE_CARRIER = Shape(width=1.0, reach=0.25)

# Runs a receiver on pieces of a stream, searching this many symbol rates round the tuning.
# Returns the tuning that the frames themselves show, or None if there are none.
Hear = Callable[[Iterable[np.ndarray], Tuning, float], Tuning | None]
