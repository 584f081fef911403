# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel matrices for the tests of the design maths."""

import numpy as np
from gnuradio.sbfcast.wideband.paths import rayleigh_paths


def rayleigh(users, antennas, seed=0):
    return np.random.default_rng(seed).standard_normal((users, 2 * antennas)).view(complex) / 2**0.5


def echoing_room(users, antennas, grid, seed=0, spread=1.6):
    """Users x antennas x the frequencies of `grid`, for an RMS delay spread in samples."""
    return rayleigh_paths(users, antennas, spread, [seed]).response(grid).values


def unitary(size, seed=0):
    return np.linalg.qr(rayleigh(size, size, seed))[0]


def line_of_sight(users, antennas):
    return np.exp(1j * np.pi * np.outer(np.sin(np.linspace(-1, 1, users)), np.arange(antennas)))


def gains(channels, factor):
    return (np.abs(channels @ factor) ** 2).sum(axis=1)


AWKWARD = {
    "paper": rayleigh(32, 8),
    "one user": rayleigh(1, 8),
    "one antenna": rayleigh(9, 1),
    "scalar": np.array([[2.0]]),
    "fewer users than antennas": rayleigh(5, 16),
    "real": rayleigh(20, 4).real,
    "identity": np.eye(8),
    "duplicates": np.repeat(rayleigh(6, 4), 5, axis=0),
    "many duplicates": np.repeat(rayleigh(50, 8), 200, axis=0),
    "near duplicates": rayleigh(1, 16) + 1e-6 * rayleigh(100, 16, 1),
    "collinear": rayleigh(12, 1, 1) * rayleigh(1, 6),
    "tiny": 1e-8 * rayleigh(32, 8),
    "huge": 1e12 * rayleigh(32, 8),
    "60 dB apart": rayleigh(32, 8) * np.logspace(0, -3, 32)[:, None],
    "60 dB apart, orthogonal": unitary(4) * np.array([[1], [1e-3], [1], [1e-3]]),
    "160 dB apart, orthogonal": unitary(8) * np.logspace(0, -8, 8)[:, None],
    "dead antenna": rayleigh(16, 4) * [1, 0, 1, 1],
    "line of sight": line_of_sight(10_000, 8),
    "64 antennas": rayleigh(100, 64),
    "10,000 users": rayleigh(10_000, 8),
}
