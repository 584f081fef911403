# SPDX-License-Identifier: GPL-3.0-or-later
"""The sizes of an OFDM frame's body, and which of them suit a room, its motion and its SNR.

A long FFT spreads the prefix over more data, and sparse pilots leave more room. But over a long
symbol the phase wanders and the channel moves, so subcarriers leak into one another, and few pilots
give a noisy estimate. The chosen layout has the most

    share of the samples that carry data  x  log2(1 + SINR / gap)

    1 / SINR = (1 / SNR + leakage + late echoes) (1 + unknowns / pilots)
"""

import itertools
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .. import inputs
from ..errors import InputError
from ..waveforms import OFDM, WAVEFORMS
from .response import Response

FFT_SIZES = (256, 512, 1024)
PREFIXES = (24, 32, 48, 64, 96, 128, 192, 256)
PILOT_PERIODS = (16, 32, 64, 128)
# From docs/air-format.md, in samples.
RAMP, PREAMBLE, LONGEST_SPARSE_BODY = 10, 2800, 1 << 17
# The modes lie about 1.6 dB from Shannon's bound.
CODE_GAP = 1.45
# That of both oscillators together, in sample rates: the simulated channel's `lab` preset.
USUAL_LINEWIDTH = 1e-6
# The receiver cancels most of the leakage from phase noise. At 25 dB, about this share is left.
LEAKAGE_LEFT = 1 / 3
# The estimator follows the channel through about this many cycles of the Doppler in a frame.
MOST_CYCLES = 0.5
# Another layout must carry this much more than the one in use.
_GAIN = 1.005


class Layout(NamedTuple):
    """The defaults are the standard sizes.

    Attributes:
        fft_size: 128, 256, 512 or 1024.
        prefix: in samples. The first 10 shape the spectrum, and the rest hold echoes.
        pilot_period: each subcarrier has a pair of pilots in so many symbols: 16, 32, 64 or 128.
    """

    fft_size: int = 256
    prefix: int = 24
    pilot_period: int = 32

    def symbols(self, rank: int = 1) -> int:
        """In a full body, for a factor of this many columns."""
        usual = min(2048, LONGEST_SPARSE_BODY // self.pilot_period) // self.fft_size
        return self.pilot_period * max(usual, math.ceil(128 * max(rank, 4) / self.fft_size))

    def frame_samples(self, rank: int = 1) -> int:
        return PREAMBLE + self.symbols(rank) * (self.fft_size + self.prefix)

    def leakage(self, linewidth: float = USUAL_LINEWIDTH) -> float:
        """The share of the signal that phase noise leaves in other subcarriers."""
        return LEAKAGE_LEFT * math.pi * linewidth * self.fft_size / 3

    def data_share(self, rank: int = 1) -> float:
        """What the preamble, the prefixes and the pilots leave of a full frame."""
        data = self.symbols(rank) * self.fft_size * (1 - 2 / self.pilot_period)
        return data / self.frame_samples(rank)


def checked_layout(fields: Any) -> Layout | None:
    """From parsed JSON, in which it may be missing."""
    if fields is None:
        return None
    sizes = [fields.get(name) if isinstance(fields, dict) else None for name in Layout._fields]
    if not all(type(size) is int for size in sizes):
        raise InputError(f"the layout must have the whole numbers {', '.join(Layout._fields)}")
    layout = Layout._make(sizes)
    if layout.fft_size not in (128, *FFT_SIZES) or layout.pilot_period not in PILOT_PERIODS:
        raise InputError("the layout has an FFT size or a pilot period that no frame has")
    inputs.whole_number("the layout's prefix", layout.prefix, RAMP, layout.fft_size // 2)
    return layout


class Conditions(NamedTuple):
    """What the worst user meets.

    Attributes:
        snr_db: that of a subcarrier. For `sinr_db` it may be an array.
        delay_spread: the RMS of an exponential delay profile, in samples.
        doppler: the largest shift, in sample rates.
        bands, rank: the design's bands, and the columns of its factor.
        linewidth: the oscillators', in sample rates.
    """

    snr_db: Any
    delay_spread: float = 0.0
    doppler: float = 0.0
    bands: int = 1
    rank: int = 1
    linewidth: float = USUAL_LINEWIDTH


def delay_spread(response: Response) -> float:
    """The largest of any user, in samples. Under an exponential profile with the spread s,

    |correlation of two frequencies f apart|^2 = 1 / (1 + (2 pi f s)^2)
    """
    if len(response.frequencies) == 1:
        return 0.0
    steps = np.diff(response.frequencies)
    step = float(np.median(steps))
    lower = np.flatnonzero(steps < 1.5 * step)
    below, above = (
        response.values[:, :, at].reshape(response.users, -1) for at in (lower, lower + 1)
    )
    powers = np.linalg.norm(below, axis=1) * np.linalg.norm(above, axis=1)
    correlation = ((np.abs((below.conj() * above).sum(axis=1)) + 1e-30) / (powers + 1e-30)).min()
    return math.sqrt(max(correlation**-2 - 1, 0)) / (2 * math.pi * step)


def sinr_db(layout: Layout, met: Conditions) -> Any:
    """What is left of the SNR under this layout."""
    size, snr, spread = layout.fft_size, 10 ** (met.snr_db / 10), met.delay_spread
    subcarriers, symbols = WAVEFORMS[OFDM].occupied * size, layout.symbols(met.rank)
    leakage = layout.leakage(met.linewidth) + (math.pi * met.doppler * size) ** 2 / 6
    # A path that is d samples later than the prefix holds turns 2 d / M of its power into noise.
    echoes = 2 * spread / size * math.exp((RAMP - layout.prefix) / spread) if spread else 0
    # Each column has a gain for each band, and for each delay at which paths stand over the noise.
    # Each of those changes through the frame, and every symbol has a phase and a slope of it.
    across = met.bands + subcarriers / size * spread * np.log1p(snr)
    along = 1 + np.log1p(snr * (met.doppler * layout.frame_samples(met.rank)) ** 2) / 2
    unknowns = met.rank * across * along + symbols
    pilots = 2 * subcarriers * symbols / layout.pilot_period
    return -10 * np.log10((1 / snr + leakage + echoes) * (1 + unknowns / pilots))


def is_possible(layout: Layout, met: Conditions) -> bool:
    is_short = layout.symbols(met.rank) * layout.fft_size <= LONGEST_SPARSE_BODY
    is_followed = met.doppler * layout.frame_samples(met.rank) <= MOST_CYCLES
    return (
        layout.pilot_period in PILOT_PERIODS
        and layout.prefix <= layout.fft_size // 2
        and (is_short or layout.pilot_period <= Layout().pilot_period)
        and (is_followed or layout.pilot_period == PILOT_PERIODS[0])
    )


@lru_cache(maxsize=256)
def choose_layout(met: Conditions, in_use: Layout | None = None) -> Layout:
    """The layout that carries the most data."""

    def bits_a_sample(layout: Layout) -> float:
        sinr = 10 ** (sinr_db(layout, met) / 10)
        bits = layout.data_share(met.rank) * math.log2(1 + sinr / CODE_GAP)
        return bits * _GAIN if layout == in_use else bits

    layouts = itertools.starmap(Layout, itertools.product(FFT_SIZES, PREFIXES, PILOT_PERIODS))
    return max((each for each in layouts if is_possible(each, met)), key=bits_a_sample)
