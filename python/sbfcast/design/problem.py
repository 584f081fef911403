# SPDX-License-Identifier: GPL-3.0-or-later
"""The max-min problem in the scale-free form that the solvers take."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import inputs
from ..theory.rates import squared

# A user more than 100 dB above the weakest is served as if it were 100 dB above. That costs the
# others about N * 1e-10 of their gain, and keeps rounding in W from starving the strong one.
SMALLEST_DEMAND = 1e-10


@dataclass(frozen=True)
class Problem:
    """Maximise min_i h_i W h_i^H subject to W >= 0, tr W <= 1 and W_nn <= limit."""

    channels: np.ndarray
    limit: float
    directions: np.ndarray  # the rows of H at unit norm
    demands: np.ndarray  # the weakest user's |h|^2 over each user's own

    @classmethod
    def checked(cls, channels: Any, antenna_limit: float | None = None) -> "Problem":
        matrix = inputs.channel_matrix(channels)
        strengths = squared(matrix).sum(axis=1)
        return cls(
            channels=matrix,
            limit=checked_limit(antenna_limit, matrix.shape[1]),
            directions=matrix / np.sqrt(strengths)[:, None],
            demands=np.maximum(strengths.min() / strengths, SMALLEST_DEMAND),
        )

    @cached_property
    def scaled(self) -> np.ndarray:
        """H with its weakest row at unit norm."""
        return self.directions / np.sqrt(self.demands)[:, None]

    def load(self, antenna_powers: np.ndarray) -> float:
        """How much of its budget the tightest power constraint uses."""
        return float(max(antenna_powers.sum(), antenna_powers.max() / self.limit))

    def at_full_power(self, factor: np.ndarray) -> np.ndarray:
        return factor / np.sqrt(self.load(squared(factor).sum(axis=1)))


def checked_limit(antenna_limit: float | None, antennas: int) -> float:
    if antenna_limit is None:
        return 1.0
    # Under 1 / N the antennas could not carry P between them. The margin admits 0.333 for N = 3.
    name = f"the antenna limit, a share of the total power over {antennas} antennas,"
    if isinstance(antenna_limit, float) and 0.99 <= antenna_limit * antennas <= 1:
        return antenna_limit
    return inputs.number(name, antenna_limit, 1 / antennas, 1.0)
