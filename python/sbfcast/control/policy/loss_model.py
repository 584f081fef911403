# SPDX-License-Identifier: GPL-3.0-or-later
"""The share of packets that a user will lose under a design and a mode.

Within a codeword the SNR varies with the frequency and the random weights; information.py gives
the mean SNR which that calls for. Between codewords it varies because the channel is only forecast.
With h = m + e, an error of variance v in each entry, and the design's covariance W, the gain
h W h^H has

    mean = m W m^H + v tr W,        variance = 2 v m W^2 m^H + v^2 tr W^2

It is taken to be gamma distributed, which is exact for an unknown user in open loop. A codeword
meets L independent fades across the band. They divide that variance by L, and the rest of it
becomes fading within the codeword. A still user is the case in which v is near 0.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammainc, gammaincinv

from ...design import Design
from ...design.codebook import estimation_loss_db
from ...schemes import CODES_BY_NAME, LAWS
from ...theory.rates import column_powers, gain_law, squared
from ...wideband import band_of
from .information import GAINS_DB, STEP_DB, histogram, product, required_db
from .modes import THRESHOLD_LOSS, Mode
from .motion.forecast import Forecast

_TINY = 1e-20
_GAINS = 10 ** (GAINS_DB / 10)
# The turbo code goes from half of the packets to 99% in about 0.6 dB, and the longer LDPC code in
# 0.25 dB. Such a waterfall acts like an SNR with this standard deviation.
_WATERFALL_DB, _LDPC_WATERFALL_DB = 0.26, 0.11
# Fading by the forecast's error is tabulated for so many variances up to 1.
_VARIANCES = 64


class SnrDistribution(NamedTuple):
    """Each is designs x users.

    Attributes:
        mean_db: the mean SNR.
        effective_db: the constant SNR at which an ideal code has the same rate.
        spread: the variance of a codeword's SNR, over its mean squared.
        fading: on one more axis, the histogram of the gain within a codeword.
    """

    mean_db: np.ndarray
    effective_db: np.ndarray
    spread: np.ndarray
    fading: np.ndarray

    def outage_db(self, share: float) -> np.ndarray:
        """The effective SNR under which this share of the codewords falls."""
        shape = 1 / np.maximum(self.spread, 1e-6)
        return np.asarray(self.effective_db + 10 * np.log10(gammaincinv(shape, share) / shape))

    def spare_db(self, modes: Sequence[Mode]) -> np.ndarray:
        """How far the mean SNR is above what each mode needs, as designs x modes x users."""
        needed_db = required_db(self.fading.reshape(-1, len(GAINS_DB)), modes)
        return np.asarray(self.mean_db - needed_db.reshape(-1, *self.mean_db.shape)).swapaxes(0, 1)

    def losses(self, modes: Sequence[Mode], offsets_db: np.ndarray | float = 0.0) -> np.ndarray:
        """The share of packets lost at an SNR that is higher by the offsets, in the same shape."""
        variances, half_lost_db = np.array([_waterfall(mode.fec) for mode in modes]).T[..., None]
        spare_db = self.spare_db(modes) + offsets_db + half_lost_db
        shape = 1 / (self.spread[:, None] + variances)
        return np.asarray(gammainc(shape, shape * 10 ** (-np.maximum(spare_db, -100) / 10)))


@cache
def _waterfall(fec: str) -> tuple[float, float]:
    """That SNR's variance over its mean squared, and the dB from half lost to the threshold."""
    deviation_db = _LDPC_WATERFALL_DB if CODES_BY_NAME[fec].family == "ldpc" else _WATERFALL_DB
    variance = (deviation_db * math.log(10) / 10) ** 2
    return variance, -10 * math.log10(variance * gammaincinv(1 / variance, THRESHOLD_LOSS))


def receiver_loss_db(design: Design) -> float:
    """What estimating g costs, once in each band."""
    return design.bands * estimation_loss_db(design.factor.shape[-1] / 2)


def snr_distribution(designs: Sequence[Design], forecast: Forecast) -> SnrDistribution:
    means, variances, gains = zip(*(_moments(design, forecast) for design in designs), strict=True)
    mean, variance = np.array(means), np.array(variances)
    within = (variance / mean**2).mean(axis=1) * (1 - 1 / forecast.fades)
    rows = np.rint(np.minimum(within, 1) * _VARIANCES).astype(int)
    tables = [_random_fading(design.scheme, design.factor.shape[-1]) for design in designs]
    fading = np.array([table[row] for table, row in zip(tables, rows, strict=True)])
    if any(each.shape[1] > 1 for each in gains):
        fading = product(fading, np.array([histogram(each) for each in gains]))
    snr = mean.mean(axis=1)
    nats = (fading * np.log1p(snr[..., None] * _GAINS)).sum(axis=-1)
    effective = np.maximum(np.expm1(nats), _TINY)
    # A small change of the gain moves the rate by that change over 1 + gain.
    nats_variance = (variance / (1 + mean) ** 2).mean(axis=1) / forecast.fades
    spread = np.minimum(nats_variance * (1 + 1 / effective) ** 2, 1)
    return SnrDistribution(10 * np.log10(snr), 10 * np.log10(effective), spread, fading)


def _moments(design: Design, forecast: Forecast) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gain's mean and variance as frequencies x users, and each user's gains in a row."""
    law, means, error = LAWS[design.scheme], forecast.means, forecast.errors
    factors = design.factors
    if law.draw == "bingham":
        factors = np.array([each * np.sqrt(column_powers(law.name, each)) for each in factors])
    factors = factors[band_of(means.frequencies, design.bands)]
    received = means.advanced(design.advances).values.transpose(2, 0, 1) @ factors
    adjoints = factors.conj().swapaxes(1, 2)
    trace = squared(factors).sum(axis=(1, 2))[:, None]
    trace_of_square = squared(adjoints @ factors).sum(axis=(1, 2))[:, None]
    variance = 2 * error * squared(received @ adjoints).sum(axis=2) + error**2 * trace_of_square

    # A codebook's pairs take turns, so each pair at each frequency is one of the gains.
    turns = received.shape[2] // law.beams if law.draw == "codebook" else 1
    known = turns * squared(received).reshape(*variance.shape, turns, -1).sum(axis=3)
    gains = known + (error * trace + _TINY)[..., None]
    return gains.mean(axis=2), variance, gains.swapaxes(0, 1).reshape(len(error), -1)


@cache
def _random_fading(scheme: str, columns: int) -> np.ndarray:
    """The histogram of the weights' fading times the error's, for each variance of the latter."""
    variances = np.maximum(np.linspace(0, 1, _VARIANCES + 1), 1e-6)
    errors = np.array([_law_histogram(1 / variance, math.inf) for variance in variances])
    beams, size = gain_law(scheme, columns)
    if LAWS[scheme].draw == "codebook" or size <= beams:
        return errors
    return product(errors, _law_histogram(beams, size))


@cache
def _law_histogram(shape: float, size: float) -> np.ndarray:
    """Of the gain (n / m) Beta(m, n - m), for m = `shape` and n = `size`. At n = inf, gamma."""
    edges = shape * 10 ** ((GAINS_DB[1:] - STEP_DB / 2) / 10)
    if math.isinf(size):
        return np.diff(gammainc(shape, edges), prepend=0, append=1)
    return np.diff(betainc(shape, size - shape, np.minimum(edges / size, 1)), prepend=0, append=1)
