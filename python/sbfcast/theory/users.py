# SPDX-License-Identifier: GPL-3.0-or-later
"""What each user gets from a design, on a flat channel or as the mean over frequency.

A codeword that is spread over all subcarriers sees the mean of their rates.
"""

from typing import Any, Protocol

import numpy as np

from .. import inputs
from ..errors import InputError
from ..schemes import LAWS
from ..wideband import Response, band_of
from .rates import column_powers, rates_from_gains, squared


class Weights(Protocol):
    """The part of a design that its rates depend on."""

    @property
    def scheme(self) -> str: ...
    @property
    def factor(self) -> np.ndarray: ...
    @property
    def advances(self) -> tuple[int, ...]: ...
    @property
    def power_db(self) -> float: ...


def _column_gains(factor: np.ndarray, response: Response) -> tuple[np.ndarray, ...]:
    """|h f|^2 as frequencies x users x columns; then each frequency's band, and each band's F.

    A flat channel is the same in every band, so it counts as one frequency in each.
    """
    factors = factor.reshape(-1, *factor.shape[-2:])
    bands = np.arange(len(factors))
    if len(response.frequencies) > 1:
        bands = band_of(response.frequencies, len(factors))
    return squared(response.values.transpose(2, 0, 1) @ factors[bands]), bands, factors


def wideband_rates(
    scheme: str, factor: np.ndarray, response: Response, power_db: float
) -> np.ndarray:
    """`user_rates` for arguments that are already checked."""
    gains, bands, factors = _column_gains(factor, response)
    # Only a Bingham law depends on F itself. Under any other, all bands are worked out at once.
    if LAWS[scheme].draw != "bingham":
        bands = np.zeros_like(bands)
    rates = [
        rates_from_gains(
            scheme, factors[band], gains[bands == band].reshape(-1, gains.shape[2]), power_db
        )
        for band in np.unique(bands)
    ]
    return np.concatenate(rates).reshape(-1, response.users).mean(axis=0)


def gain_map(scheme: str, factor: np.ndarray, response: Response) -> np.ndarray:
    """E |h w|^2 as users x frequencies, for arguments that are already checked."""
    gains, bands, factors = _column_gains(factor, response)
    if LAWS[scheme].draw == "bingham":
        gains *= np.array([column_powers(scheme, each) for each in factors])[bands, None]
    return (gains @ np.ones(gains.shape[2])).T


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
    return response.occupied().advanced(design.advances)


def mean_gains(
    design: Weights, channels: Any, *, spacing: float | None = None, frequencies: Any = None
) -> np.ndarray:
    """E |h w|^2 for each user."""
    response = _response_for(design, channels, spacing, frequencies)
    return gain_map(design.scheme, design.factor, response).mean(axis=1)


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
