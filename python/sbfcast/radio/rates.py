# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing master clocks and sample rates. Everything is in Hz; no waveform is known here.

A USRP's sample rate is its master clock over a whole number. If that is odd, no half-band filter
is used, and the CIC filter alone droops by several dB across the signal.
"""

import math
from collections.abc import Sequence

from ..errors import InputError

# The receiver follows 200 ppm of clock offset, which the two crystals may need themselves.
_TOLERANCE = 1e-6
_LARGEST_EVEN_RATIO = 252  # every even ratio up to this is valid on every USRP
_LARGEST_RATIO = 1024  # the host then interpolates by 4, for which the burst timer has room
_LARGEST_CODEC_RATIO = 512  # tx_dsp_core_3000.cpp
_LARGEST_ADVISED_CLOCK = 56e6  # of a B2xx, by its manual
# The share of a radio's sample rate that its filters pass.
USABLE = 0.9
# Up to this rate, resampling takes under half a core (bench/speed/radio.py).
CHEAP_TO_RESAMPLE = 6e6


def same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=_TOLERANCE)


def whole_ratio(clock: float, rate: float) -> int | None:
    ratio = round(clock / rate)
    return ratio if ratio and same(clock / ratio, rate) else None


def can_interpolate(ratio: int | None) -> bool:
    """Whether the host can raise the rate of this ratio to one that every USRP has."""
    return ratio is not None and 2 < ratio <= _LARGEST_RATIO


def droops(ratio: int | None) -> bool:
    return ratio is not None and ratio % 2 == 1 and can_interpolate(ratio)


def even_ratio(clock: float, least_rate: float) -> int:
    """The largest ratio without droop that gives at least this rate, or else 1."""
    ratio = min(math.floor(clock / least_rate * (1 + _TOLERANCE)), _LARGEST_EVEN_RATIO)
    # A multiple of 4 has both half-band filters, and is worth a few more samples.
    return max(1, ratio - ratio % (4 if ratio >= 16 else 2))


def nearest_rates(clock: float, rate: float) -> list[float]:
    """The rates without droop next below and above."""
    ratio = 2 * math.floor(clock / rate / 2)
    return [clock / (ratio + 2), clock / max(1, ratio)]


def best_clock(clocks: Sequence[float], present: float, rate: float) -> float:
    """The clock that divides to this rate, evenly if one does. The present one wins a tie."""

    def merit(clock: float) -> int:
        ratio = whole_ratio(clock, rate)
        return 0 if ratio is None else 1 if droops(ratio) else 2

    return max([present, *clocks], key=merit)


def codec_clock(limit: float, channels: int, rate: float, lo_offset: float) -> float:
    """A clock for an AD9361 that runs at up to `limit` for one channel.

    It is as fast as two channels allow, since the digital mixer reaches half the clock.
    """
    if rate > limit / channels * (1 + _TOLERANCE):
        raise InputError(
            f"the radio cannot do {rate:g} samples a second on {channels} channel(s); "
            f"use at most {limit / channels:g} at both ends"
        )

    def fastest(top: float) -> float:
        ratio = min(math.floor(top / rate * (1 + _TOLERANCE)), _LARGEST_CODEC_RATIO)
        return rate * max(1, ratio - ratio % (4 if ratio >= 4 else 2))

    clock = fastest(limit / 2)
    too_slow = clock < 2 * abs(lo_offset) + rate
    return fastest(_LARGEST_ADVISED_CLOCK) if too_slow and channels == 1 else clock


def wide_rate(rate: float, span: float) -> float:
    """`rate`, raised in quarters until a radio passes a band `span` wide at it."""
    return rate * max(4, math.ceil(4 * span / USABLE / rate)) / 4


def offered_rate(offers: Sequence[tuple[float, float]], least: float) -> float:
    """The lowest of at least this in the ranges that a driver offers; or else its highest."""
    step = 10 ** (math.floor(math.log10(least)) - 1)  # round rates are the best tried
    rounded = step * math.ceil(least / step * (1 - _TOLERANCE))
    enough = [min(max(rounded, low), high) for low, high in offers if high >= least]
    return min(enough) if enough else max(high for _, high in offers)
