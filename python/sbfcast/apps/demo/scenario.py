# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo's channels and power. Only the simulated channel is given them, never the designer."""

import math

import numpy as np
from scipy.optimize import brentq

from ...control.policy.prediction import (
    Channels,
    as_response,
    effective_snr_db,
    mean_snr_db,
)
from ...design import make_design
from ...design.own import SchemeLike
from ...waveforms import OFDM, SINGLE_CARRIER, WAVEFORMS
from ...wideband import Response
from ...wideband.paths import Paths, rayleigh_paths

# Over 4 dB above where the default modulation and code start to lose packets.
SAFE_SNR_DB = 4.0
# Just enough for the best scheme, so a scheme that is 1 dB worse fails its worst user.
MARGINAL_SNR_DB = -0.1
# The OFDM receiver has more to estimate.
WIDEBAND_MARGINAL_SNR_DB = 0.3
# Sounding is sent open loop, and this is 4 dB above where it is lost.
SOUNDING_SNR_DB = -4.0
# The most power that is added for fading. Only a user deaf to most of the band would need more.
_MOST_FADING_DB = 20


def draw_channels(users: int, antennas: int, seed: int) -> np.ndarray:
    """Independent Rayleigh channels of unit mean gain, as in the paper."""
    parts = np.random.default_rng(seed).normal(size=(users, antennas, 2))
    return parts.view(complex)[..., 0] / np.sqrt(2)


def draw_room(users: int, antennas: int, delay_spread: float, seed: int) -> Paths:
    """Independent Rayleigh paths, which give the channels above at each frequency."""
    return rayleigh_paths(users, antennas, delay_spread, [seed])


def safe_power_db(
    H: Channels, scheme: SchemeLike, seed: int = 0, refine: bool = True, bands: int | None = None
) -> float:
    """The least whole number of dB at which every user hears both sounding and data easily."""
    sounding_db = SOUNDING_SNR_DB - 10 * math.log10(_open_loop_gains(H).min())
    data_db = _power_db_for(SAFE_SNR_DB, H, scheme, seed, refine, bands)
    return math.ceil(max(data_db, sounding_db) - _received_gain_db(H))


def marginal_power_db(
    H: Channels, seed: int = 0, refine: bool = True, bands: int | None = None
) -> float:
    """A power at which the schemes differ."""
    snr_db = WIDEBAND_MARGINAL_SNR_DB if isinstance(H, Response) else MARGINAL_SNR_DB
    power_db = _power_db_for(snr_db, H, "auto", seed, refine, bands)
    return round(power_db - _received_gain_db(H), 1) + 0.0


def paper_snr_db(H: Channels, power_db: float, seed: int = 0) -> float:
    """The worst user's SNR under the paper's one fixed beam, if that knew the true H."""
    bands = 1 if isinstance(H, Response) else None
    design = make_design(H, "beamforming", power_db, seed, refine=False, bands=bands)
    return float(mean_snr_db(design, H, power_db + _received_gain_db(H)).min())


def _received_gain_db(H: Channels) -> float:
    return WAVEFORMS[OFDM if isinstance(H, Response) else SINGLE_CARRIER].subcarrier_gain_db


def _open_loop_gains(H: Channels) -> np.ndarray:
    return np.asarray(np.mean(np.abs(as_response(H).values) ** 2, axis=(1, 2)))


def _power_db_for(
    snr_db: float, H: Channels, scheme: SchemeLike, seed: int, refine: bool, bands: int | None
) -> float:
    # The power hardly moves the design, so a rough one will do.
    rough_db = snr_db - 10 * math.log10(_open_loop_gains(H).mean())
    design = make_design(H, scheme, rough_db, seed, refine, bands=bands)
    least_db = snr_db - 10 * math.log10(design.mean_gains(H).min())

    def spare_db(power_db: float) -> float:
        return float(effective_snr_db(design, H, power_db).min() - snr_db)

    most_db = least_db + _MOST_FADING_DB
    return float(brentq(spare_db, least_db - 1, most_db)) if spare_db(most_db) > 0 else most_db
