# SPDX-License-Identifier: GPL-3.0-or-later
"""Codebooks: K Alamouti pairs that are optimised together, and the choice of K.

More pairs give a higher rate and a more even gain, but the receiver has to estimate 2K numbers.
K is chosen by the SNR that is left after all three. bench/figures/codebook.py measures each.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np

from .. import inputs
from ..schemes import MAX_RANK
from .search import Found, UserChannels, random_start, search

MAX_SIZE = MAX_RANK // 2
SIZES = (1, 2, 4, 8, 12, 16, 24, MAX_SIZE)
# A full frame's known symbols (docs/air-format.md): the preamble's segments, and the pilots.
SEGMENTS, SEGMENT_SYMBOLS, PILOTS = 16, 80, 720
# The turbo code loses about this many times what an ideal one loses to a changing gain.
FADING_COST = 1.8
# How uneven a user's gain may be at a high SNR, for these numbers of users. Less is better on the
# real link. These are about the least that keep 8 antennas within 0.035 bit of capacity on
# Rayleigh channels. With a W* of rank 3, the first costs little for any number.
UNEVEN_USERS, UNEVEN_DB = (64, 128, 256, 512), (0.15, 0.25, 0.5, 0.8)
# The next size gains at most about these shares of the gap to capacity, and of the code's loss.
NEXT_CLOSES, NEXT_EVENS = 0.25, 0.1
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


def estimation_loss_db(size: float) -> float:
    """What a receiver loses by estimating the r = 2K entries of g = h F from one frame.

    Least squares adds 1 / L of the noise for each direction of g that it sees in L symbols. The
    pilots serve all r directions. The preamble serves at most 16, each with r / 16 of its worth.
    """
    columns = 2 * size
    in_preamble = min(columns, SEGMENTS)
    added = in_preamble / (SEGMENT_SYMBOLS * max(columns, SEGMENTS) + PILOTS)
    added += (columns - in_preamble) / PILOTS
    return 10 * math.log10(1 + added)


def coded_db(user_channels: UserChannels, factors: np.ndarray, power_db: float) -> float:
    """The constant SNR that serves the real code as well as this codebook serves its worst user."""
    faded = user_channels.rates(factors, power_db)
    steady = user_channels.rates(factors, power_db, beams=factors.shape[2])
    return equivalent_snr_db(float(np.min(steady - FADING_COST * (steady - faded))))


def prefer_even_gains(user_channels: UserChannels, rank: int, capacity_bits: float) -> UserChannels:
    """The same users, with a penalty on gains that differ much from one pair to the next.

    For the rate alone, a user with gain to spare may be left in a null of one pair, and that user
    then needs more power than any other on the real link. The loss to an uneven gain shrinks at a
    low SNR as SNR / (1 + SNR), and so does what is tolerated.
    """
    penalised = copy.copy(user_channels)
    # With several bands a codeword meets so many gains that no single null matters.
    if user_channels.bands.max() == 0:
        users = len(user_channels.channels) if rank > 3 else 0
        tolerated_db = float(np.interp(users, UNEVEN_USERS, UNEVEN_DB))
        penalised.uneven_db = tolerated_db * (1 - 2**-capacity_bits)
    return penalised


def choose_codebook(
    user_channels: UserChannels,
    power_db: float,
    factors: Sequence[np.ndarray],
    capacity_bits: float,
    seed: int,
    size: int | None = None,
) -> Found:
    """Tries larger sizes for as long as each gains more SNR than estimating its pairs costs.

    Args:
        factors: for each band, an N x r root of W*.
        size: K, if it is not to be chosen.
    """
    rank = max(factor.shape[1] for factor in factors)
    penalised = prefer_even_gains(user_channels, rank, capacity_bits)

    def of_size(size: int) -> Found:
        start = random_start(factors, size, np.random.default_rng([seed, size, 0]))
        return search(penalised, power_db, start)

    def loss_db(size: int) -> float:
        return len(factors) * estimation_loss_db(size)

    if size is not None:
        return of_size(size)
    # Spanning W* takes rank / 2 pairs. Pairs are cheap to estimate while the preamble has a segment
    # for each column, so up to that size the search starts at 2 (rank - 2), seldom too many.
    fewest = max(rank / 2, min(2 * (rank - 2), SEGMENTS / 2) / len(factors))
    size, *larger = (each for each in SIZES if each >= fewest)
    best = of_size(size)
    best_db = coded_db(user_channels, best.factors, power_db)
    for next_size in larger:
        cost_db = loss_db(next_size) - loss_db(size)
        hoped_db = NEXT_CLOSES * gap_db(capacity_bits, best.rate_bits)
        hoped_db += NEXT_EVENS * (equivalent_snr_db(best.rate_bits) - best_db)
        if hoped_db <= cost_db:
            break
        found = of_size(next_size)
        found_db = coded_db(user_channels, found.factors, power_db)
        if found_db - best_db <= cost_db:
            break
        size, best, best_db = next_size, found, found_db
    return best
