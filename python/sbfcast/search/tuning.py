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
    """What tuning and resampling must know of a waveform. Frequencies are in symbol rates.

    For OFDM, a "symbol" is one sample of the FFT.
    """

    width: float  # at half power
    reach: float  # the carrier offset that its receiver searches in one try
    samples_per_symbol: int  # what its receiver takes
    passband: float  # a resampler must keep all that lies this near the centre
    has_symbol_line: bool  # whether its power swings once a symbol
    window: int  # symbols searched at once: more than a full frame, so that they hold a preamble
    tail: int  # its receiver reports a frame only if this many symbols follow the preamble


# Each passband holds the signal's edge, at 0.625 and 13/32, and the usual carrier offset.
# OFDM's tail is one pilot period, 32 symbols, at the largest FFT.
SINGLE_CARRIER = Shape(
    1.0,
    reach=0.25,
    samples_per_symbol=2,
    passband=0.75,
    has_symbol_line=True,
    window=1 << 15,
    tail=0,
)
OFDM = Shape(
    13 / 16,
    reach=0.1,
    samples_per_symbol=1,
    passband=0.44,
    has_symbol_line=False,
    window=1 << 17,
    tail=40_000,
)

# Runs a receiver on pieces of a stream, searching this many symbol rates round the tuning.
# Returns the tuning that the frames themselves show, or None if there are none.
Hear = Callable[[Iterable[np.ndarray], Tuning, float], Tuning | None]
