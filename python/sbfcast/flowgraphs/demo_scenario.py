# SPDX-License-Identifier: GPL-3.0-or-later
"""Setting the demo's stage. As with an attenuator on a bench, the system is never told."""

import math

import numpy as np
from scipy.optimize import brentq

from ..control.prediction import effective_snr_db, mean_snr_db
from ..design import make_design

# Over 4 dB above where the default modulation and code start to lose packets.
SAFE_SNR_DB = 4.0
# Just enough for the best scheme, so a scheme that is 1 dB worse fails its worst user.
CONTEST_SNR_DB = -0.1
# Sounding is sent open loop, and this is 4 dB above where it is lost.
SOUNDING_SNR_DB = -4.0


def draw_channels(users: int, antennas: int, seed: int) -> np.ndarray:
    """Independent Rayleigh channels of unit mean gain, as in the paper."""
    parts = np.random.default_rng(seed).normal(size=(users, antennas, 2))
    return parts.view(complex)[..., 0] / np.sqrt(2)


def safe_power_db(H: np.ndarray, scheme: str, seed: int = 0, refine: bool = True) -> float:
    """The least whole number of dB at which every user hears both sounding and data easily."""
    sounding_db = SOUNDING_SNR_DB - 10 * math.log10(np.mean(np.abs(H) ** 2, axis=1).min())
    return math.ceil(max(_power_db_for(SAFE_SNR_DB, H, scheme, seed, refine), sounding_db))


def contest_power_db(H: np.ndarray, seed: int = 0, refine: bool = True) -> float:
    """A power at which the schemes differ."""
    return round(_power_db_for(CONTEST_SNR_DB, H, "auto", seed, refine), 1) + 0.0


def paper_snr_db(H: np.ndarray, power_db: float, seed: int = 0) -> float:
    """The worst user's SNR under the paper's fixed beamforming, if that knew the true H."""
    design = make_design(H, "beamforming", power_db, seed, refine=False)
    return float(mean_snr_db(design, H, power_db).min())


def _power_db_for(snr_db: float, H: np.ndarray, scheme: str, seed: int, refine: bool) -> float:
    # The power only decides which scheme `auto` takes, so a rough one will do.
    rough_db = snr_db - 10 * math.log10(np.mean(np.abs(H) ** 2))
    design = make_design(H, scheme, rough_db, seed, refine)
    least_db = snr_db - 10 * math.log10(design.mean_gains(H).min())
    return float(
        brentq(
            lambda db: effective_snr_db(design, H, db).min() - snr_db, least_db - 1, least_db + 9
        )
    )
