# SPDX-License-Identifier: GPL-3.0-or-later
"""Fixed beams for each band: the paper's randomisation, local search, and smooth band edges."""

import numpy as np

from ..theory.rates import squared
from .band_problem import BandProblem
from .search import COLD, climb, random_start

DRAWS_PER_ENTRY = 30
# By default no more gains than this are worked out, and never more than a tenth of it at once.
MOST_GAINS = 4_000_000
# One beam has many local optima, and a pair few.
STARTS = {1: 8, 2: 2}


def randomised(
    problem: BandProblem,
    roots: np.ndarray,
    beams: int,
    power_db: float,
    seed: int,
    draws: int | None,
) -> np.ndarray:
    """The paper's Algorithm 1, band after band: keep the Gaussian draw from W_b that leaves the
    highest worst rate. The bands that are still to come count with their W_b.

    `roots` holds a factor of each W_b, and the bands share the draws.
    """
    user_channels, generator = problem.user_channels, np.random.default_rng([seed, beams])
    users, frequencies, antennas = user_channels.channels.shape
    bands, _, rank = roots.shape
    default = min(DRAWS_PER_ENTRY * users * antennas // bands, MOST_GAINS // (users * frequencies))
    each = max(default if draws is None else draws // bands, 1)
    nats = np.log1p(problem.snrs(roots, power_db).sum(axis=2))
    weights = np.empty((bands, antennas, beams), complex)
    for band, root in enumerate(roots):
        inside = user_channels.bands == band
        others = nats[~inside].sum(axis=0)
        rows = 10 ** (power_db / 20) * user_channels.channels[:, inside].reshape(-1, antennas)
        batch, record = max(MOST_GAINS // (10 * len(rows)), 1), -1.0
        for done in range(0, each, batch):
            count = min(batch, each - done)
            normal = generator.standard_normal((count, rank, 2 * beams)).view(complex)
            drawn = problem.at_full_power(root @ normal)
            snrs = (
                squared(drawn.swapaxes(1, 2).reshape(-1, antennas) @ rows.T)
                .reshape(count, beams, users, -1)
                .sum(axis=1)
            )
            own = np.log1p(snrs)
            worst = (others + own.sum(axis=2)).min(axis=1)
            if worst.max() > record:
                best = worst.argmax()
                record, weights[band], nats[inside] = worst[best], drawn[best], own[best].T
    return weights


def searched(
    problem: BandProblem, roots: np.ndarray, beams: int, power_db: float, seed: int
) -> np.ndarray:
    """The best local optimum from the strongest columns of `roots`, and from mixtures of them."""
    generator = np.random.default_rng([seed, beams, 1])
    strongest = np.pad(roots, ((0, 0), (0, 0), (0, beams)))[:, :, :beams]
    if roots.shape[2] <= beams:
        return strongest
    mixtures = [random_start(list(roots), 1, generator, beams) for _ in range(STARTS[beams] - 1)]
    found, _ = climb(problem.user_channels, power_db, np.array([strongest, *mixtures]), beams, COLD)
    return problem.at_full_power(found[0])


def aligned(factors: np.ndarray, beams: int) -> np.ndarray:
    """Each group of `beams` columns, turned to lie closest to its neighbour in the band below.

    A unitary turn changes no gain. Weights that jump less at a band's edge lengthen the impulse
    response less. The best turn from A towards B is U V^H, where A^H B = U S V^H.
    """
    bands, antennas, _ = factors.shape
    groups = factors.reshape(bands, antennas, -1, beams).transpose(0, 2, 1, 3).copy()
    left, _, right = np.linalg.svd(groups[1:].conj().swapaxes(2, 3) @ groups[:-1])
    turn = np.eye(beams)
    for band, towards_neighbour in enumerate(left @ right, 1):
        turn = towards_neighbour @ turn
        groups[band] = groups[band] @ turn
    return groups.transpose(0, 2, 1, 3).reshape(factors.shape)
