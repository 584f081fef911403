# SPDX-License-Identifier: GPL-3.0-or-later
"""Mean multicast rates over many channel draws, as in the paper's Fig. 1."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..schemes import SCHEMES
from ..theory.rates import capacity, open_loop_bound
from .covariance import DEFAULT_SOLVER
from .kernels import single_threaded
from .make import Candidates

CURVES = ("capacity", "auto", *SCHEMES, "open-loop-bound")


@dataclass(frozen=True)
class MeanRates:
    """The arrays are curves x powers, in bit/s/Hz. One trial has no standard error: it is NaN."""

    users: int
    mean: np.ndarray
    standard_error: np.ndarray
    rank_counts: dict[int, int]
    rho_min: float


def rayleigh_channels(users: int, antennas: int, trials: int, seed: int) -> Iterator[np.ndarray]:
    """Matrices of CN(0, 1) entries. More users extend the same draws, which smooths the curves."""
    for trial in range(trials):
        generator = np.random.default_rng([seed, trial, antennas])
        yield generator.standard_normal((users, 2 * antennas)).view(complex) / np.sqrt(2)


def _rate(candidates: Candidates, curve: str, power_db: float, refine: bool) -> float:
    if curve == "capacity":
        return capacity(candidates.optimum.rho_min, power_db)
    if curve == "open-loop-bound":
        return open_loop_bound(candidates.problem.channels, power_db)
    scheme = candidates.best(power_db, refine) if curve == "auto" else curve
    return candidates.rate(scheme, power_db, refine)


def mean_rates(
    draws_of_channels: Iterable[np.ndarray],
    curves: Sequence[str],
    powers_db: Sequence[float],
    *,
    seed: int = 0,
    refine: bool = True,
    antenna_limit: float | None = None,
    draws: int | None = None,
    solver: str = DEFAULT_SOLVER,
    codebook_size: int | None = None,
) -> MeanRates:
    """The worst user's rate for each of `CURVES` named, averaged over the channel matrices."""
    mean, spread = np.zeros((2, len(curves), len(powers_db)))
    ranks: Counter[int] = Counter()
    total_gain = 0.0
    with single_threaded():
        for count, channels in enumerate(draws_of_channels, 1):
            candidates = Candidates(
                channels,
                seed,
                antenna_limit=antenna_limit,
                draws=draws,
                solver=solver,
                codebook_size=codebook_size,
            )
            rates = np.array([[_rate(candidates, c, p, refine) for p in powers_db] for c in curves])
            # Welford's update, so that memory does not grow with the trials.
            change = rates - mean
            mean += change / count
            spread += change * (rates - mean)
            ranks[candidates.optimum.rank] += 1
            total_gain += candidates.optimum.rho_min
    error = np.sqrt(spread / (count * (count - 1))) if count > 1 else np.full_like(mean, np.nan)
    return MeanRates(len(channels), mean, error, dict(sorted(ranks.items())), total_gain / count)
