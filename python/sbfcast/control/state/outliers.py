# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding the users that are far weaker than the rest, and whether a beam could help them."""

from collections.abc import Sequence

import numpy as np

from ...theory.rates import squared
from ..policy.motion.tracking import miss

# An outlier has under the first share of the median user's power, and under the second share of
# the power of every steady user but itself.
_OF_MEDIAN, _OF_WEAKEST = 1 / 4, 1 / 2
# A user is erratic once each report misses the next by the first share of its power, and until
# that is under the second. Independent channels miss by 1.
_ERRATIC, _STEADY = 0.6, 0.3
# The reports over which that miss and the power are averaged.
_MEMORY = 4
# The miss is taken at one frequency in so many, which is enough to tell 0 from 1.
_STRIDE = 13


class Outliers:
    """It needs no times, so it also judges a client that the motion tracker takes to be still."""

    def __init__(self) -> None:
        self._rows: dict[str, int] = {}
        self._channels = np.zeros((0, 0, 0), complex)
        # For each user: its mean power, its mean miss, and 1 if it is erratic.
        self._figures = np.zeros((0, 3))

    def find(self, users: Sequence[str], channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From M x N x S channels, masks of the outliers, and of those that are also erratic."""
        powers, sampled = squared(channels).mean(axis=(1, 2)), channels[:, :, ::_STRIDE]
        figures = np.outer(powers, [1, 0, 0])
        if sampled.shape[1:] == self._channels.shape[1:]:
            rows = np.array([self._rows.get(user, -1) for user in users])
            figures[rows >= 0] = self._figures[rows[rows >= 0]]
            new = (rows >= 0) & (sampled != self._channels[rows]).any(axis=(1, 2))
            missed = miss(self._channels[rows], sampled) / (
                squared(sampled).mean(axis=(1, 2)) + 1e-30
            )
            figures[new, :2] += (np.array([powers, missed]).T - figures[:, :2])[new] / _MEMORY
        erratic = figures[:, 2] = figures[:, 1] > np.where(figures[:, 2], _STEADY, _ERRATIC)
        self._rows = {user: row for row, user in enumerate(users)}
        self._channels, self._figures = sampled, figures

        means = figures[:, 0]
        steady = np.sort(means[~erratic])
        if len(steady) < max(len(users) // 2 + 1, 2):
            return np.zeros_like(erratic), np.zeros_like(erratic)
        others = np.where(means == steady[0], steady[1], steady[0])
        weak = means < np.minimum(_OF_MEDIAN * np.median(steady), _OF_WEAKEST * others)
        return weak, weak & erratic
