# SPDX-License-Identifier: GPL-3.0-or-later
"""Fading as sums of rays, in NumPy. bench/loop/motion_model.py uses it too."""

import numpy as np
from gnuradio.sbfcast.wideband.response import even_grid

RAYS, TAPS, DELAY_SPREAD = 16, 8, 1.6
# The cosine of a ray's angle of arrival, for each kind of room.
ROOMS = {
    "clarke": lambda u: np.cos(np.pi * u),
    "flat": lambda u: 2 * u - 1,
    "corridor": lambda u: np.where(u < 0.75, 1 - 0.2 * u, -1 + 0.2 * (1 - u)),
}


class Room:
    """Each user has its Doppler, in symbol rates, and all have the mean SNR `power_db`."""

    def __init__(self, dopplers, antennas, power_db, is_wide, rng, kind="clarke"):
        self.frequencies = even_grid(52) if is_wide else np.zeros(1)
        delays = np.arange(TAPS if is_wide else 1)
        profile = np.exp(-delays / DELAY_SPREAD)
        profile *= 10 ** (power_db / 10) / profile.sum() / RAYS
        turns = np.outer(delays, self.frequencies)
        self._taps = np.sqrt(profile)[:, None] * np.exp(-2j * np.pi * turns)
        shape = (len(dopplers), antennas, len(delays), RAYS)
        self._cosines = ROOMS[kind]((np.arange(RAYS) + rng.random(shape)) / RAYS)
        self._phases, self._shifts = rng.random(shape), np.zeros(shape)
        self.set_dopplers(dopplers, 0)

    def set_dopplers(self, dopplers, symbol):
        """With no jump at this time."""
        shifts = np.reshape(dopplers, (-1, 1, 1, 1)) * self._cosines
        self._phases += (self._shifts - shifts) * symbol
        self._shifts = shifts

    def at(self, symbol):
        """Users x antennas x frequencies."""
        rays = np.exp(2j * np.pi * (self._phases + self._shifts * symbol))
        return rays.sum(axis=3) @ self._taps

    def sounding(self, symbol, variance, rng):
        """With noise, and an unknown phase for each user."""
        H = self.at(symbol)
        H = H + rng.normal(size=(*H.shape, 2)).view(complex)[..., 0] * np.sqrt(variance / 2)
        return H * np.exp(2j * np.pi * rng.random((len(H), 1, 1)))
