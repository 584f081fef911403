# SPDX-License-Identifier: GPL-3.0-or-later
"""Which users a design should serve. A max-min design is only as good as its worst user."""

from bisect import bisect_left

import numpy as np

from ...design import max_min_covariance
from ...design.band_problem import ROUGH, BandProblem
from ...theory.rates import squared
from ...wideband import Response
from .motion.forecast import Forecast
from .prediction import Channels, as_response, effective_snr

# A user that was left out returns only with this much to spare.
HYSTERESIS_DB = 0.5
# Under -100 dB a row is as good as zero, which no solver takes.
_SILENT = 1e-10
# Indoors, more bands than these gain under 0.1 dB.
_BANDS = 8
# So many users at a time are taken to bind.
_BINDING = 64


def _can_all_have(floor: float, response: Response, limit: float | None, bands: int | None) -> bool:
    """Whether W* gives this effective SNR to all these users, of whom the last are the weakest.

    In a crowd few users bind. So W* is found for the weakest, and again with any that it fails.
    """
    if len(response.frequencies) == 1:
        return max_min_covariance(response.values[:, :, 0], antenna_limit=limit).rho_min >= floor
    binding = np.arange(len(response))[-_BINDING:]
    while True:
        problem = BandProblem(response.of_users(binding), bands or _BANDS, limit or 1.0)
        optimum = problem.solve(0.0, problem.cold_start(), ROUGH)
        if 2**optimum.rate_bits - 1 < floor:
            return False
        received = response.values.transpose(2, 0, 1) @ optimum.factors[problem.user_channels.bands]
        snrs = effective_snr(squared(received).sum(axis=2).T)
        snrs[binding] = floor
        if snrs.min() >= floor:
            return True
        binding = np.union1d(binding, np.argsort(snrs)[:_BINDING])


def admit(
    H: Channels,
    min_snr_db: float,
    left_out: np.ndarray,
    antenna_limit: float | None = None,
    bands: int | None = None,
) -> np.ndarray:
    """A mask of the most users, strongest first, to whom W* can give `min_snr_db` together.

    If not even one can have it, leaving some out would help nobody, so all are served.
    """
    floor = 10 ** (min_snr_db / 10)
    response = as_response(H)
    handicaps = np.where(left_out, 10 ** (-HYSTERESIS_DB / 20), 1.0)
    response = Response(response.values * handicaps[:, None, None], response.frequencies)
    gains = squared(response.values).sum(axis=1)
    strengths, open_loop = effective_snr(gains), effective_snr(gains / response.antennas)
    order = np.argsort(-strengths, kind="stable")
    by_strength = response.of_users(order)

    def too_many(count: int) -> bool:
        if open_loop[order[:count]].min() >= floor:
            return False
        return not _can_all_have(floor, by_strength.of_users(slice(count)), antenna_limit, bands)

    count = int(np.count_nonzero(strengths >= floor))
    if count and too_many(count):
        count = bisect_left(range(1, count), True, key=too_many)
    if not count:
        return strengths >= _SILENT
    served = np.zeros(len(H), bool)
    served[order[:count]] = True
    return served


def best_alone_db(forecast: Forecast) -> float:
    """The highest SNR that any one user could have, with a beam of its own."""
    alone = effective_snr(squared(forecast.means.values).sum(axis=1))
    alone = np.where(forecast.moving, forecast.powers * forecast.means.antennas, alone)
    return float(10 * np.log10(alone.max() + _SILENT))


def admit_moving(forecast: Forecast, min_snr_db: float, left_out: np.ndarray) -> np.ndarray:
    """The same while users move. A fade passes, so it is no reason to leave anyone out.

    A user goes only if a beam of its own would not give it `min_snr_db` on average. A still one
    that was left out may have been so for the others' sake, and returns once open loop would do.
    """
    handicaps = np.where(left_out, 10 ** (-HYSTERESIS_DB / 10), 1.0)
    strengths = forecast.powers * forecast.means.antennas * handicaps
    strengths[left_out & ~forecast.moving] /= forecast.means.antennas
    served = strengths >= 10 ** (min_snr_db / 10)
    return served if served.any() else np.asarray(strengths >= _SILENT)
