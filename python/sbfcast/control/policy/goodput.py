# SPDX-License-Identifier: GPL-3.0-or-later
"""Rate control under an endless carousel, where a lost packet costs only the time it took.

It takes the mode that maximises   rate x min over users of P(a packet arrives),
with P = Phi((SNR - offset - threshold) / width). With no margin, any flaw of the radios would
make that P too hopeful. So each user has an offset, which grows while it loses more than predicted.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from .margins import Offsets
from .rate_control import FULL_LEVELS, MODES, Mode

# The turbo code goes from half of the packets to the 99% of `steady_db` in about this much.
HALF_BELOW_DB = 0.6
# The code's own waterfall, widened by the error in a predicted SNR.
WIDTH_DB = 0.5
_MAX_OFFSET_DB = 20.0
# A change of mode must gain this much, so that noise in the reports does not flip it.
_GAIN = 1.03


def arrival(mode: Mode, mean_db: np.ndarray, fading_loss_db: np.ndarray) -> np.ndarray:
    """The share of packets that each user is expected to receive."""
    spare_db = mean_db - mode.fading_cost * fading_loss_db - mode.steady_db
    return np.asarray(ndtr((spare_db + HALF_BELOW_DB) / WIDTH_DB))


class GoodputControl:
    def __init__(self) -> None:
        self._offsets = Offsets(_MAX_OFFSET_DB)

    def choose(
        self,
        users: Sequence[str],
        mean_db: np.ndarray,
        fading_loss_db: np.ndarray,
        losses: Mapping[str, float],
        current: Mode | None,
        levels_db: Mapping[str, float] = FULL_LEVELS,
    ) -> Mode:
        """`losses` has the share of packets that some users have lost since the last call."""
        mean_db = mean_db - self._offsets.update(users, losses)

        def arrivals(mode: Mode) -> np.ndarray:
            return arrival(mode, mean_db + levels_db[mode.modulation], fading_loss_db)

        def goodput(mode: Mode) -> float:
            return float(mode.bits * arrivals(mode).min() * (_GAIN if mode == current else 1))

        # Where nothing is expected to arrive, the first is best: it is the slowest.
        best = max(MODES, key=lambda mode: round(goodput(mode), 6))
        self._offsets.expect(users, 1 - arrivals(best))
        return best
