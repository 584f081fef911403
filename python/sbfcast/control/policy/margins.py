# SPDX-License-Identifier: GPL-3.0-or-later
"""What rate control learns from the losses that receivers report: an offset for each user's SNR.

A flaw of the radios, or of the model, makes a user lose more than its SNR predicts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

# A user that loses all, where no loss was predicted, is taken to be this much weaker each report.
_STEP_DB = 1.0
# A mode with no loss cannot show that an offset is too large, so offsets fade.
_FADE = 0.98
# The loss at which the modes' thresholds were measured.
_TOLERATED = 0.01
# This loss or more takes a whole step of a steady margin.
_HEAVY = 0.2
# No rate cures the losses to a jammer, so they must not cost more than this.
MOST_MARGIN_DB = 6.0
# Reports without loss before a steady margin first shrinks, and by how much for each after that.
_PATIENCE, _RELIEF_DB = 64, 0.05


class Offsets:
    """Where some loss is planned for: an offset grows while its user loses more than that."""

    def __init__(self, most_db: float, step_db: float = _STEP_DB) -> None:
        self._most_db, self._step_db = most_db, step_db
        self._offsets_db: dict[str, float] = {}
        self._predicted: dict[str, float] = {}

    def update(self, users: Sequence[str], losses: Mapping[str, float]) -> np.ndarray:
        """`losses` has the share of packets that some users have lost since the last call."""
        self._offsets_db = {user: self._offset_db(user, losses) for user in users}
        return np.array([self._offsets_db[user] for user in users])

    def expect(self, users: Sequence[str], losses: np.ndarray) -> None:
        self._predicted = dict(zip(users, losses.tolist(), strict=True))

    def _offset_db(self, user: str, losses: Mapping[str, float]) -> float:
        offset_db = self._offsets_db.get(user, 0.0)
        if user in losses and user in self._predicted:
            offset_db = _FADE * offset_db + self._step_db * (losses[user] - self._predicted[user])
        return min(max(offset_db, 0.0), self._most_db)


@dataclass
class _Margin:
    db: float = 0.0
    clean: int = 0
    patience: int = _PATIENCE

    def take(self, loss: float) -> None:
        if loss > _TOLERATED:
            if self.db and self.clean > self.patience:
                self.patience *= 4
            self.db = min(self.db + _STEP_DB * min(loss / _HEAVY, 1), MOST_MARGIN_DB)
            self.clean = 0
            return
        self.clean += 1
        if self.clean > self.patience:
            self.db = max(self.db - _RELIEF_DB, 0.0)


class SteadyMargins:
    """Where no loss is wanted, and the mode must settle.

    A margin grows with each loss, and shrinks only after a long run without any. If that brings
    the loss back, the next run must be four times as long.
    """

    def __init__(self) -> None:
        self._margins: dict[str, _Margin] = {}

    def update(self, users: Sequence[str], losses: Mapping[str, float]) -> np.ndarray:
        self._margins = {user: self._margins.get(user) or _Margin() for user in users}
        for user in self._margins.keys() & losses.keys():
            self._margins[user].take(losses[user])
        return np.array([self._margins[user].db for user in users])
