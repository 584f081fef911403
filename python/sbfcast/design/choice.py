# SPDX-License-Identifier: GPL-3.0-or-later
"""What flat and banded designs share: the caller's options, and the rules for choosing."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import inputs
from ..errors import InputError
from ..schemes import LAWS, MAX_SEED, OPEN_LOOP, SCHEMES
from ..theory.rates import column_powers, squared
from .codebook import checked_size
from .covariance import DEFAULT_SOLVER
from .model import Design, open_loop_factor

MAX_DRAWS = 10**9
# Rates closer than this ratio differ only by the solver's tolerance. The scheme that is listed
# first then wins, which keeps `auto` from flipping between equals.
TIE = 1e-7
BEAMS = {law.name: law.beams for law in LAWS.values() if law.draw == "fixed"}
# Gaussian and elliptic weights give each user the mean gain that orthogonal ones give, with more
# spread. They never have the highest rate, so `auto` does not work theirs out.
CONTENDERS = [
    law.name for law in LAWS.values() if law.draw not in ("fixed", "gaussian", "elliptic")
]


@dataclass
class Options:
    """The arguments of `make_design` that say how to search."""

    seed: int = 0
    antenna_limit: float | None = None
    draws: int | None = None
    solver: str = DEFAULT_SOLVER
    codebook_size: int | None = None
    start: Design | None = None

    def __post_init__(self) -> None:
        self.seed = inputs.whole_number("the seed", self.seed, 0, MAX_SEED)
        if self.draws is not None:
            self.draws = inputs.whole_number("the number of draws", self.draws, 1, MAX_DRAWS)
        self.codebook_size = checked_size(self.codebook_size)
        if not isinstance(self.start, Design | None):
            raise InputError(f"start must be a Design, not {type(self.start).__name__}")

    def usable_start(self, antennas: int, banded: bool) -> Design | None:
        start = self.start
        return start if start and (start.antennas, start.banded) == (antennas, banded) else None


def first_of_the_best(rates: Mapping[str, float]) -> str:
    enough = max(rates.values()) / (1 + TIE)
    return next(scheme for scheme in SCHEMES if rates.get(scheme, -1.0) >= enough)


def within_limit(scheme: str, factors: np.ndarray, limit: float, slack: float = 0.0) -> np.ndarray:
    """The factors, turned down in each band where an antenna would carry more than `limit`."""
    if limit == 1:
        return factors
    bands = factors.reshape(-1, *factors.shape[-2:])
    peaks = np.array([(squared(F) @ column_powers(scheme, F)).max() for F in bands])
    loads = np.where(peaks > limit * (1 + slack), peaks / limit, 1.0)
    return (bands / np.sqrt(loads)[:, None, None]).reshape(factors.shape)


def stochastic_factors(scheme: str, roots: np.ndarray, limit: float) -> np.ndarray:
    """F for a scheme that needs no search, from a root of W* or from one for each band."""
    if scheme == OPEN_LOOP:
        return np.tile(open_loop_factor(roots.shape[-2]), (*roots.shape[:-2], 1, 1))
    # Bingham weights do not have covariance F F^H, so they may overload an antenna.
    return within_limit(scheme, roots, limit) if LAWS[scheme].draw == "bingham" else roots
