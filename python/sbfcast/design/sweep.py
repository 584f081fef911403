# SPDX-License-Identifier: GPL-3.0-or-later
"""Mean multicast rates over many channel draws, as in the paper's Fig. 1."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..schemes import SCHEMES
from ..theory.rates import capacity
from ..wideband import Response
from ..wideband.paths import rayleigh_paths
from .banded import BandedCandidates
from .covariance import DEFAULT_SOLVER
from .kernels import single_threaded
from .make import Candidates, candidates_for

CURVES = ("capacity", "auto", *SCHEMES, "open-loop-bound")


@dataclass(frozen=True)
class MeanRates:
    """The arrays are curves x powers, in bit/s/Hz. One trial has no standard error: it is NaN.

    `rank_counts` and `rho_min` have an entry for each power, on which a wideband W* depends.
    """

    users: int
    mean: np.ndarray
    standard_error: np.ndarray
    rank_counts: list[dict[int, int]]
    rho_min: list[float]


def rayleigh_channels(users: int, antennas: int, trials: int, seed: int) -> Iterator[np.ndarray]:
    """Matrices of CN(0, 1) entries. More users extend the same draws, which smooths the curves."""
    for trial in range(trials):
        generator = np.random.default_rng([seed, trial, antennas])
        yield generator.standard_normal((users, 2 * antennas)).view(complex) / np.sqrt(2)


def drawn_channels(
    users: int, antennas: int, trials: int, seed: int, delay_spread: float | None
) -> Iterator[np.ndarray | Response]:
    """Flat ones, or with a delay spread, rooms whose every subcarrier has such a matrix."""
    if delay_spread is None:
        return rayleigh_channels(users, antennas, trials, seed)
    seeds = ([seed, trial, antennas] for trial in range(trials))
    return (rayleigh_paths(users, antennas, delay_spread, one).for_design() for one in seeds)


def _rate(
    candidates: Candidates | BandedCandidates, curve: str, power_db: float, refine: bool
) -> float:
    if curve == "capacity":
        return capacity(candidates.gain_and_rank(power_db)[0], power_db)
    if curve == "open-loop-bound":
        return candidates.open_loop_bound(power_db)
    scheme = candidates.best(power_db, refine) if curve == "auto" else curve
    return candidates.rate(scheme, power_db, refine)


def mean_rates(
    draws_of_channels: Iterable[np.ndarray | Response],
    curves: Sequence[str],
    powers_db: Sequence[float],
    *,
    seed: int = 0,
    refine: bool = True,
    antenna_limit: float | None = None,
    draws: int | None = None,
    solver: str = DEFAULT_SOLVER,
    codebook_size: int | None = None,
    bands: int | None = None,
) -> MeanRates:
    """The worst user's rate for each of `CURVES` named, averaged over the channel matrices."""
    mean, spread = np.zeros((2, len(curves), len(powers_db)))
    ranks: list[Counter[int]] = [Counter() for _ in powers_db]
    total_gains = np.zeros(len(powers_db))
    with single_threaded():
        for count, channels in enumerate(draws_of_channels, 1):
            candidates = candidates_for(
                channels,
                seed,
                bands,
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
            for at, power_db in enumerate(powers_db):
                gain, rank = candidates.gain_and_rank(power_db)
                ranks[at][rank] += 1
                total_gains[at] += gain
    error = np.sqrt(spread / (count * (count - 1))) if count > 1 else np.full_like(mean, np.nan)
    in_order = [dict(sorted(counts.items())) for counts in ranks]
    return MeanRates(len(channels), mean, error, in_order, (total_gains / count).tolist())
