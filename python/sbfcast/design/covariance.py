# SPDX-License-Identifier: GPL-3.0-or-later
"""The capacity-achieving covariance W*, with a certificate of how near the optimum it is."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import inputs
from ..theory.rates import squared
from . import cvxpy_solver
from .kernels import kernels, single_threaded
from .problem import Problem
from .working_set import Solution, Solver, solve_by_working_set

log = logging.getLogger(__name__)

PROMISED_GAP = 1e-6
# An eigenvalue under RANK_THRESHOLD of the largest does not count towards the rank, unless
# leaving it out would cost the worst user more than TRUNCATION_LOSS of its gain.
RANK_THRESHOLD = 1e-4
TRUNCATION_LOSS = 1e-4


def _interior_point(
    directions: np.ndarray, demands: np.ndarray, limit: float, gap: float
) -> Solution:
    return kernels().solve_covariance(directions, demands, limit, gap)


SOLVERS: dict[str, Solver] = {"interior-point": _interior_point, "cvxpy": cvxpy_solver.solve}
DEFAULT_SOLVER = "interior-point"


@dataclass(frozen=True, eq=False)
class Optimum:
    """The solution of the max-min covariance problem.

    Attributes:
        covariance: W*, N x N.
        rho_min: the worst user's gain h W* h^H.
        upper_bound: a gain that no covariance exceeds for all users.
        factor: F, N x rank, with F F^H = W* but for negligible eigenvalues.
        user_weights: the y, summing to 1, that prove the bound. Without an antenna limit it is
            the largest eigenvalue of H^H diag(y) H.
    """

    covariance: np.ndarray = field(repr=False)
    rho_min: float
    upper_bound: float
    rank: int
    factor: np.ndarray = field(repr=False)
    user_weights: np.ndarray = field(repr=False)


def _dual_bound(
    problem: Problem, multipliers: np.ndarray, prices: np.ndarray
) -> tuple[float, np.ndarray]:
    """lambda_max(H^H diag(y) H - diag(v)) + limit sum(v), which holds for any y and v >= 0."""
    strengths = squared(problem.channels).sum(axis=1)
    weights = np.maximum(multipliers, 0) * (strengths.min() / strengths)
    prices = np.maximum(prices, 0) * (strengths.min() / weights.sum())
    weights /= weights.sum()
    matrix = (problem.channels.conj().T * weights) @ problem.channels - np.diag(prices)
    return float(np.linalg.eigvalsh(matrix)[-1] + problem.limit * prices.sum()), weights


def _principal_columns(covariance: np.ndarray) -> np.ndarray:
    """A square root in orthogonal columns, strongest first."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]


def optimise(
    problem: Problem, solver: str = DEFAULT_SOLVER, guess: np.ndarray | None = None
) -> Optimum:
    method = SOLVERS[inputs.one_of("the solver", solver, tuple(SOLVERS))]
    covariance, multipliers, prices = solve_by_working_set(problem, method, guess)
    upper_bound, weights = _dual_bound(problem, multipliers, prices)
    root = problem.at_full_power(_principal_columns(covariance))
    # Entry k is the worst gain from the first k + 1 columns.
    kept = squared(problem.channels @ root).cumsum(axis=1).min(axis=0)
    rho_min = float(kept[-1])
    eigenvalues = squared(root).sum(axis=0)
    rank = max(
        np.count_nonzero(eigenvalues > RANK_THRESHOLD * eigenvalues[0]),
        np.count_nonzero(kept < (1 - TRUNCATION_LOSS) * rho_min) + 1,
    )
    if not rho_min >= (1 - PROMISED_GAP) * upper_bound:
        log.warning(
            "the %s solver stopped %.1e below its dual bound", solver, 1 - rho_min / upper_bound
        )
    return Optimum(
        covariance=root @ root.conj().T,
        rho_min=rho_min,
        # Where the two agree to the last bits, rounding may have put them in either order.
        upper_bound=upper_bound * (1 + 1e-13),
        rank=int(rank),
        factor=problem.at_full_power(root[:, :rank]),
        user_weights=weights,
    )


def max_min_covariance(
    H: Any, *, antenna_limit: float | None = None, solver: str = DEFAULT_SOLVER
) -> Optimum:
    """Find the W >= 0 of unit trace that maximises the worst user's gain h W h^H.

    Args:
        H: the channels, users x antennas, with y = H x.
        antenna_limit: the largest share of the power on any one antenna, from 1 / N to 1.
        solver: "interior-point" or "cvxpy".
    """
    problem = Problem.checked(H, antenna_limit)
    with single_threaded():
        return optimise(problem, solver)
