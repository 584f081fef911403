# SPDX-License-Identifier: GPL-3.0-or-later
"""The one local search behind fixed beams, codebooks and designs with bands.

Each user m is a weighted set of channel vectors h_ms: one vector, its subcarriers, or draws from
what is known of it. A design has, for each band, K entries B_k of unit power, each with `beams`
columns: one beam, an Alamouti pair, or the root of a whole covariance. The search maximises

    min over m of  sum over s of  weight_ms  mean over k of  log2(1 + P |h_ms B_k|^2)

Designs go in and out as B x N x (beams K) arrays: for each band, F = [B_1 ... B_K] / sqrt(K).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..theory.rates import codebook_rates, squared
from .kernels import kernels

# (sharpness, most steps) for each stage; python/maths/search.h has the method. Ten times the steps
# of COLD gain about 0.002 bit on Rayleigh channels.
Stages = Sequence[tuple[float, int]]
COLD: Stages = ((5, 15), (10, 15), (15, 40), (15, 40), (20, 30), (40, 30), (100, 20), (300, 20))
WARM: Stages = ((40, 12), (80, 10), (300, 10))
# The search is in single precision, so it sees the weakest user's SNR moved into this range.
# Outside it the rate is linear or logarithmic in the power, and the best design hardly moves.
SNR_RANGE = (1e-3, 1e3)
# A stronger vector is served as if it had this SNR: kLargestSnr of python/maths/user_channels.h.
LARGEST_SNR = 1e9


class UserChannels:
    """The users' channels as the search takes them, and the limit on each antenna's power.

    Args:
        channels: M x S x N, or M x N for one vector each.
        weights: M x S or S, on any scale. A weight of 0 pads a user who has fewer vectors.
        bands: the band of each of the S vectors, counted from 0.
        limit: the largest share of a band's mean power on one antenna.
        uneven_db: if a vector's gain changes from entry to entry by more than this allows, the
            search counts its rate as lower; python/maths/user_channels.h has the formula.
    """

    def __init__(
        self,
        channels: Any,
        weights: Any = None,
        bands: Any = None,
        limit: float = 1.0,
        uneven_db: float = math.inf,
    ) -> None:
        channels = np.asarray(channels, dtype=complex)
        self.channels = channels[:, None] if channels.ndim == 2 else channels
        shape = self.channels.shape[:2]
        given = np.ones(shape) if weights is None else np.broadcast_to(weights, shape)
        self.bands = np.zeros(shape[1], np.intc) if bands is None else np.asarray(bands, np.intc)
        self.limit = limit
        self.uneven_db = uneven_db
        self._gains = squared(self.channels).sum(axis=2)
        heard = (given * self._gains).sum(axis=1)
        if not (given.min() >= 0 and heard.min() > 0 and heard.max() < math.inf):
            raise InputError("each user needs a finite, non-zero channel of positive weight")
        self.weights = given / given.sum(axis=1, keepdims=True)
        self._weakest = float((self.weights * self._gains).sum(axis=1).min())

    def rates(self, factors: np.ndarray, power_db: float, beams: int = 2) -> np.ndarray:
        """Each user's rate in bit/s/Hz."""
        if len(factors) == 1:
            received = self.channels.reshape(-1, factors.shape[1]) @ factors[0]
        else:
            by_vector = self.channels.transpose(1, 0, 2) @ factors[self.bands]
            received = by_vector.transpose(1, 0, 2).reshape(-1, factors.shape[2])
        nats = codebook_rates(10 ** (power_db / 10) * squared(received), beams)
        return (self.weights * nats.reshape(self.weights.shape)).sum(axis=1) / math.log(2)

    def scaled(self, power_db: float) -> np.ndarray:
        """sqrt(P) h, within the range that single precision serves."""
        low, high = (math.log10(snr) for snr in SNR_RANGE)
        snr = 10 ** min(max(power_db / 10 + math.log10(self._weakest), low), high)
        divisors = np.maximum(self._gains / LARGEST_SNR, self._weakest / snr)
        return (self.channels * divisors[:, :, None] ** -0.5).astype(np.complex64)


class Found(NamedTuple):
    """`user_weights` sum to 1, and tell how much each user holds the others back."""

    factors: np.ndarray
    rate_bits: float
    user_weights: np.ndarray


def random_start(
    factors: Sequence[np.ndarray], size: int, generator: np.random.Generator, beams: int = 2
) -> np.ndarray:
    """`size` entries for each band: its F times a corner of a random unitary matrix.

    With at least as many beams in all as F has columns, their covariance is F F^H.
    """
    columns = beams * size
    order = max(columns, *(factor.shape[1] for factor in factors))
    unitary = np.linalg.qr(generator.standard_normal((order, 2 * order)).view(complex))[0]
    return np.array([factor @ unitary[: factor.shape[1], :columns] for factor in factors])


def climb(
    user_channels: UserChannels, power_db: float, starts: np.ndarray, beams: int, stages: Stages
) -> tuple[np.ndarray, np.ndarray]:
    """The factors and user weights found from each of several starts, best first."""
    found, rates, user_weights = kernels().climb(
        user_channels.scaled(power_db),
        user_channels.weights,
        user_channels.bands,
        user_channels.limit,
        10 ** (user_channels.uneven_db / 10),
        starts / np.abs(starts).max(),
        beams,
        stages,
    )
    order = np.argsort(-rates, kind="stable")
    return found[order], user_weights[order]


def _at_full_power(factors: np.ndarray, beams: int, limit: float) -> np.ndarray:
    """Meets the power constraints again, in double precision."""
    entries = factors.reshape(*factors.shape[:2], -1, beams)
    powers = squared(entries).sum(axis=3, keepdims=True)
    totals = powers.sum(axis=1, keepdims=True) * entries.shape[2]
    loads = (powers / totals).sum(axis=2, keepdims=True).max(axis=1, keepdims=True) / limit
    return (entries / np.sqrt(totals * np.maximum(loads, 1))).reshape(factors.shape)


def search(
    user_channels: UserChannels,
    power_db: float,
    start: np.ndarray,
    beams: int = 2,
    stages: Stages = COLD,
) -> Found:
    """The local optimum near a start of any scale. But for rounding, it is never the worse.

    With `uneven_db` that holds for the rate as the search counts it. `rate_bits` is the true one.
    """
    (factors,), (weights,) = climb(user_channels, power_db, np.asarray(start)[None], beams, stages)
    factors = _at_full_power(factors, beams, user_channels.limit)
    return Found(factors, float(user_channels.rates(factors, power_db, beams).min()), weights)
