# SPDX-License-Identifier: GPL-3.0-or-later
"""Rate control under an endless carousel, where a lost packet costs only the time it took.

It takes the mode that maximises   rate x min over users of P(a packet arrives),
with P = Phi((SNR - offset - threshold) / width). With no margin, any flaw of the radios would
make that P too hopeful. So each user has an offset, which grows while it loses more than predicted.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from .rate_control import MODES, Mode

# The turbo code goes from half of the packets to the 99% of `steady_db` in about this much.
_HALF_BELOW_DB = 0.6
# The code's own waterfall, widened by the error in a predicted SNR.
_WIDTH_DB = 0.5
# A user that loses all, where no loss was predicted, is taken to be this much weaker each report.
_STEP_DB = 1.0
# A mode with no loss cannot show that an offset is too large, so offsets fade.
_FADE = 0.98
_MAX_OFFSET_DB = 20.0
# A change of mode must gain this much, so that noise in the reports does not flip it.
_GAIN = 1.03


def arrival(mode: Mode, mean_db: np.ndarray, fading_loss_db: np.ndarray) -> np.ndarray:
    """The share of packets that each user is expected to receive."""
    spare_db = mean_db - mode.fading_cost * fading_loss_db - mode.steady_db
    return np.asarray(ndtr((spare_db + _HALF_BELOW_DB) / _WIDTH_DB))


class GoodputControl:
    def __init__(self) -> None:
        self._offsets_db: dict[str, float] = {}
        self._predicted_loss: dict[str, float] = {}

    def choose(
        self,
        users: Sequence[str],
        mean_db: np.ndarray,
        fading_loss_db: np.ndarray,
        losses: Mapping[str, float],
        current: Mode | None,
    ) -> Mode:
        """`losses` has the share of packets that some users have lost since the last call."""
        self._offsets_db = {user: self._offset_db(user, losses) for user in users}
        mean_db = mean_db - [self._offsets_db[user] for user in users]

        def goodput(mode: Mode) -> float:
            worst = arrival(mode, mean_db, fading_loss_db).min()
            return float(mode.bits * worst * (_GAIN if mode == current else 1))

        # Where nothing is expected to arrive, the first is best: it is the slowest.
        best = max(MODES, key=lambda mode: round(goodput(mode), 6))
        predicted = 1 - arrival(best, mean_db, fading_loss_db)
        self._predicted_loss = dict(zip(users, predicted.tolist(), strict=True))
        return best

    def _offset_db(self, user: str, losses: Mapping[str, float]) -> float:
        offset_db = self._offsets_db.get(user, 0.0)
        if user in losses and user in self._predicted_loss:
            offset_db = _FADE * offset_db + _STEP_DB * (losses[user] - self._predicted_loss[user])
        return min(max(offset_db, 0.0), _MAX_OFFSET_DB)
