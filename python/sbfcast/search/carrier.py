# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the carrier of a signal of known symbol rate, mirrored or not, a window at a time.

The spectrum only says where to try. A place counts once a receiver has read a frame's header
there, so no tone or neighbour is ever taken for the signal.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..waveforms import Waveform
from . import spectrum
from .tuning import Hear, Tuning, wrapped

MAX_WINDOW = 1 << 23
# A row of the spectrogram then spans 1400 to 2800 symbols, about the shortest frame.
_BINS_A_SYMBOL_RATE = 128
# A hump is worth trying first if its width is the waveform's within this factor.
_WIDTH_TOLERANCE = 1.4
# A signal at Es/N0 = -3 dB raises its band by 50%. Noise moves a row's mean over it by 6%.
_OVER_FLOOR, _OVER_QUIETEST_ROW = 1.3, 1.5
# Power that does not change is swept in one window of this many, since a sweep costs ten tries.
_SWEEP_EVERY = 8


class CarrierSearch:
    """`rates` are the samples a symbol that the signal may have, the likeliest first.

    The shift that is `expected` is tried even if the spectrum shows nothing there.
    """

    def __init__(
        self,
        hear: Hear,
        rates: Sequence[float],
        waveform: Waveform,
        expected: float = 0.0,
    ) -> None:
        self._expected = expected
        self.window = min(math.ceil(waveform.search_window * max(rates)), MAX_WINDOW)
        self._hear, self._rates, self._waveform = hear, rates, waveform
        self._windows = 0
        self._last_rows: dict[float, np.ndarray] = {}

    def look(self, samples: np.ndarray, within: tuple[float, float] = (-0.5, 0.5)) -> Tuning | None:
        """The tuning of a signal in `window` samples. Shifts far outside `within` are not tried."""
        sweep_all = self._windows % _SWEEP_EVERY == 0
        self._windows += 1
        tried: list[Tuning] = []
        for place in self._places(samples, sweep_all):
            slack = self._waveform.search_reach / place.samples_per_symbol
            if not within[0] - slack <= place.shift <= within[1] + slack:
                continue
            if any(self._covers(other, place) for other in tried):
                continue
            tried.append(place)
            for mirrored in (False, True):
                found = self._hear(
                    [samples], replace(place, mirrored=mirrored), self._waveform.search_reach
                )
                if found:
                    return found
        return None

    def _covers(self, tried: Tuning, place: Tuning) -> bool:
        same_rate = tried.samples_per_symbol == place.samples_per_symbol
        return same_rate and tried.symbol_rates_from(place) < self._waveform.search_reach / 4

    def _places(self, samples: np.ndarray, sweep_all: bool) -> Iterator[Tuning]:
        """Humps of the right width first, and then wherever there is power."""
        spectrograms = {}
        for rate in self._rates:
            rows = spectrum.spectrogram(samples, 2 ** round(math.log2(_BINS_A_SYMBOL_RATE * rate)))
            if rows.any():
                spectrograms[rate] = rows
        for rate, rows in spectrograms.items():
            for band in spectrum.find_bands(rows):
                if (
                    1 / _WIDTH_TOLERANCE
                    < band.width * rate / self._waveform.occupied
                    < _WIDTH_TOLERANCE
                ):
                    yield Tuning(rate, band.centre)
        for rate, rows in spectrograms.items():
            yield from self._sweep(rate, rows, sweep_all)

    def _sweep(self, rate: float, rows: np.ndarray, sweep_all: bool) -> Iterator[Tuning]:
        """A signal makes no hump if it is brief, or leans on a stronger neighbour."""
        count = math.ceil(rate / (2 * self._waveform.search_reach))
        centres = self._expected + np.arange(count) / count
        bins = rows.shape[1]
        half = round(bins * self._waveform.occupied / rate / 2)
        members = (np.round(centres * bins).astype(int)[:, None] + np.arange(-half, half)) % bins
        # The geometric mean over each place, rows by places. A tone or an edge moves it little.
        logs = np.log(np.maximum(rows, 1e-12 * rows.max()))
        power = np.exp(logs[:, members].mean(axis=2))
        history = np.vstack([self._last_rows.get(rate, power), power])
        self._last_rows[rate] = power
        change = power.max(axis=0) / history.min(axis=0)
        worth = change > _OVER_QUIETEST_ROW
        if sweep_all:
            floor = spectrum.noise_floor(spectrum.without_tones(np.exp(logs.mean(axis=0))))
            worth |= power.mean(axis=0) > _OVER_FLOOR * floor
            worth[0] = True
        for index in np.argsort(-power.max(axis=0)):
            if worth[index]:
                yield Tuning(rate, wrapped(centres[index]))
