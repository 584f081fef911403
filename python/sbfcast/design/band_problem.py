# SPDX-License-Identifier: GPL-3.0-or-later
"""The wideband problem: maximise the worst user's mean rate, with a covariance for each band.

    max over W_b of  min over m of  R_m,    R_m = mean over s of log2(1 + P h_ms W_b(s) h_ms^H)

with W_b >= 0, tr W_b <= 1 and each diagonal entry at most the antenna limit. It is concave. The
search of search.py climbs it in the factors F_b of W_b = F_b F_b^H, and a dual bound then proves
how near the optimum it came, however it got there.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..theory.rates import squared
from ..wideband import Response, band_of
from .search import Stages, UserChannels, climb

# The bound exceeds the rate by at most this share of it, or else a warning says by how much.
PROMISED_GAP = 1e-3
# ROUGH comes within about 0.001 bit of the optimum, and EXACT within 0.0001.
ROUGH: Stages = ((5, 15), (10, 20), (20, 20), (50, 20), (100, 15))
EXACT: Stages = (*ROUGH, (200, 60), (200, 60), (500, 60), (500, 60))
# These steps bring the bound from about 1e-3 of the rate to 2e-4.
TIGHTENING = 15
# The weakest columns do not count towards the rank while they bring less than this share.
TRUNCATION_LOSS = 1e-4
# An antenna within this share of its limit is taken to be held there.
SATURATED = 1e-2


@dataclass(frozen=True, eq=False)
class BandOptimum:
    """`factors` is B x N x r. The optimum for these bands lies between the two rates."""

    factors: np.ndarray = field(repr=False)
    rate_bits: float
    bound_bits: float


def principal_columns(factors: np.ndarray) -> np.ndarray:
    """Factors of the same covariances in orthogonal columns, strongest first."""
    vectors, values, _ = np.linalg.svd(factors, full_matrices=False)
    return vectors * values[:, None, :]


def _earned(gradients: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The diagonal of each G_b W_b."""
    return ((gradients @ factors) * factors.conj()).real.sum(axis=2)


class BandProblem:
    """A response cut into bands. Only those that hold a frequency are solved for."""

    def __init__(self, response: Response, bands: int | None, limit: float) -> None:
        """With None for `bands`, each frequency has a band of its own."""
        count = len(response.frequencies)
        places = np.arange(count) if bands is None else band_of(response.frequencies, bands)
        self.held, index = np.unique(places, return_inverse=True)
        self.bands = count if bands is None else bands
        self.user_channels = UserChannels(
            response.values.transpose(0, 2, 1), bands=index, limit=limit
        )
        self._firsts = np.searchsorted(index, np.arange(len(self.held)))

    def in_every_band(self, held: np.ndarray) -> np.ndarray:
        """A band that holds no frequency takes after the nearest one that does."""
        return held[np.abs(np.arange(self.bands)[:, None] - self.held).argmin(axis=1)]

    def snrs(self, factors: np.ndarray, power_db: float) -> np.ndarray:
        """P |h f|^2 for each column f, as frequencies x users x columns."""
        by_frequency = self.user_channels.channels.transpose(1, 0, 2)
        return 10 ** (power_db / 10) * squared(by_frequency @ factors[self.user_channels.bands])

    def worst_rate(self, factors: np.ndarray, power_db: float) -> float:
        """Under an ideal code with the covariances F F^H."""
        nats = np.log1p(self.snrs(factors, power_db).sum(axis=2)).mean(axis=0)
        return float(nats.min()) / math.log(2)

    def at_full_power(self, factors: np.ndarray) -> np.ndarray:
        powers = squared(factors).sum(axis=-1, keepdims=True)
        total, peak = powers.sum(axis=-2, keepdims=True), powers.max(axis=-2, keepdims=True)
        return factors / np.sqrt(np.maximum(total, peak / self.user_channels.limit))

    def _band_sums(self, weights: np.ndarray) -> np.ndarray:
        """For each band, the sum of weight h^H h over its vectors. `weights` is S x M."""
        by_frequency = self.user_channels.channels.transpose(1, 0, 2)
        weighted = by_frequency.conj().transpose(0, 2, 1) * weights[:, None, :]
        return np.add.reduceat(weighted @ by_frequency, self._firsts)

    def _gradients(
        self, factors: np.ndarray, shares: np.ndarray, power_db: float
    ) -> tuple[float, np.ndarray]:
        """sum_m y_m R_m in nats at W_b = F_b F_b^H, and its gradient G_b for each band."""
        snrs = self.snrs(factors, power_db).sum(axis=2)
        slopes = 10 ** (power_db / 10) * shares / (1 + snrs) / len(snrs)
        return float(np.log1p(snrs).mean(axis=0) @ shares), self._band_sums(slopes)

    def bound(self, factors: np.ndarray, shares: np.ndarray, power_db: float, steps: int) -> float:
        """A rate that no covariances exceed, from any factors and any shares y that sum to 1.

        The worst rate is at most sum_m y_m R_m, which is concave and so lies under its tangent at
        any W_b. With G_b for its gradient, no covariance climbs that tangent by more than

            lambda_max(G_b - diag(v)) + limit sum(v) - tr(G_b W_b),    for any prices v >= 0.

        That is least where F_b holds top eigenvectors, so `steps` of power iteration tighten it.
        """
        identity = np.eye(factors.shape[1])
        value, gradients = self._gradients(factors, shares, power_db)
        prices = self._antenna_prices(_earned(gradients, factors), squared(factors).sum(axis=2))
        # The shift makes G_b - diag(v) positive definite, and moves no eigenvector.
        shift = prices.max(axis=1, keepdims=True) + 1e-9 * np.abs(gradients).max()
        least = math.inf
        for step in range(steps + 1):
            if step:
                factors = (gradients + (shift - prices)[:, :, None] * identity) @ factors
                factors /= np.abs(factors).max(axis=(1, 2), keepdims=True)
                factors /= np.linalg.norm(factors, axis=(1, 2), keepdims=True)
                value, gradients = self._gradients(factors, shares, power_db)
            if step in (0, steps):
                tops = np.linalg.eigvalsh(gradients - prices[:, :, None] * identity)[:, -1]
                reach = np.maximum(tops, 0).sum() + self.user_channels.limit * prices.sum()
                least = min(least, value + reach - _earned(gradients, factors).sum())
        return float(least) / math.log(2)

    def _antenna_prices(self, earned: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """At the optimum G F = (mu + diag(v)) F, with v = 0 on each antenna under its limit."""
        limit = self.user_channels.limit
        if limit == 1:
            return np.zeros_like(powers)
        free = powers < (1 - SATURATED) * limit
        yields = earned / np.where(free, 1, powers)
        spare = (powers * free).sum(axis=1)
        # Where nearly all the power is on saturated antennas, the least of their yields is mu.
        mu = np.where(free, np.inf, yields).min(axis=1)
        np.divide((earned * free).sum(axis=1), spare, out=mu, where=spare > SATURATED)
        return np.where(free, 0, np.maximum(yields - mu[:, None], 0))

    def cold_start(self) -> np.ndarray:
        """Random columns that lean towards the users, enough of them for the optimum's rank.

        A Hermitian r x r matrix has r^2 parameters, so some optimum has r^2 no larger than the
        number of gains and powers that it must keep.
        """
        channels = self.user_channels.channels
        users, _, antennas = channels.shape
        kept = users * np.bincount(self.user_channels.bands).max() + antennas * (
            self.user_channels.limit < 1
        )
        pairs = -(-min(antennas, math.isqrt(kept) + 1) // 2)
        strengths = squared(channels).sum(axis=(1, 2))
        sums = self._band_sums(np.broadcast_to(1 / strengths, channels.shape[1::-1]))
        sums /= np.einsum("bnn->b", sums).real.max()
        normal = np.random.default_rng(0).standard_normal((antennas, 4 * pairs)).view(complex)
        # The small identity keeps a band in which nobody hears anything from being zero.
        return np.linalg.cholesky(sums + 1e-9 * np.eye(antennas)) @ normal

    def solve(
        self, power_db: float, start: np.ndarray, stages: Stages, tightening: int | None = None
    ) -> BandOptimum:
        """`tightening` is the number of steps for the bound. With None there is no bound."""
        (factors,), (shares,) = climb(
            self.user_channels, power_db, start[None], start.shape[2], stages
        )
        factors = self.at_full_power(factors)
        rate, bound = self.worst_rate(factors, power_db), math.inf
        if tightening is not None:
            bound = self.bound(factors, shares / shares.sum(), power_db, tightening)
        # Where the two agree to the last bits, rounding may have put them in either order.
        return BandOptimum(factors, rate, max(bound, rate))

    def certified(self, power_db: float) -> BandOptimum:
        """Tries again, more slowly, while the bound is further off than promised."""
        found = self.solve(power_db, self.cold_start(), EXACT, TIGHTENING)
        for patience in (2, 5):
            if found.bound_bits <= (1 + PROMISED_GAP) * found.rate_bits:
                break
            stages = sorted((sharpness, patience * steps) for sharpness, steps in [*EXACT] * 2)
            again = self.solve(power_db, self.cold_start(), stages, patience * TIGHTENING)
            best = max(found, again, key=lambda optimum: optimum.rate_bits)
            found = replace(best, bound_bits=min(found.bound_bits, again.bound_bits))
        return found

    def truncated(self, factors: np.ndarray, power_db: float) -> np.ndarray:
        """In orthogonal columns, strongest first, and no more of them than the rate needs."""
        enough = (1 - TRUNCATION_LOSS) * self.worst_rate(factors, power_db)
        columns = principal_columns(factors)
        for rank in range(1, columns.shape[2]):
            kept = self.at_full_power(columns[:, :, :rank])
            if self.worst_rate(kept, power_db) >= enough:
                return kept
        return columns
