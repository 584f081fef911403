# SPDX-License-Identifier: GPL-3.0-or-later
"""What the simulated channel makes of its H: a filter for each user and antenna."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...wideband import Response, band_of
from ...wideband.paths import Paths, fit_paths, paths_around
from ...wideband.response import even_grid

# Enough frequencies for a mean over the band: the number of OFDM's subcarriers.
GRID = 208


def measured_paths(H: Any, spacing: float | None, frequencies: Any) -> Paths:
    """A matrix has one path, and a response has those that fit it."""
    if isinstance(H, Paths):
        return H
    return fit_paths(Response.checked(H, spacing, frequencies, allow_silent=True))


def filters(paths: Paths, delay_spreads: np.ndarray, seed: int, most: int | None = None) -> Paths:
    if not delay_spreads.any():
        return paths.filters(most)
    if len(paths.delays) > 1:
        raise InputError("this H has its own echoes; turn delay_spread off, or give one matrix")
    return paths_around(paths.gains[:, :, 0], delay_spreads, seed)


def mean_gains(paths: Paths, covariance: ArrayLike | None, bandwidth: float) -> np.ndarray:
    """Each user's received power at P = 1.

    A covariance of N x N is spread evenly over `bandwidth`, and one of B x N x N over its bands.
    """
    antennas = paths.gains.shape[1]
    W = np.eye(antennas) / antennas if covariance is None else np.asarray(covariance)
    square = W.shape[-2:] == (antennas, antennas) and W.ndim <= 3 and W.size > 0
    if not square or not np.isfinite(W).all():
        raise InputError(
            f"the covariance does not fit H; give {antennas} x {antennas} numbers, "
            "or as many for each band"
        )
    if len(paths.delays) == 1:
        H, W = paths.gains[None, :, :, 0], W.reshape(-1, antennas, antennas).mean(axis=0)
    else:
        grid = even_grid(GRID, None if W.ndim == 3 else bandwidth / GRID)
        H = paths.response(grid).values.transpose(2, 0, 1)
        W = W[band_of(grid, len(W))] if W.ndim == 3 else W
    return np.maximum(np.sum(H @ W * H.conj(), axis=2).real.mean(axis=0), 0)
