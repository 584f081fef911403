# SPDX-License-Identifier: GPL-3.0-or-later
"""What is known of the channels at the time when a design will be on the air."""

from dataclasses import dataclass, replace

import numpy as np

from ....wideband import Response


@dataclass(frozen=True, eq=False)
class Forecast:
    """Each user's channel is its mean plus an error that is white across the antennas.

    Attributes:
        means: users x antennas x frequencies. It is zero for a user of whom nothing is known.
        errors: the variance of each entry's error.
        powers: the long-term mean of |h|^2 for one entry, which is the SNR in open loop.
        fades: how many parts of the band fade independently; 1 for a flat channel.
        moving: which users move. The mean of any other is its report.
    """

    means: Response
    errors: np.ndarray
    powers: np.ndarray
    fades: np.ndarray
    moving: np.ndarray

    @property
    def staleness(self) -> np.ndarray:
        """The share of each user's channel power that is not predicted."""
        return np.asarray(np.minimum(self.errors / self.powers, 1))

    def of_users(self, users: np.ndarray) -> "Forecast":
        rest = (self.errors, self.powers, self.fades, self.moving)
        return Forecast(self.means.of_users(users), *(each[users] for each in rest))

    def amplified(self, gain_db: float) -> "Forecast":
        gain = 10 ** (gain_db / 10)
        means = Response(self.means.values * gain**0.5, self.means.frequencies)
        return replace(self, means=means, errors=gain * self.errors, powers=gain * self.powers)

    def unpredicted(self) -> "Forecast":
        """As it would be if only the mean power of the moving users were known."""
        values = self.means.values * ~self.moving[:, None, None]
        errors = np.where(self.moving, self.powers, self.errors)
        return replace(self, means=Response(values, self.means.frequencies), errors=errors)
