# SPDX-License-Identifier: GPL-3.0-or-later
"""From any number of samples a symbol to the receiver's two."""

import math
from typing import Any

from gnuradio import fft
from gnuradio import filter as filters

SAMPLES_PER_SYMBOL = 2  # what the receiver takes
MAX_SAMPLES_PER_SYMBOL = 10_000

# In symbol rates. The signal and its carrier offset lie within 0.75, and at 2 samples a symbol
# only what lies beyond 1.25 folds onto them.
_CUTOFF, _TRANSITION, _STOPBAND_DB = 1.0, 0.35, 70
# The resampler interpolates linearly between its phases, with an error below -50 dB at this many
# to a symbol.
_PHASES_PER_SYMBOL = 128
_FILTER_SYMBOLS = 16  # more than the resampling filter spans


def padding(samples_per_symbol: float) -> int:
    """How many zeros push the end of a recording through the resampler."""
    resampled = samples_per_symbol != SAMPLES_PER_SYMBOL
    return math.ceil(_FILTER_SYMBOLS * samples_per_symbol) if resampled else 0


def resampler(samples_per_symbol: float) -> Any:
    phases = max(2, math.ceil(_PHASES_PER_SYMBOL / samples_per_symbol))
    rate = phases * samples_per_symbol
    taps = filters.firdes.low_pass_2(
        phases, rate, _CUTOFF, _TRANSITION, _STOPBAND_DB, fft.window.WIN_KAISER
    )
    return filters.pfb_arb_resampler_ccf(SAMPLES_PER_SYMBOL / samples_per_symbol, taps, phases)


def resampling(samples_per_symbol: float) -> list[Any]:
    """The blocks that it takes: none at the receiver's own rate."""
    return [] if samples_per_symbol == SAMPLES_PER_SYMBOL else [resampler(samples_per_symbol)]
