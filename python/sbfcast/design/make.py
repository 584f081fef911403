# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing a scheme and its weights."""

from typing import Any

import numpy as np

from .. import inputs
from ..schemes import MAX_SEED, SCHEMES
from ..theory.rates import capacity, column_powers, squared, worst_rate
from .covariance import DEFAULT_SOLVER, optimise
from .fixed import fixed_weights, rough_weights
from .kernels import single_threaded
from .model import Design, open_loop_factor
from .problem import Problem

MAX_DRAWS = 10**9
# Rates closer than this ratio differ only by the solver's tolerance. The scheme that is listed
# first then wins, which keeps `auto` from flipping between equals.
TIE = 1e-7
BEAMS = {"beamforming": 1, "alamouti": 2}
# `auto` skips the full search for fixed weights if a short one would lose even with this much
# more power. bench/design_quality.py checks that this never changes the choice.
ROUGH_MARGIN_DB = 1.0


class Candidates:
    """Every scheme's design for one channel matrix. W* and each set of weights are found once."""

    def __init__(
        self,
        channels: Any,
        seed: int = 0,
        *,
        antenna_limit: float | None = None,
        draws: int | None = None,
        solver: str = DEFAULT_SOLVER,
    ) -> None:
        self.seed = inputs.whole_number("the seed", seed, 0, MAX_SEED)
        if draws is not None:
            draws = inputs.whole_number("the number of draws", draws, 1, MAX_DRAWS)
        self.problem = Problem.checked(channels, antenna_limit)
        self.optimum = optimise(self.problem, solver)
        self._draws = draws
        self._antenna_limit = None if antenna_limit is None else self.problem.limit
        self._fixed: dict[tuple[int, bool], np.ndarray] = {}
        self._rough: dict[str, np.ndarray] = {}

    def factor(self, scheme: str, refine: bool = True) -> np.ndarray:
        if scheme in BEAMS:
            key = (BEAMS[scheme], bool(refine))
            if key not in self._fixed:
                self._fixed[key] = fixed_weights(
                    self.problem, self.optimum, key[0], self.seed, refine, self._draws
                )
            return self._fixed[key]
        if scheme == "open-loop":
            return open_loop_factor(self.problem.channels.shape[1])
        factor = self.optimum.factor
        if scheme.endswith("bingham") and self.problem.limit < 1:
            # Bingham weights do not have covariance F F^H, so they may overload an antenna.
            load = self.problem.load(squared(factor) @ column_powers(scheme, factor))
            return factor / np.sqrt(max(load, 1.0))
        return factor

    def rate(self, scheme: str, power_db: float, refine: bool = True) -> float:
        return worst_rate(scheme, self.factor(scheme, refine), self.problem.channels, power_db)

    def _may_reach(self, rate: float, scheme: str, power_db: float) -> bool:
        if scheme not in self._rough:
            self._rough[scheme] = rough_weights(
                self.problem, self.optimum, BEAMS[scheme], self.seed
            )
        boosted = power_db + ROUGH_MARGIN_DB
        return worst_rate(scheme, self._rough[scheme], self.problem.channels, boosted) >= rate

    def best(self, power_db: float, refine: bool = True) -> str:
        rates = {scheme: self.rate(scheme, power_db) for scheme in SCHEMES if scheme not in BEAMS}
        for scheme in ("alamouti", "beamforming"):
            if self._may_reach(max(rates.values()), scheme, power_db):
                rates[scheme] = self.rate(scheme, power_db, refine)
        enough = max(rates.values()) / (1 + TIE)
        return next(scheme for scheme in SCHEMES if rates.get(scheme, -1.0) >= enough)

    def design(self, scheme: str, power_db: float, refine: bool = True) -> Design:
        if scheme == "auto":
            scheme = self.best(power_db, refine)
        return Design(
            scheme=scheme,
            seed=self.seed,
            factor=self.factor(scheme, refine),
            covariance=self.optimum.covariance,
            rank=self.optimum.rank,
            rho_min=self.optimum.rho_min,
            power_db=power_db,
            capacity_bits=capacity(self.optimum.rho_min, power_db),
            rate_bits=self.rate(scheme, power_db, refine),
            upper_bound=self.optimum.upper_bound,
            antenna_limit=self._antenna_limit,
        )


def make_design(
    H: Any,
    scheme: str = "auto",
    power_db: float = 3.0,
    seed: int = 0,
    refine: bool = True,
    *,
    antenna_limit: float | None = None,
    draws: int | None = None,
    solver: str = DEFAULT_SOLVER,
) -> Design:
    """Design transmit weights for known channels. Safe to call from several threads.

    Args:
        H: the channels, users x antennas, with y = H x + n and unit noise.
        scheme: one of `SCHEMES`, or "auto" for the one with the highest worst-user rate.
        power_db: the total transmit power P.
        seed: fixes the stochastic weights, and the search for fixed ones.
        refine: improve fixed weights by local ascent. Without it they are the paper's.
        antenna_limit: the largest share of the mean power on any one antenna, from 1 / N to 1.
        draws: the number of Gaussian randomisations; by default 30 M N, and fewer when M N
            exceeds 8192.
        solver: "interior-point" or "cvxpy".
    """
    inputs.one_of("the scheme", scheme, ("auto", *SCHEMES))
    power_db = inputs.decibels(power_db)
    with single_threaded():
        candidates = Candidates(H, seed, antenna_limit=antenna_limit, draws=draws, solver=solver)
        return candidates.design(scheme, power_db, refine)
