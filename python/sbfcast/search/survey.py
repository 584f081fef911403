# SPDX-License-Identifier: GPL-3.0-or-later
"""What there is in samples that gave no frame: level, bands, a tone, and a tuning that works."""

import math
from dataclasses import dataclass

import numpy as np

from ..waveforms import Waveform
from . import spectrum
from .spectrum import Band
from .tuning import Hear, Tuning

_LEAST_BINS, _MOST_BINS, _ROWS = 128, 4096, 16
LEAST_SAMPLES = _LEAST_BINS * spectrum.PERIODOGRAMS
_BANDS_TRIED = 6
# The receiver follows a symbol clock that is 200 ppm off, so a rate this close to its own is that.
_CLOCK_TOLERANCE = 1e-4
# A band's width gives its symbol rate to about this share.
_WIDTH_TOLERANCE = 0.1


@dataclass(frozen=True)
class Survey:
    """Frequencies are in turns a sample, and powers relative to a full scale of 1."""

    count: int
    power: float = 0.0  # without the DC
    dc_power: float = 0.0
    tone: tuple[float, float] | None = None  # its frequency, and its share of the power
    band: Band | None = None
    samples_per_symbol: float | None = None  # what the band suggests
    has_symbol_line: bool = False  # if not, that is only from its width
    working: Tuning | None = None  # frames were heard with this


def survey(samples: np.ndarray, hear: Hear, waveform: Waveform) -> Survey:
    count = len(samples)
    if count < LEAST_SAMPLES:
        return Survey(count)
    finite = np.where(np.isfinite(samples), samples, 0).astype(complex)
    level = count, float(np.var(finite)), abs(np.mean(finite)) ** 2
    tidy = spectrum.tidy(samples)
    wanted = 2 ** int(math.log2(count / (_ROWS * spectrum.PERIODOGRAMS)))
    bins = min(max(wanted, _LEAST_BINS), _MOST_BINS)
    rows = spectrum.spectrogram(tidy, bins)
    if not rows.any():
        return Survey(*level)
    tone = spectrum.strongest_tone(rows)
    bands = spectrum.find_bands(rows)[:_BANDS_TRIED]
    timed = [(band, rate) for band in bands if (rate := _samples_per_symbol(tidy, band, waveform))]
    for band, rate in timed:
        for mirrored in (False, True) if rate >= waveform.samples_per_symbol else ():
            if working := hear(
                [samples], Tuning(rate, band.centre, mirrored), waveform.search_reach
            ):
                return Survey(*level, tone, band, rate, True, working)
    if timed:
        return Survey(*level, tone, *timed[0], waveform.has_symbol_line)
    if bands:
        return Survey(*level, tone, bands[0], waveform.occupied / bands[0].width)
    return Survey(*level, tone)


def _samples_per_symbol(samples: np.ndarray, band: Band, waveform: Waveform) -> float | None:
    """Exact enough for a receiver to try. OFDM of other sizes can be tried only at its own rate."""
    native = float(waveform.samples_per_symbol)
    if waveform.has_symbol_line:
        rate = spectrum.symbol_rate(samples, band)
    else:
        fits = abs(band.width * native / waveform.occupied - 1) < _WIDTH_TOLERANCE
        rate = spectrum.ofdm_rate(samples) or (1 / native if fits else None)
    if rate is None:
        return None
    return native if abs(rate * native - 1) < _CLOCK_TOLERANCE else 1 / rate
