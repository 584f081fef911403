# SPDX-License-Identifier: GPL-3.0-or-later
"""Averaging one user's soundings, over as long a time as its channel allows."""

import numpy as np
from scipy.special import gammainccinv

from ...wideband.alignment import aligned

# The averages that run side by side, by the number of soundings that each remembers.
_MEMORIES = np.array([1, 1.5, 2, 3, 5, 8, 16, 32])
# The number of soundings over which they are scored.
_SCORE_MEMORY = 16
# A score is the prediction error over a sounding's variance, and is 2 for the last sounding in a
# still room. When even the best is above this, the past says too little to be worth averaging.
_UNPREDICTABLE = 4.0
# How often noise alone may pass for a jump. A false restart costs a few soundings' accuracy.
_FALSE_RESTARTS = 1e-4
# The OFDM receiver smooths its estimate, so up to this many neighbours share one error.
_CORRELATED_FREQUENCIES = 13
# A step of the level is told from noise at this many standard deviations.
_STEP_DEVIATIONS = 3
# A sounding is scaled by its own estimate of the noise, from some 3000 values. That puts this
# relative error on its amplitude, at any SNR.
_SCALE_ERROR = 0.01


def _rms(channels: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.mean(np.abs(channels) ** 2, axis=(-2, -1))))


class ChannelAverage:
    """Follows h from estimates that each have their own unknown common phase and timing.

    Exponential averages of several lengths run at once, and the one that has lately predicted
    the next sounding best is used: a long one in a still room, a short one under fading. A
    sounding far outside that prediction error is a jump, such as a retune, and restarts them.
    """

    def __init__(self) -> None:
        self.restarts = 0
        self._means = np.zeros((len(_MEMORIES), 0, 0), complex)
        self._weights = self._noise = np.zeros(len(_MEMORIES))
        # The soundings that the level rests on, while they are fewer than the longest average's.
        self._since_step = 0

    def update(self, estimate: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        """Take an estimate of h and the error variance of each entry; return the average's.

        It is N, or N x S on evenly spaced frequencies.
        """
        estimate = np.asarray(estimate, complex)
        mean, noise = self._update(estimate.reshape(len(estimate), -1), max(variance, 1e-30))
        return mean.reshape(estimate.shape), noise

    def follow_level(self, estimate: np.ndarray, variance: float) -> None:
        """Call this first if the transmitter may have changed its level, which is then no jump."""
        held = self._means[self._best] if self._means.size else np.zeros(0)
        if held.size != estimate.size or not held.any():
            return
        independent = len(held) * max(held.shape[1] / _CORRELATED_FREQUENCIES, 1)
        before, after = _rms(held), _rms(estimate.reshape(held.shape))
        from_noise = (variance + self._noise[self._best]) / (2 * independent)
        deviation = np.sqrt(from_noise + (_SCALE_ERROR * before) ** 2)
        if abs(after - before) > _STEP_DEVIATIONS * deviation:
            self._means *= after / before
            self._since_step = 1

    def _refine_level(self) -> None:
        """After a step the level is the mean since then, or one sounding's error would linger.

        With n soundings it moves 1 / n of the way to the newest, which is the first average.
        """
        if not 0 < self._since_step <= _MEMORIES[-1]:
            return
        sizes = np.maximum(_rms(self._means), 1e-30)
        # An average has already moved 1 / memory of the way.
        shares = np.maximum(1 / self._since_step - 1 / _MEMORIES, 0)
        self._means *= (1 + shares * (sizes[0] / sizes - 1))[:, None, None]
        self._since_step += 1

    def _update(self, estimate: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        if estimate.shape != self._means.shape[1:]:
            self._scores, self._scored, self._best = np.zeros(len(_MEMORIES)), 0, 0
            return self._restart(estimate, variance)

        misses = aligned(estimate, self._means) - self._means
        antennas, frequencies = estimate.shape
        independent = antennas * max(frequencies / _CORRELATED_FREQUENCIES, 1)
        # Fitting the phase removes one real dimension of the error, and so does the slope.
        freedom = independent - (0.5 if independent == antennas else 1)
        errors = np.mean(np.abs(misses) ** 2, axis=(1, 2)) * independent / (freedom * variance)
        expected = max(self._scores[self._best], 1 + self._noise[self._best] / variance)
        limit = expected * gammainccinv(freedom, _FALSE_RESTARTS) / freedom
        jumped = errors[self._best] > limit

        # A jump is scored at the limit: one is soon forgotten, and a run of them is fast fading.
        self._scored = min(self._scored + 1, _SCORE_MEMORY)
        self._scores += ((limit if jumped else errors) - self._scores) / self._scored
        if jumped:
            self.restarts += 1
            return self._restart(estimate, variance)

        self._weights = (1 - 1 / _MEMORIES) * self._weights + 1 / variance
        gains = 1 / (variance * self._weights)
        self._means += gains[:, None, None] * misses
        self._refine_level()
        self._noise = (1 - gains) ** 2 * self._noise + gains**2 * variance
        self._best = int(np.argmin(self._scores)) if self._scores.min() < _UNPREDICTABLE else 0
        return self._means[self._best].copy(), float(self._noise[self._best])

    def _restart(self, estimate: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        self._since_step = 0
        self._means = np.tile(estimate, (len(_MEMORIES), 1, 1))
        self._weights = np.full(len(_MEMORIES), 1 / variance)
        self._noise = np.full(len(_MEMORIES), variance)
        return estimate, variance
