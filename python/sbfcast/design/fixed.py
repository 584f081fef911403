# SPDX-License-Identifier: GPL-3.0-or-later
"""Fixed weights: one beam for beamforming, or two for beamformed Alamouti.

Rank reduction gives the optimum where theory promises one. Elsewhere the problem is NP-hard, and
the weights come from Gaussian randomisation (the paper's Algorithm 1) and local ascent.
"""

import numpy as np

from .covariance import Optimum
from .kernels import kernels
from .problem import Problem
from .rank_reduction import reduce_rank

DRAWS_PER_ENTRY = 30
# Each draw is scored against H. Beyond this many entries, the default number of draws falls so
# that the work stays the same.
FULL_SEARCH_ENTRIES = 8192
WEIGHTS_AT_ONCE = 1 << 17
# Rounds of (candidates kept, log2 of the soft minimum's sharpness at each stage, steps a stage).
# Many starts are climbed roughly, and only the best exactly.
ROUNDS = ((12, (3, 5), 15), (3, (5, 7), 30), (1, (7, 9, 11, 13, 15, 17), 40))
ROUGH_ROUNDS = ((3, (3, 5), 15), (1, (7, 9), 20))
ROUGH_DRAWS = 512

Rounds = tuple[tuple[int, tuple[int, ...], int], ...]


def _exact(problem: Problem, optimum: Optimum, beams: int) -> np.ndarray | None:
    factor = optimum.factor
    if factor.shape[1] > beams:
        rows = problem.directions
        if problem.limit < 1:
            # To keep an antenna's power is to keep the gain of a user who hears only that one.
            rows = np.vstack([rows, np.eye(len(factor))])
        if len(rows) >= (beams + 1) ** 2:
            return None
        factor = reduce_rank(factor, rows, beams)
    return np.hstack([factor, np.zeros((len(factor), beams - factor.shape[1]))])


def _best(problem: Problem, candidates: np.ndarray, keep: int) -> np.ndarray:
    """Candidates are stacked as count x beams x N, here and below."""
    return candidates[kernels().best_candidates(problem.scaled.T, problem.limit, candidates, keep)]


def _randomise(
    problem: Problem, factor: np.ndarray, beams: int, seed: int, draws: int, keep: int
) -> np.ndarray:
    antennas, rank = factor.shape
    generator = np.random.default_rng([seed, beams])
    best = np.empty((0, beams, antennas), dtype=complex)
    batch = WEIGHTS_AT_ONCE // (beams * antennas)
    for done in range(0, draws, batch):
        gaussian = generator.standard_normal((min(batch, draws - done) * beams, 2 * rank))
        drawn = (gaussian.view(complex) @ factor.T).reshape(-1, beams, antennas)
        best = _best(problem, np.concatenate([best, drawn]), keep)
    return best


def _refine(problem: Problem, candidates: np.ndarray, rounds: Rounds) -> np.ndarray:
    channels = np.asfortranarray(problem.scaled)
    seen = [candidates[:1]]
    for keep, exponents, steps in rounds:
        starts = _best(problem, candidates, keep)
        candidates = np.array(
            [kernels().ascend(channels, problem.limit, b.T, exponents, steps).T for b in starts]
        )
        seen.append(candidates)
    # A soft minimum can rise while the true one falls, so the start stays in the running.
    return _best(problem, np.concatenate(seen), 1)


def _search(
    problem: Problem, optimum: Optimum, beams: int, seed: int, draws: int, rounds: Rounds
) -> np.ndarray:
    weights = _exact(problem, optimum, beams)
    if weights is None:
        keep = rounds[0][0] if rounds else 1
        candidates = _randomise(problem, optimum.factor, beams, seed, draws, keep)
        weights = _refine(problem, candidates, rounds)[0].T
    return problem.at_full_power(weights)


def default_draws(problem: Problem) -> int:
    entries = problem.channels.size
    return DRAWS_PER_ENTRY * min(entries, FULL_SEARCH_ENTRIES**2 // entries)


def fixed_weights(
    problem: Problem, optimum: Optimum, beams: int, seed: int, refine: bool, draws: int | None
) -> np.ndarray:
    """N x beams weights at full power."""
    draws = draws or default_draws(problem)
    return _search(problem, optimum, beams, seed, draws, ROUNDS if refine else ())


def rough_weights(problem: Problem, optimum: Optimum, beams: int, seed: int) -> np.ndarray:
    """A short search, to tell whether the full one is worth its time."""
    return _search(problem, optimum, beams, seed, ROUGH_DRAWS, ROUGH_ROUNDS)
