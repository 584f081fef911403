# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing a scheme and its weights."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import inputs
from ..errors import InputError
from ..schemes import CODEBOOK, LAWS
from ..theory.rates import capacity, open_loop_bound, worst_rate
from ..waveforms import waveform_named
from ..wideband import Response
from .banded import BandedCandidates
from .checks import TOLERANCE
from .choice import BEAMS, CONTENDERS, Options, first_of_the_best, stochastic_factors, within_limit
from .codebook import SLIP_DB, choose_codebook, estimation_loss_db, gap_db, prefer_even_gains
from .covariance import DEFAULT_SOLVER, optimise
from .fixed import fixed_weights, rough_weights
from .kernels import single_threaded
from .model import Design
from .own import OwnScheme, SchemeLike, as_scheme
from .problem import Problem
from .search import WARM, UserChannels, search

# `auto` skips the full search for fixed weights if a short one would lose even with this much
# more power. bench/figures/design_quality.py checks that this never changes the choice.
ROUGH_MARGIN_DB = 1.0
# Where a pair can come near capacity, the short search finds it almost as well as the full one.
# So its margin is twice its rival's gap to capacity, but at least this.
CLOSE_MARGIN_DB = 0.05
# A searched design with this share of the capacity may be at it, but for the search's tolerance.
NEAR = 0.999
# `auto` follows weights with too few columns to span W* only while they are this near capacity.
# A codebook that spans it is seldom further away.
NARROW_GAP_DB = 0.1


class Candidates:
    """Every scheme's design for one channel matrix. W* and each set of weights are found once."""

    def __init__(self, channels: Any, seed: int = 0, **keywords: Any) -> None:
        """The keywords are those of `Options`."""
        options = Options(seed, **keywords)
        self.seed, self._draws, self._size = options.seed, options.draws, options.codebook_size
        self.problem = Problem.checked(channels, options.antenna_limit)
        self._start = options.usable_start(self.problem.channels.shape[1], banded=False)
        guess = self._start.covariance if self._start else None
        self.optimum = optimise(self.problem, options.solver, guess)
        self._antenna_limit = None if options.antenna_limit is None else self.problem.limit
        self._fixed: dict[tuple[int, bool], np.ndarray] = {}
        self._rough: dict[str, np.ndarray] = {}
        self._searched: dict[tuple[str, float], np.ndarray] = {}
        self._rates: dict[tuple[str, float, bool], float] = {}

    def gain_and_rank(self, power_db: float) -> tuple[float, int]:
        """rho_min, and the rank of W*. On a flat channel neither depends on the power."""
        return self.optimum.rho_min, self.optimum.rank

    def open_loop_bound(self, power_db: float) -> float:
        return open_loop_bound(self.problem.channels, power_db)

    def _follows(self, scheme: str, refine: bool) -> bool:
        """Whether this scheme's weights come from those of the start."""
        start = self._start
        if start is None or start.scheme != scheme:
            return False
        if scheme == CODEBOOK:
            return self._size in (None, start.factor.shape[1] // 2)
        # Weights that span W* need no search.
        return refine and self.optimum.rank > BEAMS.get(scheme, math.inf)

    @cached_property
    def _user_channels(self) -> UserChannels:
        return UserChannels(self.problem.channels, limit=self.problem.limit)

    def _codebook(self, power_db: float) -> np.ndarray:
        if self._size == 1 or (self._size is None and self.optimum.rank <= 2):
            return self.factor("alamouti", power_db)
        most_bits = capacity(self.optimum.rho_min, power_db)
        found = choose_codebook(
            self._user_channels, power_db, [self.optimum.factor], most_bits, self.seed, self._size
        )
        # One pair is the cheapest codebook to receive, so it may win at a slightly lower rate.
        if self._size is None and self._may_reach(found.rate_bits, "alamouti", power_db):
            cost_db = estimation_loss_db(found.factors.shape[2] // 2) - estimation_loss_db(1)
            if gap_db(found.rate_bits, self.rate("alamouti", power_db)) <= cost_db:
                return self.factor("alamouti", power_db)
        return found.factors[0]

    def _follow(self, scheme: str, power_db: float) -> np.ndarray:
        assert self._start
        most_bits = capacity(self.optimum.rho_min, power_db)
        user_channels = prefer_even_gains(self._user_channels, self.optimum.rank, most_bits)
        return search(
            user_channels, power_db, self._start.factors, LAWS[scheme].beams, WARM
        ).factors[0]

    def factor(self, scheme: str, power_db: float, refine: bool = True) -> np.ndarray:
        """F. Only the codebook's depends on the power."""
        follows = self._follows(scheme, refine)
        if follows or scheme == CODEBOOK:
            if (scheme, power_db) not in self._searched:
                find = partial(self._follow, scheme) if follows else self._codebook
                self._searched[scheme, power_db] = find(power_db)
            return self._searched[scheme, power_db]
        if scheme in BEAMS:
            key = (BEAMS[scheme], bool(refine))
            if key not in self._fixed:
                self._fixed[key] = fixed_weights(
                    self.problem, self.optimum, key[0], self.seed, refine, self._draws
                )
            return self._fixed[key]
        return stochastic_factors(scheme, self.optimum.factor, self.problem.limit)

    def rate(self, scheme: str, power_db: float, refine: bool = True) -> float:
        key = (scheme, power_db, refine)
        if key not in self._rates:
            self._rates[key] = worst_rate(
                scheme, self.factor(*key), self.problem.channels, power_db
            )
        return self._rates[key]

    def _may_reach(self, rate: float, scheme: str, power_db: float) -> bool:
        if BEAMS[scheme] >= self.optimum.rank:
            return True
        if scheme not in self._rough:
            self._rough[scheme] = rough_weights(
                self.problem, self.optimum, BEAMS[scheme], self.seed
            )
        margin_db = ROUGH_MARGIN_DB
        if BEAMS[scheme] == 2:
            rival_db = gap_db(capacity(self.optimum.rho_min, power_db), rate)
            margin_db = min(max(CLOSE_MARGIN_DB, 2 * rival_db), margin_db)
        boosted = power_db + margin_db
        return worst_rate(scheme, self._rough[scheme], self.problem.channels, boosted) >= rate

    def _still_serves(self, scheme: str, power_db: float, refine: bool) -> bool:
        """Whether the start, followed to these channels, is as near capacity as it was."""
        start = self._start
        if start is None or not self._follows(start.scheme, refine):
            return False
        most_bits = capacity(self.optimum.rho_min, power_db)
        now_db = gap_db(most_bits, self.rate(start.scheme, power_db, refine))
        allowed_db = gap_db(start.capacity_bits, start.rate_bits) + SLIP_DB
        if scheme == "auto" and start.factor.shape[1] < self.optimum.rank:
            allowed_db = min(allowed_db, NARROW_GAP_DB)
        return now_db <= allowed_db

    def best(self, power_db: float, refine: bool = True) -> str:
        rates = {scheme: self.rate(scheme, power_db) for scheme in CONTENDERS}
        for scheme in sorted(BEAMS, key=BEAMS.__getitem__, reverse=True):
            if self._may_reach(max(rates.values()), scheme, power_db):
                rates[scheme] = self.rate(scheme, power_db, refine)
            # One beam is a pair with a silent second. The best pair is such only at capacity.
            if refine and rates.get(scheme, 0) < NEAR * capacity(self.optimum.rho_min, power_db):
                break
        return first_of_the_best(rates)

    def _published(
        self, scheme: str, factor: np.ndarray, power_db: float, rate_bits: float
    ) -> Design:
        return Design(
            scheme=scheme,
            seed=self.seed,
            factor=factor,
            covariance=self.optimum.covariance,
            rank=self.optimum.rank,
            rho_min=self.optimum.rho_min,
            power_db=power_db,
            capacity_bits=capacity(self.optimum.rho_min, power_db),
            rate_bits=rate_bits,
            upper_bound=self.optimum.upper_bound,
            antenna_limit=self._antenna_limit,
        )

    def _own(self, scheme: OwnScheme, power_db: float) -> Design:
        """The user's weights, with the figures that a built-in scheme would have beside them."""
        own = scheme.flat(self.problem.channels, power_db)
        factor = within_limit(own.scheme, own.factor, self.problem.limit, TOLERANCE)
        rate_bits = worst_rate(own.scheme, factor, self.problem.channels, power_db)
        design = self._published(own.scheme, factor, power_db, rate_bits)
        return replace(design, seed=own.seed or self.seed, name=scheme.name)

    def design(self, scheme: str | OwnScheme, power_db: float, refine: bool = True) -> Design:
        if isinstance(scheme, OwnScheme):
            return self._own(scheme, power_db)
        if self._start and scheme in ("auto", self._start.scheme):
            if self._still_serves(scheme, power_db, refine):
                scheme = self._start.scheme
            else:
                self._start = None
                self._searched.clear()
                self._rates.clear()
        if scheme == "auto":
            scheme = self.best(power_db, refine)
        factor = self.factor(scheme, power_db, refine)
        return self._published(scheme, factor, power_db, self.rate(scheme, power_db, refine))


def candidates_for(
    channels: Any, seed: int = 0, bands: int | None = None, **keywords: Any
) -> Candidates | BandedCandidates:
    """Banded ones for a `Response`, and flat ones for a matrix."""
    if isinstance(channels, Response):
        return BandedCandidates(channels, Options(seed, **keywords), bands)
    return Candidates(channels, seed, **keywords)


def for_waveform(
    H: Any, waveform: str | None, spacing: float | None, frequencies: Any, bands: int | None
) -> Any:
    given = isinstance(H, Response) or any(one is not None for one in (spacing, frequencies, bands))
    wide = given if waveform is None else waveform_named(waveform).wideband
    if wide:
        return Response.checked(H, spacing, frequencies)
    if given or getattr(H, "ndim", 2) == 3:
        raise InputError(
            'subcarriers and bands are for a wideband design; give waveform="ofdm", '
            "or one matrix of users x antennas"
        )
    return H


def make_design(
    H: Any,
    scheme: SchemeLike = "auto",
    power_db: float = 3.0,
    seed: int = 0,
    refine: bool = True,
    *,
    antenna_limit: float | None = None,
    draws: int | None = None,
    solver: str = DEFAULT_SOLVER,
    codebook_size: int | None = None,
    start: Design | None = None,
    waveform: str | None = None,
    spacing: float | None = None,
    frequencies: Any = None,
    bands: int | None = None,
) -> Design:
    """Design transmit weights for known channels. Safe to call from several threads.

    Args:
        H: the channels, users x antennas, with y = H x + n and unit noise. For OFDM it may be
            users x antennas x subcarriers.
        scheme: one of `SCHEMES`, or "auto" for the one with the highest worst-user rate. Or your
            own: a function f(H, power_db) that returns weights as `Design.from_weights` takes
            them, or a `Design`; "FILE.py:FUNCTION"; or a `Design`, to rate it on H.
        power_db: the total transmit power P.
        seed: fixes the stochastic weights, and the search for fixed ones.
        refine: improve fixed weights by local ascent. Without it they are the paper's.
        antenna_limit: the largest share of the mean power on any one antenna, from 1 / N to 1.
        draws: the number of Gaussian randomisations; by default 30 M N, and fewer when M N
            exceeds 8192.
        solver: "interior-point" or "cvxpy".
        codebook_size: the number K of pairs in `sbf-alamouti-codebook`, from 1 to 32; by default
            the one that leaves the real receiver the most SNR.
        start: a design for nearly these channels. Its weights are moved a short way, and `auto`
            keeps its scheme, unless that ends further from capacity than the start was.
        waveform: "single-carrier", or "ofdm" for a design with bands, which maximises the worst
            user's mean rate over the subcarriers. Any of the next three implies "ofdm".
        spacing: the subcarriers are centred on the carrier, this share of the sample rate apart.
            By default they fill the waveform's width.
        frequencies: in place of `spacing`, each one's offset from the carrier in sample rates.
        bands: from 1 to 64; by default the fewest that come close to the capacity.
    """
    chosen = as_scheme(scheme)
    power_db = inputs.decibels(power_db)
    with single_threaded():
        candidates = candidates_for(
            for_waveform(H, waveform, spacing, frequencies, bands),
            seed,
            bands,
            antenna_limit=antenna_limit,
            draws=draws,
            solver=solver,
            codebook_size=codebook_size,
            start=start,
        )
        return candidates.design(chosen, power_db, refine)
