# SPDX-License-Identifier: GPL-3.0-or-later
"""The weight sequence and constellations in NumPy, written from docs/air-format.md."""

import numpy as np


def philox(counter, key):
    c = [np.asarray(word, np.uint64) for word in np.broadcast_arrays(*counter)]
    k0, k1 = key
    low, shift = np.uint64(0xFFFFFFFF), np.uint64(32)
    for _ in range(10):
        p, q = c[0] * np.uint64(0xD2511F53), c[2] * np.uint64(0xCD9E8D57)
        c = [
            (q >> shift) ^ c[1] ^ np.uint64(k0),
            q & low,
            (p >> shift) ^ c[3] ^ np.uint64(k1),
            p & low,
        ]
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return np.array(c, np.int64)


def normals(seed, frame, draws, count):
    index = np.arange(draws)
    blocks = [philox((index, frame, block, 0), (seed, 0)) for block in range(-(-count // 4))]
    words = np.concatenate(blocks)[:count].T
    radius = np.sqrt(-np.log(((words >> 12) + 0.5) / 2**20))
    return radius * np.exp(2j * np.pi * (words % 4096) / 4096)


def shuffled_pairs(seed, frame, draws, size):
    """A codebook's pair for each draw."""
    runs = -(-draws // size)
    words = philox((np.arange(runs * size // 4 + 1), frame, 0, 0), (seed, 0)).T.ravel()
    words = words[: runs * size].reshape(runs, size)
    order, run = np.zeros((runs, size), int), np.arange(runs)
    for i in range(size):
        j = words[:, i] * (i + 1) >> 32
        order[:, i] = order[run, j]
        order[run, j] = i
    return order.ravel()[:draws]


def is_alamouti(scheme):
    return "alamouti" in scheme or scheme == "open-loop"


def unit(v):
    return v / np.linalg.norm(v, axis=1, keepdims=True)


def coefficients(scheme, seed, factor, frame, draws):
    """a, as draws x r x beams."""
    r, beams = factor.shape[1], 1 + is_alamouti(scheme)
    if scheme in ("beamforming", "alamouti"):
        return np.broadcast_to(np.eye(r), (draws, r, r))
    if scheme.endswith("codebook"):
        choices = np.sqrt(r / 2) * np.eye(r).reshape(r, r // 2, 2).transpose(1, 0, 2)
        return choices[shuffled_pairs(seed, frame, draws, r // 2)]
    flat = normals(seed, frame, draws, r * beams)
    alpha = flat.reshape(draws, beams, r).transpose(0, 2, 1)
    if scheme.endswith("gaussian"):
        return alpha / np.sqrt(beams)
    if scheme.endswith("bingham"):
        size = np.linalg.norm(factor @ alpha, axis=(1, 2), keepdims=True)
        return alpha * np.linalg.norm(factor) / size
    if scheme.endswith("elliptic") or r == 1:
        return alpha * np.sqrt(r) / np.linalg.norm(alpha, axis=(1, 2), keepdims=True)
    p, b = unit(flat[:, :r]), unit(flat[:, r:-1])
    c = np.sum(p[:, 1:].conj() * b, axis=1, keepdims=True)
    head = abs(p[:, :1])
    q = np.hstack([-c * p[:, :1] / head, b - c * p[:, 1:] / (1 + head)])
    return np.sqrt(r / 2) * np.stack([p, q], axis=2)


def precode(scheme, seed, factor, frame, symbols):
    """The antenna streams, N x T."""
    if not is_alamouti(scheme):
        weights = factor @ coefficients(scheme, seed, factor, frame, len(symbols))
        return weights[:, :, 0].T * symbols
    s1, s2 = symbols[0::2], symbols[1::2]
    code = np.array([[s1, s2], [-s2.conj(), s1.conj()]]).transpose(2, 0, 1)
    blocks = factor @ coefficients(scheme, seed, factor, frame, len(s1)) @ code
    return blocks.transpose(1, 0, 2).reshape(len(factor), -1)


# The positive levels of the non-uniform constellations, from docs/air-format.md.
UNEVEN_LEVELS = {
    "64nuc": (149, 370, 717, 1152),
    "256nuc": (109, 129, 340, 394, 608, 755, 1005, 1323),
    "1024nuc": (58, 61, 178, 181, 297, 307, 417, 442, 552, 608, 717, 810, 931, 1064, 1225, 1425),
}


def constellation(which):
    """The points, indexed by their bits with the first one highest.

    `which` is the bits of an evenly spaced one, or the name of another.
    """
    if which == 1:
        return np.array([-1, 1], complex)
    positive = np.array(UNEVEN_LEVELS.get(which) or range(1, 2 ** (which // 2), 2))
    index = np.arange(2 * len(positive))
    levels = np.empty(len(index))
    levels[index ^ (index >> 1)] = np.r_[-positive[::-1], positive]
    points = (levels[:, None] + 1j * levels).ravel()
    return points / np.sqrt(np.mean(abs(points) ** 2))


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def random_factor(rng, scheme, antennas, rank):
    """A unit-power F with orthogonal columns, in the shape that the scheme takes."""
    if scheme == "open-loop":
        return np.eye(antennas) / np.sqrt(antennas)
    if scheme.endswith("codebook"):
        pairs = complex_normal(rng, antennas, min(rank, 32), 2)
        factor = (pairs / np.linalg.norm(pairs, axis=(0, 2), keepdims=True)).reshape(antennas, -1)
    elif scheme in ("beamforming", "alamouti"):
        factor = complex_normal(rng, antennas, 1 + is_alamouti(scheme))
    else:
        basis = np.linalg.qr(complex_normal(rng, antennas, rank))[0]
        factor = basis * np.sort(rng.uniform(0.3, 1, rank))[::-1]
    return factor / np.linalg.norm(factor)
