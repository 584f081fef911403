# SPDX-License-Identifier: GPL-3.0-or-later
"""A capture's spectrum without its tones and bursts, the bands in it, and their symbol rates.

Frequencies are in turns a sample, and spectra are in the FFT's order, so they wrap round.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from .tuning import wrapped

# A row of the spectrogram is the median of this many periodograms. A burst touches few of them.
PERIODOGRAMS = 15
# The median of 15 unit exponentials has this mean: 1/15 + 1/14 + ... + 1/8.
_MEDIAN_OF_NOISE = 0.7254
# A tone fills the window's main lobe of 8 bins, so a median over twice as many passes it by.
_TONE_BINS = 17
# On noise, one smoothed row has about this relative deviation, and a band must stand out by 6.
_ROW_DEVIATION, _DEVIATIONS = 0.2, 6
_LEAST_RISE = 0.15
# The share of the spectrum that is taken to hold noise alone.
_QUIET_SHARE = 0.1
# A raised cosine's skirts take less of its width than this, so they make no terrace.
_TERRACE_SHARE = 0.3
# Rounding and the window's leakage shape whatever lies 80 dB below the strongest band.
_DYNAMIC_RANGE = 1e-8
# Noise gives exponential powers, which pass 25 times their median once in 3e7.
_LINE_OVER_MEDIAN = 25
# The standard sizes of an OFDM symbol, in its own samples: the FFT, and that with the prefix.
_FFT_SIZE, _OFDM_SYMBOL = 256, 280


@dataclass(frozen=True)
class Band:
    centre: float
    width: float  # at half power
    density: float  # on the spectrum's scale, noise included
    contrast: float  # the density over that beside the band


def tidy(samples: np.ndarray) -> np.ndarray:
    """Without NaN and DC, and scaled so that no power overflows."""
    clean = np.where(np.isfinite(samples), samples, 0).astype(np.complex64, copy=False)
    peak = np.abs(clean.view(np.float32)).max(initial=0)
    if peak < np.finfo(np.float32).tiny:
        return np.zeros_like(clean)
    clean /= peak
    return clean - clean.mean()


def spectrogram(samples: np.ndarray, bins: int) -> np.ndarray:
    """Power density, rows in time by bins. White noise of power P gives P in every bin."""
    rows = len(samples) // (PERIODOGRAMS * bins)
    window = signal.get_window("blackmanharris", bins).astype(np.float32)
    pieces = samples[: rows * PERIODOGRAMS * bins].reshape(rows, PERIODOGRAMS, bins)
    with np.errstate(all="ignore"):
        power = np.nan_to_num(np.abs(fft.fft(pieces * window)) ** 2, nan=0, posinf=0)
    medians = np.sort(power, axis=1)[:, PERIODOGRAMS // 2].astype(float)
    return medians / (_MEDIAN_OF_NOISE * np.sum(window**2))


def without_tones(power: np.ndarray) -> np.ndarray:
    """Of a spectrum, or of each row of a spectrogram."""
    size = (1,) * (power.ndim - 1) + (_TONE_BINS,)
    smooth = ndimage.median_filter(power, size, mode="wrap")
    return np.maximum(smooth, _DYNAMIC_RANGE * smooth.max())


def noise_floor(spectrum: np.ndarray) -> float:
    return float(np.quantile(spectrum, _QUIET_SHARE))


def find_bands(rows: np.ndarray) -> list[Band]:
    """The humps in a spectrogram's mean, strongest first."""
    spectrum = without_tones(rows.mean(axis=0))
    bins = len(spectrum)
    # Cut open at its lowest point, the circle has no band across its ends.
    start = int(np.argmin(spectrum))
    line = np.append(np.roll(spectrum, -start), spectrum[start])
    peaks, found = signal.find_peaks(line, prominence=0)
    rise = max(_LEAST_RISE, _DEVIATIONS * _ROW_DEVIATION / math.sqrt(len(rows)))
    bands = []
    for peak, prominence in zip(peaks, found["prominences"], strict=True):
        base = line[peak] - prominence
        # A weak signal stands on the hump that the radio's filter makes of the noise, so a hump
        # is measured once from its foot, and again from any terrace on it.
        for _ in range(2):
            if not line[peak] > (1 + rise) * base:
                break
            # The highest bin overstates a noisy plateau.
            left, right = _extent(line, peak, (line[peak] + base) / 2)
            top = float(np.median(line[left:right]))
            left, right = _extent(line, peak, (top + base) / 2)
            if right - left > _TONE_BINS / 2:
                centre = wrapped((start + (left + right - 1) / 2) / bins)
                width = (right - left) / bins
                bands.append(Band(centre, width, top, top / _beside(spectrum, centre, width)))
            base = np.quantile(line[left:right], _TERRACE_SHARE)
    return sorted(bands, key=lambda band: -band.density)


def _beside(spectrum: np.ndarray, centre: float, width: float) -> float:
    """The density just beyond a band's skirts, on its quieter side."""
    bins = len(spectrum)
    margin = np.linspace(0.7, 0.8, 16) * min(width, 0.65)
    sides = np.round((centre + np.array([-margin, margin])) * bins).astype(int)
    return float(np.median(spectrum[sides % bins], axis=1).min())


def _extent(line: np.ndarray, peak: int, level: float) -> tuple[int, int]:
    """The slice round a peak that stays above the level, but for dips as narrow as a notch."""
    above = ndimage.binary_closing(np.pad(line >= level, _TONE_BINS), np.ones(_TONE_BINS // 2))
    below = np.flatnonzero(~above) - _TONE_BINS
    return int(below[below < peak][-1]) + 1, int(below[below > peak][0])


def symbol_rate(samples: np.ndarray, band: Band) -> float | None:
    """In symbols a sample, or None if the band shows none.

    The power of a pulse-shaped signal swings once a symbol, so |y|^2 has a spectral line at the
    symbol rate. That lies near the width at half power, and is exact to the resolution of the FFT.
    """
    count = fft.next_fast_len(len(samples))
    spectrum = fft.fft(samples, count)
    reach = min(round(0.7 * band.width * count), count // 2)
    kept = np.take(spectrum, round(band.centre * count) + np.arange(-reach, reach), mode="wrap")
    # A tone would beat with the others and give lines of its own.
    kept[np.abs(kept) ** 2 > _LINE_OVER_MEDIAN * np.median(np.abs(kept) ** 2)] = 0
    # The line is the beat of the band's two edges. Its middle adds only noise.
    kept[np.abs(np.arange(-reach, reach)) < 0.3 * band.width * count] = 0
    power = np.abs(fft.ifft(kept, fft.next_fast_len(4 * reach))) ** 2
    power = np.minimum(power, 8 * np.mean(power))  # bursts
    lines = np.abs(fft.rfft(power - power.mean(), 2 * len(power))) ** 2
    first, last = (round(2 * share * band.width * count) for share in (0.8, 1.2))
    near = lines[first:last]
    if not near.size or not near.max() > _LINE_OVER_MEDIAN * np.median(near):
        return None
    return (first + int(np.argmax(near))) / (2 * count)


def ofdm_rate(samples: np.ndarray) -> float | None:
    """An OFDM transmitter's sample rate over the capture's, or None if no such signal shows.

    Each prefix repeats one FFT later, so the autocorrelation has a peak at that lag. The products
    at that lag swell once a symbol, and their spectral line gives the rate, to 100 ppm at 2 dB.
    Both need the standard sizes, and neither needs the carrier.
    """
    if len(samples) < 64 * _OFDM_SYMBOL:
        return None
    spectrum = fft.fft(samples, fft.next_fast_len(len(samples)))
    # A tone would correlate at every lag.
    power = np.abs(spectrum) ** 2
    spectrum[power > _LINE_OVER_MEDIAN * np.quantile(power, 0.9)] = 0
    likeness = np.abs(fft.ifft(np.abs(spectrum) ** 2))
    shortest = _FFT_SIZE - 1
    lag = shortest + int(np.argmax(likeness[shortest : len(samples) // 32]))
    clean = fft.ifft(spectrum)
    lines = np.abs(fft.fft(clean[lag:] * clean[:-lag].conj(), 2 * len(clean))) ** 2
    first, last = (
        round(share * len(lines) * _FFT_SIZE / _OFDM_SYMBOL / lag) for share in (0.99, 1.01)
    )
    peak = first + int(np.argmax(lines[first : last + 1]))
    if not lines[peak] > _LINE_OVER_MEDIAN * np.median(lines[first // 2 : 2 * last]):
        return None
    before, at, after = np.log(lines[peak - 1 : peak + 2])
    between = np.clip((before - after) / (2 * (before - 2 * at + after)), -0.5, 0.5)
    return float(_OFDM_SYMBOL * (peak + between) / len(lines))


def strongest_tone(rows: np.ndarray) -> tuple[float, float] | None:
    """Its frequency and its share of the power, if a bin stands 10 dB above those around it."""
    power = rows.mean(axis=0)
    smooth = without_tones(power)
    peak = int(np.argmax(power - smooth))
    if not power[peak] > 10 * smooth[peak]:
        return None
    lobe = np.take(power - smooth, peak + np.arange(-4, 5), mode="wrap")
    return wrapped(peak / len(power)), float(lobe.sum() / power.sum())
