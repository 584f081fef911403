# SPDX-License-Identifier: GPL-3.0-or-later
"""What each user gets from a design, on a flat channel or as the mean over frequency.

A codeword that is spread over all subcarriers sees the mean of their rates.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .. import inputs
from ..errors import InputError
from ..wideband import Response
from .rates import column_powers, scheme_rates, squared


class Weights(Protocol):
    """The part of a design that its rates depend on."""

    @property
    def scheme(self) -> str: ...
    @property
    def factor(self) -> np.ndarray: ...
    @property
    def power_db(self) -> float: ...


def _mean_over_frequency(
    figure: Callable[[np.ndarray, np.ndarray], np.ndarray], factor: np.ndarray, response: Response
) -> np.ndarray:
    """For each user. `figure(F, rows)` gives a number for each channel vector in `rows`."""
    factors = factor.reshape(-1, *factor.shape[-2:])
    found = [
        figure(own, vectors.reshape(-1, response.antennas)).reshape(response.users, -1)
        for own, vectors in zip(factors, response.in_bands(len(factors)), strict=True)
        if vectors.size
    ]
    return np.hstack(found).mean(axis=1)


def wideband_rates(
    scheme: str, factor: np.ndarray, response: Response, power_db: float
) -> np.ndarray:
    """`user_rates` for arguments that are already checked."""
    return _mean_over_frequency(
        lambda own, rows: scheme_rates(scheme, own, rows, power_db), factor, response
    )


def _response_for(
    design: Weights, channels: Any, spacing: float | None, frequencies: Any
) -> Response:
    response = Response.checked(channels, spacing, frequencies, allow_silent=True)
    antennas = design.factor.shape[-2]
    if response.antennas != antennas:
        raise InputError(
            f"the design is for {antennas} antennas and the channel matrix has "
            f"{response.antennas} columns; give users x antennas"
        )
    return response.occupied()


def mean_gains(
    design: Weights, channels: Any, *, spacing: float | None = None, frequencies: Any = None
) -> np.ndarray:
    """E |h w|^2 for each user."""
    return _mean_over_frequency(
        lambda own, rows: squared(rows @ own) @ column_powers(design.scheme, own),
        design.factor,
        _response_for(design, channels, spacing, frequencies),
    )


def user_rates(
    design: Weights,
    H: Any,
    power_db: float | None = None,
    *,
    spacing: float | None = None,
    frequencies: Any = None,
) -> np.ndarray:
    """Each user's rate in bit/s/Hz under a design.

    `H` is M x N, and need not be what the design was made for. `power_db` defaults to the
    design's own. With H as M x N x subcarriers, and `spacing` or `frequencies` as for
    `make_design`, the rate is the mean over those that OFDM uses.
    """
    power_db = inputs.decibels(design.power_db if power_db is None else power_db)
    response = _response_for(design, H, spacing, frequencies)
    return wideband_rates(design.scheme, design.factor, response, power_db)
