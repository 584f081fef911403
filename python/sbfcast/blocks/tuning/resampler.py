# SPDX-License-Identifier: GPL-3.0-or-later
"""From any number of samples a symbol to the number that a receiver takes."""

import math
from fractions import Fraction
from typing import Any

from gnuradio import fft
from gnuradio import filter as filters

from ...waveforms import Waveform

MAX_SAMPLES_PER_SYMBOL = 10_000

_STOPBAND_DB = 70
# firdes makes A / (22 x transition) taps, and Kaiser's formula asks for (A - 8) / (14.4 x
# transition). So it is asked for this share of the transition that is wanted.
_TRANSITION_SHARE = 0.7
# Most radios' rates are simple fractions of each other, and the rational resampler is four times
# as fast as the arbitrary one.
_LARGEST_DECIMATION = 256
# The arbitrary one interpolates linearly between its phases, with an error below -50 dB at this
# many to a symbol.
_PHASES_PER_SYMBOL = 128
_FILTER_SYMBOLS = 48  # more than the resampling filter spans for any waveform


def padding(samples_per_symbol: float, waveform: Waveform) -> int:
    """How many zeros push the end of a recording through the resampler."""
    resampled = samples_per_symbol != waveform.samples_per_symbol
    return math.ceil(_FILTER_SYMBOLS * samples_per_symbol) if resampled else 0


def resampler(samples_per_symbol: float, waveform: Waveform) -> Any:
    """At the output rate r, only what lies beyond r - passband folds onto the passband."""
    output = waveform.samples_per_symbol
    transition = _TRANSITION_SHARE * (output - 2 * waveform.passband)

    def taps(phases: int) -> Any:
        rate = phases * samples_per_symbol
        return filters.firdes.low_pass_2(
            phases, rate, output / 2, transition, _STOPBAND_DB, fft.window.WIN_KAISER
        )

    ratio = output / samples_per_symbol
    up, down = Fraction(ratio).limit_denominator(_LARGEST_DECIMATION).as_integer_ratio()
    if math.isclose(up / down, ratio, rel_tol=1e-9):
        return filters.rational_resampler_ccf(up, down, taps(up))
    phases = max(2, math.ceil(_PHASES_PER_SYMBOL / samples_per_symbol))
    return filters.pfb_arb_resampler_ccf(ratio, taps(phases), phases)


def resampling(samples_per_symbol: float, waveform: Waveform) -> list[Any]:
    """The blocks that it takes: none at the receiver's own rate."""
    if samples_per_symbol == waveform.samples_per_symbol:
        return []
    return [resampler(samples_per_symbol, waveform)]
