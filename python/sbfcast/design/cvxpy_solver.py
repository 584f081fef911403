# SPDX-License-Identifier: GPL-3.0-or-later
"""The covariance problem through cvxpy: a second opinion on the dedicated solver."""

import warnings

import numpy as np

from ..errors import InputError


def solve(
    directions: np.ndarray, demands: np.ndarray, limit: float, gap: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return W up to scale, and the multipliers of the users and of the antenna limits."""
    try:
        import cvxpy as cp
    except ImportError as error:
        raise InputError(
            f"cvxpy does not import ({error}); install it, or use the default solver"
        ) from error

    users, antennas = directions.shape
    # cvxpy cannot take the real part of a 1 x 1 Hermitian variable.
    covariance = cp.Variable((antennas, antennas), hermitian=antennas > 1)
    power = cp.Variable()
    entries = cp.vec(covariance, order="C")
    outer = (directions[:, :, None] * directions.conj()[:, None, :]).reshape(users, -1)
    diagonal = cp.real(np.eye(antennas**2, dtype=complex)[:: antennas + 1] @ entries)
    served = cp.real(outer @ entries) >= demands
    capped = diagonal <= limit * power
    constraints = [covariance >> 0, served, cp.sum(diagonal) <= power]
    problem = cp.Problem(cp.Minimize(power), constraints + [capped] * (limit < 1))
    with warnings.catch_warnings():
        # The caller measures the accuracy itself, against the dual bound.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=cp.SCS, eps=gap / 10, max_iters=20_000)
        except cp.SolverError as error:
            raise InputError(f"cvxpy failed ({error}); use the default solver") from error
    if covariance.value is None:
        raise InputError(f"cvxpy ended as '{problem.status}'; use the default solver")
    prices = np.atleast_1d(capped.dual_value) if limit < 1 else np.zeros(antennas)
    return covariance.value.astype(complex), np.atleast_1d(served.dual_value), prices
