# SPDX-License-Identifier: GPL-3.0-or-later
"""The levels of the non-uniform constellations in schemes.py.

They maximise the mutual information between the coded bits and their max-log LLRs, summed over SNRs
that span each one's part of the ladder. I and Q have the same levels, so they demap apart.
"""

import numpy as np
from scipy.optimize import minimize

# By the number of points.
SNRS_DB = {64: (10.5, 13), 256: (15.5, 17, 19.3), 1024: (21, 23, 25.3)}
NODES, WEIGHTS = np.polynomial.hermite.hermgauss(24)


def levels_of(steps):
    """The positive levels at a mean power of 1, from the distance of each to the one before."""
    levels = np.cumsum(steps)
    return levels / np.sqrt(2 * np.mean(levels**2))


def information(positive, snr_db):
    """In bits a symbol."""
    levels, snr = np.r_[-positive[::-1], positive], 10 ** (snr_db / 10)
    labels = np.arange(len(levels)) ^ np.arange(len(levels)) >> 1
    costs = snr * ((levels[:, None] + NODES / np.sqrt(snr))[..., None] - levels) ** 2
    total = 0
    for place in range(len(positive).bit_length()):
        bit = labels >> place & 1
        llrs = costs[..., bit == 0].min(axis=-1) - costs[..., bit == 1].min(axis=-1)
        nats = np.logaddexp(0, (1 - 2 * bit)[:, None] * llrs) @ WEIGHTS / WEIGHTS.sum()
        total += 1 - nats.mean() / np.log(2)
    return 2 * total


def best_levels(count, snrs_db):
    even = np.diff(levels_of([1] + [2] * (count - 1)), prepend=0)
    found = minimize(
        lambda steps: -sum(information(levels_of(steps), db) for db in snrs_db),
        even,
        method="SLSQP",
        bounds=[(0, None)] * count,
        options={"ftol": 1e-7},
    )
    return levels_of(found.x)


if __name__ == "__main__":
    for points, snrs_db in SNRS_DB.items():
        levels = best_levels(round(points**0.5) // 2, snrs_db)
        print(f"{points}nuc", tuple(np.round(1000 * levels).astype(int).tolist()))
