# SPDX-License-Identifier: GPL-3.0-or-later
"""Fixed weights: one beam for beamforming, or two for beamformed Alamouti."""

import numpy as np

from .covariance import Optimum
from .problem import Problem
from .rank_reduction import reduce_rank


def fixed_weights(
    problem: Problem, optimum: Optimum, beams: int, seed: int, refine: bool, draws: int | None
) -> np.ndarray:
    """N x beams weights at full power."""
    factor = optimum.factor
    if len(problem.channels) < (beams + 1) ** 2:
        factor = reduce_rank(factor, problem.directions, beams)
    if factor.shape[1] > beams:
        shape = (draws or 500, factor.shape[1], 2 * beams)
        tries = factor @ np.random.default_rng(seed).standard_normal(shape).view(complex)
        factor = max(map(problem.at_full_power, tries), key=problem.worst_gain)
    return problem.at_full_power(np.pad(factor, [(0, 0), (0, beams - factor.shape[1])]))
