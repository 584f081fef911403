# SPDX-License-Identifier: GPL-3.0-or-later
"""A Wiener predictor that learns its Doppler spectrum from soundings at any times.

The spectrum is a power p_b in each of some bands of |Doppler|, so it can take any shape. With
k_b for the autocorrelation of band b, the soundings at the times t_i have the covariance

    C_ij = sum over b of  p_b k_b(t_i - t_j),  plus the noise where i = j

Each antenna and frequency is one more sample of that process. Arrays start with an axis of users,
and powers are shares of the user's mean.
"""

import numpy as np

# Half an octave apart, in symbol rates. The first band is as good as still, and the last ends
# beyond what a receiver follows.
EDGES = np.concatenate([[0], 2e-8 * 2 ** (np.arange(29) / 2)]).astype(np.float32)
BANDS = len(EDGES) - 1
# The noise of a sounding that is to be ignored.
UNHEARD = 1e6
# The radios' own flaws, 35 dB down. It also keeps C far from singular.
NOISE_FLOOR = 3e-4
# A band keeps this much power, from which it can grow again.
_LEAST_POWER = 1e-6
# One step multiplies a band's power by at most this.
_MOST_GROWTH = 10.0
# Receivers' clocks differ by less than this share.
_CLOCK_TOLERANCE = 2e-4


def no_spectrum(users: int) -> np.ndarray:
    """Where learning starts: each band has the same power."""
    return np.full((users, BANDS), 1 / BANDS)


def kernels(lags: np.ndarray) -> np.ndarray:
    """k_b for each lag, on a new last axis: the mean of cos(2 pi f lag) over the band."""
    turns = (2 * np.pi * np.maximum(np.abs(lags), 1)).astype(np.float32)[..., None]
    return np.asarray(np.diff(np.sin(turns * EDGES)) / (turns * np.diff(EDGES)))


def shared_kernels(lags: np.ndarray) -> np.ndarray:
    """For M x ... lags. If all users heard the same soundings, one user's kernels serve all."""
    is_alike = np.abs(lags - lags[0]).max() <= _CLOCK_TOLERANCE * np.abs(lags[0]).max()
    return kernels(lags[:1] if is_alike else lags)


def correlations(spectrum: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """From the kernels of M x ... lags, the autocorrelation at each."""
    flat = kernel.reshape(len(kernel), -1, BANDS) @ spectrum.astype(np.float32)[:, :, None]
    return flat.reshape(len(spectrum), *kernel.shape[1:-1]).astype(float)


def with_noise(covariance: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.asarray(covariance + (noise + NOISE_FLOOR)[..., None] * np.eye(noise.shape[-1]))


def learned(
    spectrum: np.ndarray, kernel: np.ndarray, products: np.ndarray, noise: np.ndarray, pace: float
) -> np.ndarray:
    """One step towards the likeliest spectrum, given G_ij, the mean of Re(h_i conj(h_j)).

    The log-likelihood is -log det C - tr(C^-1 G). The step multiplies p_b by a power of the ratio
    of its gradient's two terms, which is 1 at the optimum and keeps p_b positive:

        (tr(C^-1 G C^-1 K_b) / tr(C^-1 K_b)) ^ pace
    """
    users = len(spectrum)
    inverse = np.linalg.inv(with_noise(correlations(spectrum, kernel), noise))
    terms = np.stack([inverse @ products @ inverse, inverse], axis=1).reshape(users, 2, -1)
    seen, expected = np.maximum(terms @ kernel.reshape(len(kernel), -1, BANDS), 1e-12).swapaxes(
        0, 1
    )
    growth = np.minimum((seen / expected) ** pace, _MOST_GROWTH)
    return np.asarray(np.maximum(spectrum * growth, _LEAST_POWER))


def taps(covariance: np.ndarray, noise: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """C^-1 c: each sounding's weight, where c is its correlation with the channel to predict."""
    return np.linalg.solve(with_noise(covariance, noise), ahead[..., None])[..., 0]
