# SPDX-License-Identifier: GPL-3.0-or-later
"""The law of the SNR that a design will give each user, when its channel is only forecast.

With h = m + e, an error of variance v in each entry, and the design's covariance W, the gain
h W h^H has

    mean = m W m^H + v tr W,        variance = 2 v m W^2 m^H + v^2 tr W^2

It is taken to be gamma distributed, which is exact for an unknown user in open loop. A codeword
meets L independent fades across the band. They divide that variance by L, and the rest of it
becomes fading within the codeword, like that of the random weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammaincinv

from ....design import Design
from ....schemes import LAWS
from ....theory.rates import gain_variance, squared
from ....wideband import band_of
from .forecast import Forecast

_TINY = 1e-20


class Outlook(NamedTuple):
    """Each is designs x users.

    Attributes:
        mean_db: the mean SNR.
        fading_loss_db: how far below it an ideal code's constant SNR lies.
        spread: the variance of a codeword's SNR, over its mean squared.
    """

    mean_db: np.ndarray
    fading_loss_db: np.ndarray
    spread: np.ndarray

    @property
    def effective_db(self) -> np.ndarray:
        return np.asarray(self.mean_db - self.fading_loss_db)

    def low_db(self, share: float) -> np.ndarray:
        """The effective SNR under which this share of the codewords falls."""
        shape = 1 / np.maximum(self.spread, 1e-6)
        return np.asarray(self.effective_db + 10 * np.log10(gammaincinv(shape, share) / shape))


def share_above(spare_db: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """How often an SNR of this spread is above a threshold that its mean clears by `spare_db`."""
    return np.asarray(gammaincc(1 / spread, 10 ** (-spare_db / 10) / spread))


def _weights_variance(design: Design, received: np.ndarray) -> np.ndarray | float:
    """The variance that the random weights give the gain, over its mean squared."""
    if LAWS[design.scheme].draw != "codebook":
        return gain_variance(design.scheme, design.factor.shape[-1])
    pairs = squared(received[..., 0::2]) + squared(received[..., 1::2])
    return np.asarray(pairs.var(axis=-1) / (pairs.mean(axis=-1) ** 2 + _TINY))


def _moments(design: Design, forecast: Forecast) -> np.ndarray:
    """The gain's mean and its two variances, from the error and the weights: 3 x S x M."""
    means = forecast.means.advanced(design.advances)
    factors = design.factors[band_of(means.frequencies, design.bands)]
    received = means.values.transpose(2, 0, 1) @ factors
    adjoints = factors.conj().swapaxes(1, 2)
    trace = squared(factors).sum(axis=(1, 2))[:, None]
    trace_of_square = squared(adjoints @ factors).sum(axis=(1, 2))[:, None]
    error = forecast.errors
    mean = squared(received).sum(axis=2) + error * trace + _TINY
    variance = 2 * error * squared(received @ adjoints).sum(axis=2) + error**2 * trace_of_square
    return np.array([mean, variance, mean**2 * _weights_variance(design, received)])


def outlook(designs: Sequence[Design], forecast: Forecast) -> Outlook:
    moments = np.array([_moments(design, forecast) for design in designs])
    mean, from_error, from_weights = moments.swapaxes(0, 1)
    # For x = 1 + gain, gamma with the variance u E[x]^2:  E log x = log E[x] - u / 2 - u^2 / 12.
    within = (from_weights + from_error * (1 - 1 / forecast.fades)) / (1 + mean) ** 2
    nats = (np.log1p(mean) - within / 2 - within**2 / 12).mean(axis=1)
    effective = np.maximum(np.expm1(nats), _TINY)
    # A small change of the gain moves the rate by that change over 1 + gain.
    nats_variance = (from_error / (1 + mean) ** 2).mean(axis=1) / forecast.fades
    spread = np.minimum(nats_variance * (1 + 1 / effective) ** 2, 1)
    mean_db = 10 * np.log10(mean.mean(axis=1))
    return Outlook(mean_db, mean_db - 10 * np.log10(effective), spread)
