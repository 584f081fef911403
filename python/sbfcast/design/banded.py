# SPDX-License-Identifier: GPL-3.0-or-later
"""Every scheme's design for a wideband channel. Unlike a flat one's, W* depends on the power."""

import logging
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import inputs
from ..errors import InputError
from ..schemes import CODEBOOK, LAWS, OPEN_LOOP
from ..theory.rates import squared
from ..theory.users import wideband_rates
from ..wideband import MAX_BANDS, Response, band_of
from ..wideband.response import even_grid
from ..wideband.skew import undoing_skew
from . import band_weights
from .band_problem import EXACT, PROMISED_GAP, ROUGH, BandOptimum, BandProblem, principal_columns
from .checks import TOLERANCE
from .choice import BEAMS, CONTENDERS, Options, first_of_the_best, stochastic_factors, within_limit
from .codebook import (
    SLIP_DB,
    choose_codebook,
    equivalent_snr_db,
    estimation_loss_db,
    gap_db,
    prefer_even_gains,
)
from .covariance import DEFAULT_SOLVER
from .model import Design
from .own import OwnScheme
from .problem import checked_limit
from .search import WARM, search

log = logging.getLogger(__name__)

# A receiver smooths its estimate only within a band, so more bands are not free. The default is
# the first of these that comes this close to the capacity, or else the last.
BAND_COUNTS = (1, 2, 4, 8, 13, 26)
CLOSE_DB = 0.06
# Twice as many again cost the receiver 0.05 dB more (bench/link/ofdm_sensitivity.py), so they are
# taken only where the last is this far from the capacity, as under long echoes.
MOST_BANDS, FAR_DB = 52, 0.1
# After a warm start the capacity is estimated by these few steps from the design's own weights.
# The result is a rate that can be reached, but it has no dual bound.
FOLLOWED = ((10, 10), (20, 10))
# `auto` tries one beam only where the pair's second has less than this share of the power.
SILENT_BEAM = 0.02
SEARCHED = (*BEAMS, CODEBOOK)


def flat_gain(rate_bits: float, power_db: float) -> float:
    """The gain of the flat channel whose capacity is this rate."""
    return 10 ** ((equivalent_snr_db(rate_bits) - power_db) / 10)


@dataclass(frozen=True)
class _Optima:
    """At one power: the capacity, the bands chosen, and a root of W* in each that is held."""

    capacity: BandOptimum
    problem: BandProblem
    roots: np.ndarray


class BandedCandidates:
    """What `make.Candidates` is for a flat channel. Each result is found once for each power."""

    def __init__(self, response: Response, options: Options, bands: int | None = None) -> None:
        if options.solver != DEFAULT_SOLVER:
            raise InputError("OFDM has one solver, which proves its own result; leave out --solver")
        if bands is not None:
            bands = inputs.whole_number("the number of bands", bands, 1, MAX_BANDS)
        self.response = response.occupied()
        if self.response is not response:
            # A user may be heard only outside the waveform.
            Response.checked(self.response)
        self._start = options.usable_start(response.antennas, banded=True)
        self._advances = undoing_skew(self.response, self._start.advances if self._start else ())
        self._as_given = self.response
        self.response = self.response.advanced(self._advances)
        self._options, self._bands = options, bands
        self._limit = checked_limit(options.antenna_limit, response.antennas)
        self._optima: dict[float, _Optima] = {}
        self._factors: dict[tuple[str, float, bool], np.ndarray] = {}
        self._rates: dict[tuple[str, float, bool], float] = {}

    @cached_property
    def _by_subcarrier(self) -> BandProblem:
        return BandProblem(self.response, None, self._limit)

    def _fewest_bands(
        self, capacity_bits: float, power_db: float
    ) -> tuple[BandProblem, np.ndarray]:
        """By bisection, since more bands do no worse. Returns their rough optimum too."""
        counts = list(BAND_COUNTS if self._bands is None else [self._bands])
        chosen = None
        while counts:
            middle = len(counts) // 2
            problem = BandProblem(self.response, counts[middle], self._limit)
            rough = problem.solve(power_db, problem.cold_start(), ROUGH)
            if gap_db(capacity_bits, rough.rate_bits) <= CLOSE_DB:
                chosen, counts = (problem, rough.factors), counts[:middle]
            else:
                counts = counts[middle + 1 :]
        if chosen:
            return chosen
        resolved = self._bands is None and len(self.response.frequencies) >= MOST_BANDS
        if resolved and gap_db(capacity_bits, rough.rate_bits) > FAR_DB:
            problem = BandProblem(self.response, MOST_BANDS, self._limit)
            rough = problem.solve(power_db, problem.cold_start(), ROUGH)
        return problem, rough.factors

    def _at(self, power_db: float) -> _Optima:
        if power_db not in self._optima:
            capacity = self._by_subcarrier.certified(power_db)
            gap = capacity.bound_bits / capacity.rate_bits - 1
            if gap > PROMISED_GAP:
                log.warning("the wideband capacity stopped %.1e below its dual bound", gap)
            problem, rough = self._fewest_bands(capacity.rate_bits, power_db)
            optimum = problem.solve(power_db, rough, EXACT[len(ROUGH) - 2 :])
            roots = problem.truncated(optimum.factors, power_db)
            self._optima[power_db] = _Optima(capacity, problem, roots)
        return self._optima[power_db]

    def gain_and_rank(self, power_db: float) -> tuple[float, int]:
        """rho_min, and the rank of W*."""
        optima = self._at(power_db)
        return flat_gain(optima.capacity.rate_bits, power_db), optima.roots.shape[2]

    def open_loop_bound(self, power_db: float) -> float:
        """The rate of an ideal code with the covariance I / N."""
        snrs = 10 ** (power_db / 10) * squared(self.response.values).mean(axis=1)
        return float(np.log1p(snrs).mean(axis=1).min()) / math.log(2)

    def _codebook(self, power_db: float) -> np.ndarray:
        optima, size = self._at(power_db), self._options.codebook_size
        problem, most_bits = optima.problem, optima.problem.worst_rate(optima.roots, power_db)
        pair = self._held_factors("alamouti", power_db, True)
        pair_bits = problem.worst_rate(pair, power_db)

        def pays(rate_bits: float, size: int) -> bool:
            """The receiver estimates each further pair once in every band."""
            cost_db = estimation_loss_db(size) - estimation_loss_db(1)
            return gap_db(rate_bits, pair_bits) > problem.bands * cost_db

        if size == 1 or (size is None and not pays(most_bits, 2)):
            return pair
        found = choose_codebook(
            problem.user_channels, power_db, list(optima.roots), most_bits, self._options.seed, size
        )
        return found.factors if size or pays(found.rate_bits, found.factors.shape[2] // 2) else pair

    def _find(self, scheme: str, power_db: float, refine: bool) -> np.ndarray:
        optima, seed = self._at(power_db), self._options.seed
        problem, roots = optima.problem, optima.roots
        if scheme == CODEBOOK:
            return self._codebook(power_db)
        if scheme in BEAMS and refine:
            return band_weights.searched(problem, roots, BEAMS[scheme], power_db, seed)
        if scheme in BEAMS:
            draws = self._options.draws
            return band_weights.randomised(problem, roots, BEAMS[scheme], power_db, seed, draws)
        return stochastic_factors(scheme, roots, self._limit)

    def _held_factors(self, scheme: str, power_db: float, refine: bool) -> np.ndarray:
        key = (scheme, power_db, refine or scheme not in BEAMS)
        if key not in self._factors:
            self._factors[key] = self._find(*key)
        return self._factors[key]

    def _worst_rate(
        self, scheme: str, problem: BandProblem, held: np.ndarray, power_db: float
    ) -> float:
        factors = problem.in_every_band(held)
        return float(wideband_rates(scheme, factors, self.response, power_db).min())

    def rate(self, scheme: str, power_db: float, refine: bool = True) -> float:
        key = (scheme, power_db, refine or scheme not in BEAMS)
        if key not in self._rates:
            problem = self._at(power_db).problem
            self._rates[key] = self._worst_rate(scheme, problem, self._held_factors(*key), power_db)
        return self._rates[key]

    def best(self, power_db: float, refine: bool = True) -> str:
        pair = principal_columns(self._held_factors("alamouti", power_db, refine))
        single = squared(pair[:, :, 1:]).sum() < SILENT_BEAM * len(pair)
        fixed = [scheme for scheme, beams in BEAMS.items() if beams == 2 or single or not refine]
        tried = (*fixed, *CONTENDERS)
        return first_of_the_best({scheme: self.rate(scheme, power_db, refine) for scheme in tried})

    def _published(
        self, scheme: str, power_db: float, held: np.ndarray, rate_bits: float, optima: _Optima
    ) -> Design:
        factors, roots = map(optima.problem.in_every_band, (held, optima.roots))
        if scheme != OPEN_LOOP:
            together = LAWS[scheme].beams if scheme in SEARCHED else 1
            factors = band_weights.aligned(factors, together)
        covariances = roots @ roots.conj().swapaxes(1, 2)
        if scheme == OPEN_LOOP and self._bands is None:
            # Its bands would be alike, and a receiver would still estimate each on its own.
            factors, covariances = factors[:1], covariances.mean(axis=0, keepdims=True)
        # The design is a covariance too, and may be the better by the search's tolerance.
        capacity_bits = max(optima.capacity.rate_bits, rate_bits)
        bound_bits = max(optima.capacity.bound_bits, capacity_bits)
        return Design(
            scheme=scheme,
            seed=self._options.seed,
            factor=factors,
            covariance=covariances,
            rank=min(roots.shape[1:]),
            rho_min=flat_gain(capacity_bits, power_db),
            power_db=power_db,
            capacity_bits=capacity_bits,
            rate_bits=rate_bits,
            upper_bound=flat_gain(bound_bits, power_db) if bound_bits < math.inf else None,
            antenna_limit=None if self._options.antenna_limit is None else self._limit,
            advances=() if scheme == OPEN_LOOP else self._advances,
        )

    def _can_follow(self, start: Design, scheme: str, refine: bool) -> bool:
        if self._bands not in (None, start.bands) or scheme not in ("auto", start.scheme):
            return False
        if start.advances != self._advances:
            return False
        if start.scheme == CODEBOOK:
            return self._options.codebook_size in (None, start.factor.shape[-1] // 2)
        if start.scheme in BEAMS:
            return refine
        return scheme != "auto" and scheme != OPEN_LOOP

    def _followed(self, start: Design, power_db: float) -> Design:
        """The start's weights, moved a short way. They stand in for W*, which is not solved for."""
        problem, scheme = BandProblem(self.response, start.bands, self._limit), start.scheme
        beams = LAWS[scheme].beams if scheme in SEARCHED else start.factor.shape[-1]
        user_channels = prefer_even_gains(problem.user_channels, start.rank, start.capacity_bits)
        found = search(user_channels, power_db, start.factor[problem.held], beams, WARM)
        roots, held, rate_bits = found.factors, found.factors, found.rate_bits
        if scheme not in SEARCHED:
            roots = principal_columns(roots)
            held = stochastic_factors(scheme, roots, self._limit)
            rate_bits = self._worst_rate(scheme, problem, held, power_db)
        spread = roots[problem.user_channels.bands]
        capacity = self._by_subcarrier.solve(power_db, spread, FOLLOWED)
        return self._published(scheme, power_db, held, rate_bits, _Optima(capacity, problem, roots))

    def _own(self, scheme: OwnScheme, power_db: float) -> Design:
        """The user's weights, with the figures that a built-in scheme would have beside them."""
        optima = self._at(power_db)
        own = scheme.banded(self._as_given, self._advances, optima.problem, power_db)
        factors = within_limit(own.scheme, own.factor, self._limit, TOLERANCE)
        response = self._as_given.advanced(own.advances)
        rate_bits = float(wideband_rates(own.scheme, factors, response, power_db).min())
        rated = self._published(CONTENDERS[0], power_db, optima.roots, rate_bits, optima)
        return replace(
            rated,
            scheme=own.scheme,
            seed=own.seed or rated.seed,
            factor=factors,
            # The user's bands need not be those of W*. Each takes the one at its centre.
            covariance=rated.covariance[band_of(even_grid(own.bands), rated.bands)],
            advances=own.advances,
            name=scheme.name,
        )

    def design(self, scheme: str | OwnScheme, power_db: float, refine: bool = True) -> Design:
        if isinstance(scheme, OwnScheme):
            return self._own(scheme, power_db)
        start = self._start
        if start and self._can_follow(start, scheme, refine):
            design = self._followed(start, power_db)
            allowed_db = gap_db(start.capacity_bits, start.rate_bits) + SLIP_DB
            if gap_db(design.capacity_bits, design.rate_bits) <= allowed_db:
                return design
        if scheme == "auto":
            scheme = self.best(power_db, refine)
        held = self._held_factors(scheme, power_db, refine)
        rate_bits = self.rate(scheme, power_db, refine)
        return self._published(scheme, power_db, held, rate_bits, self._at(power_db))
