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
from .search import Stages, UserChannels, climb

DRAWS_PER_ENTRY = 30
# Each draw is scored against H. Beyond this many entries, the default number of draws falls so
# that the work stays the same.
FULL_SEARCH_ENTRIES = 8192
WEIGHTS_AT_ONCE = 1 << 17
# Rounds of (candidates kept, stages of the search). Many starts are climbed roughly, and only the
# best exactly.
Rounds = tuple[tuple[int, Stages], ...]
ROUNDS: Rounds = (
    (12, ((8, 15), (32, 15))),
    (3, ((32, 20), (64, 20), (128, 20))),
    (1, ((128, 30), (256, 30), (512, 30), (2000, 30), (8000, 30), (30000, 30))),
)
ROUGH_ROUNDS: Rounds = ((3, ((8, 15), (32, 15))), (1, ((64, 20), (256, 20))))
# With one entry, the best weights are the same at any power.
SEARCH_POWER_DB = 20.0
ROUGH_DRAWS = 512
# A pair has little to choose from in a W* of rank 3. More draws than this then add nothing to the
# refined result, yet would be most of the time that `auto` takes.
NEARLY_SPANNING_DRAWS = 1024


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
    """The best candidate after the rounds of local search, as N x beams weights."""
    user_channels = UserChannels(problem.scaled, limit=problem.limit)
    beams = candidates.shape[1]
    found = candidates.transpose(0, 2, 1)[:, None]
    for keep, stages in rounds:
        found, _ = climb(user_channels, SEARCH_POWER_DB, found[:keep], beams, stages)
    return found[0, 0]


def _search(
    problem: Problem, optimum: Optimum, beams: int, seed: int, draws: int, rounds: Rounds
) -> np.ndarray:
    weights = _exact(problem, optimum, beams)
    if weights is None:
        keep = rounds[0][0] if rounds else 1
        candidates = _randomise(problem, optimum.factor, beams, seed, draws, keep)
        weights = _refine(problem, candidates, rounds)
    return problem.at_full_power(weights)


def default_draws(problem: Problem) -> int:
    entries = problem.channels.size
    return DRAWS_PER_ENTRY * min(entries, FULL_SEARCH_ENTRIES**2 // entries)


def fixed_weights(
    problem: Problem, optimum: Optimum, beams: int, seed: int, refine: bool, draws: int | None
) -> np.ndarray:
    """N x beams weights at full power."""
    if draws is None:
        draws = default_draws(problem)
        if refine and beams == 2 and optimum.rank == 3:
            draws = min(draws, NEARLY_SPANNING_DRAWS)
    return _search(problem, optimum, beams, seed, draws, ROUNDS if refine else ())


def rough_weights(problem: Problem, optimum: Optimum, beams: int, seed: int) -> np.ndarray:
    """A short search, to tell whether the full one is worth its time."""
    return _search(problem, optimum, beams, seed, ROUGH_DRAWS, ROUGH_ROUNDS)
