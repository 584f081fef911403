# SPDX-License-Identifier: GPL-3.0-or-later
"""Many users, solved a few at a time.

A solver's step costs the cube of the number of users, yet no more than N^2 of them need bind. So
it gets a working set, which changes until nobody outside is worse off than the worst inside.
"""

from collections.abc import Callable

import numpy as np

from ..theory.rates import squared
from .problem import Problem

# Tight enough that eigenvalues which should be zero end far below the threshold of the rank.
TARGET_GAP = 1e-8
# Enough to tell which users bind, in half the steps.
SCREENING_GAP = 1e-3
# A user this far above the worst is unlikely to bind in the next round.
ROOM = 0.05
# With no more users than this, even a good guess of who binds saves nothing.
FEW_USERS = 32
# Of two unit rows with |a b^H|^2 above this, serving one nearly serves the other.
ALIKE = 0.99

# W up to scale, and the multipliers of the users and of the antenna limits.
Solution = tuple[np.ndarray, np.ndarray, np.ndarray]
# Takes a problem's directions, demands and limit, and the relative gap to reach.
Solver = Callable[[np.ndarray, np.ndarray, float, float], Solution]


def _varied(directions: np.ndarray, queue: np.ndarray, fewest: int, most: int) -> np.ndarray:
    """Users from the head of the queue, passing over those who are like one ahead of them.

    Otherwise duplicates, or neighbours in a line-of-sight channel, would fill the working set.
    """
    tail = queue[most:]
    pool = np.concatenate([queue[:most], tail[:: 1 + len(tail) // most]])
    rows = directions[pool].astype(np.complex64)
    repeats = np.tril(squared(rows @ rows.conj().T) > ALIKE, -1).any(axis=1)
    chosen = pool[~repeats][:most]
    spare = pool[repeats]
    wanted = min(fewest - len(chosen), len(spare))
    if wanted <= 0:
        return chosen
    return np.concatenate([chosen, spare[np.arange(wanted) * len(spare) // wanted]])


def _served(problem: Problem, covariance: np.ndarray) -> np.ndarray:
    """Each user's gain over its demand."""
    directions = problem.directions
    return ((directions @ covariance) * directions.conj()).real.sum(axis=1) / problem.demands


def _likely_to_bind(problem: Problem, guess: np.ndarray) -> np.ndarray:
    """The users who are worst served by the optimum of a problem like this one.

    About r^2 users bind at rank r. The channels' drift has spread their gains, and any user who
    is not far above their middle may be the next.
    """
    served = _served(problem, guess)
    rank = np.linalg.matrix_rank(guess, 1e-4 * guess.trace().real, hermitian=True)
    middle = np.sort(served)[min(rank**2, len(served)) // 2]
    return np.flatnonzero(served <= middle + ROOM * abs(middle) + 2 * (middle - served.min()))


def solve_by_working_set(
    problem: Problem, solver: Solver, guess: np.ndarray | None = None
) -> Solution:
    """`guess` is a covariance near the optimum. It only saves time."""
    directions, demands = problem.directions, problem.demands
    users, antennas = directions.shape
    batch = max(32, 6 * antennas)
    if users <= (FEW_USERS if guess is not None else 2 * batch):
        return solver(directions, demands, problem.limit, TARGET_GAP)

    working = _likely_to_bind(problem, guess) if guess is not None else np.arange(users)
    gap, record = TARGET_GAP, 0.0
    if guess is None or len(working) > max(2 * batch, min(users // 2, antennas**2)):
        working = _varied(directions, np.argsort(-demands, kind="stable"), batch, 2 * batch)
        gap = SCREENING_GAP
    while True:
        covariance, multipliers, prices = solver(
            directions[working], demands[working], problem.limit, gap
        )
        served = _served(problem, covariance)
        level = served[working].min()
        failed = int(np.count_nonzero(served < (1 - TARGET_GAP) * level))
        if gap == TARGET_GAP and not failed:
            return covariance, np.bincount(working, multipliers, users), prices
        if failed <= len(working) // 16 or served.min() > (1 - SCREENING_GAP) * level:
            gap = TARGET_GAP

        # Users with room to spare leave, but only while the power rises, which rules out a cycle.
        power = problem.load(covariance.diagonal().real) / level
        if power > (1 + SCREENING_GAP) * record:
            working = working[served[working] < (1 + ROOM) * level]
        record = max(record, power)

        # Those who nearly fail may join too, since they are the next to bind.
        served[working] = np.inf
        queue = np.argsort(served, kind="stable")[: min(2 * failed + 8, users - len(working))]
        joining = _varied(directions, queue, batch // 2, max(batch, len(working) // 2))
        working = np.concatenate([working, joining])
