# SPDX-License-Identifier: GPL-3.0-or-later
"""Which users a design should serve. A max-min design is only as good as its worst user."""

from bisect import bisect_left

import numpy as np

from ..design import max_min_covariance

# A user that was left out returns only with this much to spare.
HYSTERESIS_DB = 1.0
# Under -100 dB a row is as good as zero, which no solver takes.
_SILENT = 1e-10


def admit(
    H: np.ndarray, min_snr_db: float, left_out: np.ndarray, antenna_limit: float | None = None
) -> np.ndarray:
    """A mask of the most users, strongest first, to whom W* can give `min_snr_db` together.

    If not even one can have it, leaving some out would help nobody, so all are served.
    """
    floor = 10 ** (min_snr_db / 10)
    H = H * np.where(left_out, 10 ** (-HYSTERESIS_DB / 20), 1.0)[:, None]
    strengths = np.sum(np.abs(H) ** 2, axis=1)
    order = np.argsort(-strengths, kind="stable")

    def too_many(count: int) -> bool:
        if strengths[order[count - 1]] / H.shape[1] >= floor:
            return False  # even open loop reaches them
        return max_min_covariance(H[order[:count]], antenna_limit=antenna_limit).rho_min < floor

    count = int(np.count_nonzero(strengths >= floor))
    if count and too_many(count):
        count = bisect_left(range(1, count), True, key=too_many)
    if not count:
        return strengths >= _SILENT
    served = np.zeros(len(H), bool)
    served[order[:count]] = True
    return served
