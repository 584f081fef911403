# SPDX-License-Identifier: GPL-3.0-or-later
"""Codebooks: K Alamouti pairs that are optimised together, and the choice of K.

More pairs give a higher rate, but the receiver has to estimate 2K numbers. K is chosen by the SNR
that is left after that.
"""

import math
from collections.abc import Sequence

import numpy as np

from .. import inputs
from ..schemes import MAX_RANK
from .search import Audience, Found, random_start, search

MAX_SIZE = MAX_RANK // 2
# What the receiver loses for each column of F that it estimates; bench/codebook.py measures it.
# A frame has 2000 known symbols, so least squares alone predicts 10 log10(1 + 1 / 2000) = 0.0022.
LOSS_DB_PER_COLUMN = 0.0022
# Doubling a codebook that already spans W* closes at most about this share of its gap to capacity.
DOUBLING_CLOSES = 0.5
# A warm start is given up if it ends this much further from capacity than it began.
SLIP_DB = 0.05


def checked_size(codebook_size: int | None) -> int | None:
    if codebook_size is None:
        return None
    return inputs.whole_number("the codebook size", codebook_size, 1, MAX_SIZE)


def equivalent_snr_db(rate_bits: float) -> float:
    """The constant SNR that has this rate."""
    nats = max(rate_bits * math.log(2), 1e-300)
    return 10 * (nats + math.log(-math.expm1(-nats))) / math.log(10)


def gap_db(capacity_bits: float, rate_bits: float) -> float:
    """How far a rate is from capacity, as a ratio of SNRs."""
    return equivalent_snr_db(capacity_bits) - equivalent_snr_db(rate_bits)


def estimation_loss_db(size: int) -> float:
    return 2 * size * LOSS_DB_PER_COLUMN


def arriving_db(factors: np.ndarray, rate_bits: float) -> float:
    """The worst user's SNR, less what the fading and the receiver's estimate cost."""
    return equivalent_snr_db(rate_bits) - estimation_loss_db(factors.shape[-1] // 2)


def choose_codebook(
    audience: Audience,
    power_db: float,
    factors: Sequence[np.ndarray],
    capacity_bits: float,
    seed: int,
    size: int | None = None,
) -> Found:
    """The better of two sizes: the least power of two whose pairs span W*, and twice that.

    Args:
        factors: for each band, an N x r root of W*.
        size: K, if it is not to be chosen.
    """

    def of_size(size: int) -> Found:
        start = random_start(factors, size, np.random.default_rng([seed, size, 0]))
        return search(audience, power_db, start)

    if size is not None:
        return of_size(size)
    rank = max(factor.shape[1] for factor in factors)
    size = 2 ** max(math.ceil(math.log2(rank / 2)), 0)
    small = of_size(size)
    hoped_db = DOUBLING_CLOSES * gap_db(capacity_bits, small.rate_bits)
    if size == MAX_SIZE or hoped_db <= estimation_loss_db(size):
        return small
    return max(small, of_size(2 * size), key=lambda one: arriving_db(one.factors, one.rate_bits))
