# SPDX-License-Identifier: GPL-3.0-or-later
"""The SNR that a design gives each user. H is M x N or a response, and results are in dB."""

import numpy as np

from ...design import Design
from ...design.kernels import single_threaded
from ...theory.users import gain_map, wideband_rates
from ...wideband import Response

Channels = np.ndarray | Response


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-20))


def effective_snr(snrs: np.ndarray) -> np.ndarray:
    """From users x frequencies, each user's constant SNR of the same mean rate. Not in dB."""
    return np.asarray(np.expm1(np.log1p(snrs).mean(axis=1)))


def as_response(H: Channels) -> Response:
    """A flat channel is the case of one frequency."""
    return H if isinstance(H, Response) else Response(np.asarray(H)[:, :, None], np.zeros(1))


def _met_by(design: Design, H: Channels) -> Response:
    return as_response(H).occupied().advanced(design.advances)


def _gains(design: Design, H: Channels) -> np.ndarray:
    return gain_map(design.scheme, design.factor, _met_by(design, H))


@single_threaded()
def mean_snr_db(design: Design, H: Channels, power_db: float) -> np.ndarray:
    return _decibels(_gains(design, H).mean(axis=1)) + power_db


@single_threaded()
def effective_snr_db(design: Design, H: Channels, power_db: float) -> np.ndarray:
    """The constant SNR that has the same rate.

    It is below the mean if the weights fade, or the channel changes over the band.
    """
    rates = wideband_rates(design.scheme, design.factor, _met_by(design, H), power_db)
    return _decibels(np.expm1(np.log(2) * rates))


@single_threaded()
def snr_map_db(design: Design, H: Channels, power_db: float) -> np.ndarray:
    """The mean SNR as users x frequencies."""
    return _decibels(_gains(design, H)) + power_db
