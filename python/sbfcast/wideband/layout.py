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
from typing import NamedTuple

from ..waveforms import OFDM, WAVEFORMS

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

    def data_share(self, rank: int = 1) -> float:
        """What the preamble, the prefixes and the pilots leave of a full frame."""
        data = self.symbols(rank) * self.fft_size * (1 - 2 / self.pilot_period)
        return data / self.frame_samples(rank)


class Conditions(NamedTuple):
    """What the worst user meets.

    Attributes:
        snr_db: that of a subcarrier.
        delay_spread: the RMS of an exponential delay profile, in samples.
        doppler: the largest shift, in sample rates.
        bands, rank: the design's bands, and the columns of its factor.
        linewidth: the oscillators', in sample rates.
    """

    snr_db: float
    delay_spread: float = 0.0
    doppler: float = 0.0
    bands: int = 1
    rank: int = 1
    linewidth: float = USUAL_LINEWIDTH


def sinr_db(layout: Layout, met: Conditions) -> float:
    """What is left of the SNR under this layout."""
    size, snr, spread = layout.fft_size, 10 ** (met.snr_db / 10), met.delay_spread
    subcarriers, symbols = WAVEFORMS[OFDM].occupied * size, layout.symbols(met.rank)
    leakage = LEAKAGE_LEFT * math.pi * met.linewidth * size / 3
    leakage += (math.pi * met.doppler * size) ** 2 / 6
    # A path that is d samples later than the prefix holds turns 2 d / M of its power into noise.
    echoes = 2 * spread / size * math.exp((RAMP - layout.prefix) / spread) if spread else 0
    # Each column has a gain for each band, and for each delay at which paths stand over the noise.
    # Each of those changes through the frame, and every symbol has a phase and a slope of it.
    across = met.bands + subcarriers / size * spread * math.log1p(snr)
    along = 1 + math.log1p(snr * (met.doppler * layout.frame_samples(met.rank)) ** 2) / 2
    unknowns = met.rank * across * along + symbols
    pilots = 2 * subcarriers * symbols / layout.pilot_period
    return -10 * math.log10((1 / snr + leakage + echoes) * (1 + unknowns / pilots))


def choose_layout(met: Conditions) -> Layout:
    """The layout that carries the most data."""

    def is_possible(layout: Layout) -> bool:
        is_short = layout.symbols(met.rank) * layout.fft_size <= LONGEST_SPARSE_BODY
        is_followed = met.doppler * layout.frame_samples(met.rank) <= MOST_CYCLES
        return (
            layout.prefix <= layout.fft_size // 2
            and (is_short or layout.pilot_period <= Layout().pilot_period)
            and (is_followed or layout.pilot_period == PILOT_PERIODS[0])
        )

    def bits_a_sample(layout: Layout) -> float:
        sinr = 10 ** (sinr_db(layout, met) / 10)
        return layout.data_share(met.rank) * math.log2(1 + sinr / CODE_GAP)

    layouts = itertools.starmap(Layout, itertools.product(FFT_SIZES, PREFIXES, PILOT_PERIODS))
    return max(filter(is_possible, layouts), key=bits_a_sample)
