# SPDX-License-Identifier: GPL-3.0-or-later
"""Outer-loop link adaptation: a margin for each user, learned from what it reports.

A flaw of the radios, or of the model, leaves a user less than its SNR predicts. The mutual
information that it measures shows that shortfall in dB, before any packet is lost. After n reports,

    margin = mean shortfall + 2 standard deviations + LEAST + DOUBT / (1 + n)^2

Losses add to that: each report moves their part by a step times (reported loss - predicted loss).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .modes import THRESHOLD_LOSS

# The margin of a group in which someone measures no information, so that none can be learned.
FIXED_DB = 2.0
# So far over its threshold, an LDPC mode loses about one codeword in 10^4 on a steady channel.
LEAST_DB = 0.25
# What the model may be wrong by, before anything is measured. Until then the radios are also taken
# to add this share of the signal as distortion, which is an EVM of 3%.
DOUBT_DB, UNMEASURED_DISTORTION = 0.6, 1e-3
# The shortfall is averaged over so many reports, and one user's may cost the group this much.
_MEMORY, _MOST_SHORTFALL_DB = 12, 10.0
# One report's losses add at most this much.
_MOST_STEP_DB = 1.0
# A mode with no loss cannot show that a margin is too large, so each report also shrinks it.
_DECAY = 0.98
# If a margin that can do no more has not halved the loss in so many reports, the SNR is not its
# cause. The margin would then only slow the group.
_FUTILE_REPORTS = 8
# A user is named from this margin up.
_NOTABLE_DB = 3.0
# The office preset's interference costs about 3 dB, and the model's own error is under 0.5.
_DISTURBED_DB = 1.5


class LossTarget(NamedTuple):
    """What a user may lose, and how its margin learns.

    Attributes:
        loss: the largest share of packets that rate control plans to lose.
        step_db: the margin's step.
        patience: the reports without excess loss before the margin shrinks. If shrinking brings
            the loss back, the next wait is four times as long, so that the mode settles.
        most_db: no rate cures the losses to a jammer, so they must not cost more than this.
    """

    loss: float
    step_db: float
    patience: int
    most_db: float


STILL = LossTarget(THRESHOLD_LOSS, step_db=5.0, patience=64, most_db=6.0)
# A moving user's loss in one report is mostly the luck of the fades, so its step is small.
MOVING = LossTarget(0.03, step_db=0.3, patience=0, most_db=6.0)
# Under an endless carousel a lost packet costs only its air time, and no fixed margin is kept.
CAROUSEL = LossTarget(1.0, step_db=1.0, patience=0, most_db=8.0)


@dataclass
class Margin:
    """`db` is the part that is learned from losses."""

    db: float = 0.0
    predicted_loss: float = 1.0
    shortfall_db: float = 0.0
    measurements: int = 0
    _variance: float = 0.0
    _clean_reports: int = 0
    _wait: int = 1
    _first_loss: float = 0.0
    _futile_reports: int = 0

    @property
    def fault(self) -> str | None:
        if self._futile_reports >= _FUTILE_REPORTS:
            return "loses packets whatever the mode, so its losses are ignored"
        if self.shortfall_db >= _MOST_SHORTFALL_DB:
            return "measures far less information than its SNR explains"
        return "loses more packets than its SNR explains" if self.db >= _NOTABLE_DB else None

    @property
    def spare_db(self) -> float:
        """What is kept in hand beyond the mean shortfall."""
        return 2 * math.sqrt(self._variance) + LEAST_DB + DOUBT_DB / (1 + self.measurements) ** 2

    @property
    def is_disturbed(self) -> bool:
        """Whether it has lately lost packets, and is far from the model."""
        return self.db > 0 and self.db + self.shortfall_db > _DISTURBED_DB

    def measure(self, shortfall_db: float) -> None:
        """One that the margin would not have covered is a change, and the average starts again."""
        if self._futile_reports >= _FUTILE_REPORTS:
            return
        miss = min(shortfall_db, _MOST_SHORTFALL_DB) - self.shortfall_db
        self.measurements = 1 if miss > self.spare_db else self.measurements + 1
        weight = 1 / min(self.measurements, _MEMORY)
        self.shortfall_db += weight * miss
        # Only the misses that do harm count, which are half of all. A recovery then costs nothing.
        square = 2 * (1 - weight) * max(miss, 0) ** 2
        self._variance += weight * (square - self._variance)

    def learn(self, loss: float, target: LossTarget) -> None:
        is_unhelped = loss > max(self._first_loss / 2, THRESHOLD_LOSS)
        # So much loss is predicted only when even the slowest mode cannot keep the margin.
        is_spent = self.db >= target.most_db or (self.db > 0 and self.predicted_loss > 0.5)
        is_futile = is_unhelped and (is_spent or self._futile_reports >= _FUTILE_REPORTS)
        self._futile_reports = self._futile_reports + 1 if is_futile else 0
        if self._futile_reports >= _FUTILE_REPORTS:
            self.db = self.shortfall_db = self._variance = 0.0
            return
        if not self.db:
            self._first_loss = loss
        excess = loss - max(self.predicted_loss, THRESHOLD_LOSS)
        may_shrink = self._clean_reports >= self._wait * target.patience
        if excess > 0 and self.db and may_shrink and target.patience:
            self._wait *= 4
        self._clean_reports = 0 if excess > 0 else self._clean_reports + 1
        if may_shrink:
            self.db *= _DECAY
        if excess > 0 or may_shrink:
            step_db = min(target.step_db * excess, _MOST_STEP_DB)
            self.db = min(max(self.db + step_db, 0.0), target.most_db)
