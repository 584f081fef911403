# SPDX-License-Identifier: GPL-3.0-or-later
"""The SNR that a design gives each user. H is M x N, and results are M values in dB."""

import numpy as np

from ..design import Design
from ..design.kernels import single_threaded
from ..theory import user_rates


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-20))


@single_threaded()
def mean_snr_db(design: Design, H: np.ndarray, power_db: float) -> np.ndarray:
    return _decibels(design.mean_gains(H)) + power_db


@single_threaded()
def effective_snr_db(design: Design, H: np.ndarray, power_db: float) -> np.ndarray:
    """The constant SNR that has the same rate. It is below the mean if the weights fade."""
    return _decibels(np.expm1(np.log(2) * user_rates(design, H, power_db)))
