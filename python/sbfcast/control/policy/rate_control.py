# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing the mode: that of the highest goodput, among those that meet every loss target.

    goodput = bits in a symbol x (1 - the loss of the user that limits the group)

Each user's SNR is first lowered by its margins. Moving users take turns in the fades, so in the
long run it is their mean loss that limits the group, weighted towards those that have lost most.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...design import Design
from ...schemes import MODULATION_TABLE
from ..settings import Settings
from ..state.group import Group
from .loss_model import SnrDistribution, receiver_loss_db
from .margins import CAROUSEL, MOVING, STILL, LossTarget, Margin
from .modes import DEFAULT_MODE, MODES, Mode, mode_named

# In a still room a step up needs this much to spare, so that noise does not flip the mode.
HYSTERESIS_DB = 0.5
# A denser modulation was undone by its own back-off if it is given up within so many rounds, while
# the median user's power has fallen to this share.
_UNDONE_ROUNDS, _UNDONE_SHARE = 8, 0.93
_PEAKS_DB = {each.name: 20 * math.log10(each.peak) for each in MODULATION_TABLE}
# The rounds over which a user's predicted loss is averaged, the loss that multiplies its weight
# by e, and the share of the weight that all have equally.
_MEMORY, _LOSS_SCALE, _EQUAL_SHARE = 32, 0.02, 0.1


class Choice(NamedTuple):
    """The mode for one design, and what is expected of it."""

    mode: Mode
    offset_db: float
    """What the transmitter's back-off and the receiver's estimate add to the SNR."""
    losses: np.ndarray
    goodput: float


def modes_in_use(group: Group, settings: Settings) -> Sequence[Mode]:
    """Without rate control there is one: the transmitter's own, as most receivers hear it."""
    if settings.rate_control:
        return [mode for mode in MODES if group.transmitter.can_send(mode)] or MODES
    heard = Counter((each.modulation or "qpsk", each.fec) for each in group.reports if each.fec)
    return [mode_named(*heard.most_common(1)[0][0]) if heard else DEFAULT_MODE]


class RateControl:
    """Each round calls `learn`, then `choose`, and then `adopt` with one of the choices."""

    def __init__(self) -> None:
        self.margins: dict[str, Margin] = {}
        self._mean_losses: dict[str, float] = {}
        self._mode: Mode | None = None
        self._rounds = 0
        # The round of the last step to a denser modulation, and the median power before it.
        self._denser = 0, 0.0
        self._undone: set[str] = set()

    def learn(
        self, group: Group, served: np.ndarray, settings: Settings, on_air: Design | None
    ) -> None:
        """Take the served users of this round, and the losses that they report."""
        users, self._moving = group.names(served), group.forecast.moving[served]
        self._group, self._modes = group, modes_in_use(group, settings)
        targets = {
            user: CAROUSEL if group.is_carousel else MOVING if moves else STILL
            for user, moves in zip(users, self._moving, strict=True)
        }
        self.margins = {user: self.margins.get(user) or Margin() for user in users}
        self._most_losses = np.array([target.loss for target in targets.values()])
        self._margins_db = np.zeros(len(users))
        if settings.rate_control:
            self._learn_margins(targets, on_air)
            self._margins_db += [self.margins[user].db for user in users]
        if settings.rate_control and not group.is_carousel:
            # The default margin is for fading between soundings, which a forecast allows for.
            allowed_db = Settings.margin_db * self._moving.any()
            self._margins_db += max(settings.margin_db - allowed_db, 0)

        lost = np.array([self._mean_losses.get(user, 0.0) for user in users])
        weights = np.exp((lost - lost.max()) / _LOSS_SCALE)
        self._weights = (1 - _EQUAL_SHARE) * weights / weights.sum() + _EQUAL_SHARE / len(users)

    def choose(self, designs: Sequence[Design], snrs: SnrDistribution) -> list[Choice]:
        """One for each design. Where no mode meets the targets, it is the slowest."""
        modes, moving = self._modes, self._moving
        offsets_db = np.array(
            [self._group.transmitter.backoffs_db(d, modes) - receiver_loss_db(d) for d in designs]
        )
        hysteresis_db = np.array([self._hysteresis_db(mode) for mode in modes])
        losses = snrs.losses(modes, (offsets_db - hysteresis_db)[..., None] - self._margins_db)
        lasting = losses.copy()
        if moving.any():
            shares = self._weights[moving] / self._weights[moving].sum()
            lasting[..., moving] = (losses[..., moving] @ shares)[..., None]
        bits = np.array([mode.bits for mode in modes])
        goodputs = bits * (1 - lasting.max(axis=2)) * (lasting <= self._most_losses).all(axis=2)
        return [
            Choice(modes[at], offsets[at], lost[at], bits[at] * (1 - lost[at] @ self._weights))
            for at, offsets, lost in zip(
                goodputs.round(6).argmax(axis=1), offsets_db, losses, strict=True
            )
        ]

    def adopt(self, choice: Choice) -> None:
        self._rounds += 1
        old, self._mode = self._mode or DEFAULT_MODE, choice.mode
        rise_db = _PEAKS_DB[choice.mode.modulation] - _PEAKS_DB[old.modulation]
        power, (since, power_before) = float(np.median(self._group.forecast.powers)), self._denser
        if rise_db > 0:
            self._denser = self._rounds, power
        elif (
            rise_db < 0
            and self._rounds - since <= _UNDONE_ROUNDS
            and power < _UNDONE_SHARE * power_before
        ):
            self._undone.add(old.modulation)
        before, self._mean_losses = self._mean_losses, {}
        for (user, margin), loss in zip(self.margins.items(), choice.losses.tolist(), strict=True):
            margin.predicted_loss, mean = loss, before.get(user, 0.0)
            self._mean_losses[user] = mean + (loss - mean) / min(self._rounds + 1, _MEMORY)

    def _learn_margins(self, targets: dict[str, LossTarget], on_air: Design | None) -> None:
        in_force = (on_air.id, *self._mode[:2]) if on_air and self._mode else None
        for user, report in {each.user: each for each in self._group.new}.items():
            if user not in targets or report.loss is None:
                continue
            # In a still room, losses under an earlier design or mode are already answered.
            heard = report.design_id, report.modulation, report.fec
            if self._group.motion or self._group.is_carousel or heard == in_force or not report.fec:
                self.margins[user].learn(report.loss, targets[user])

    def _hysteresis_db(self, mode: Mode) -> float:
        """A transmitter that does not report may back off for a modulation with higher peaks.

        Once that has undone a step up, the next such step must be able to afford all of it.
        """
        if self._group.motion or not self._mode or mode.bits <= self._mode.bits:
            return 0.0
        if self._group.transmitter.latest or mode.modulation not in self._undone:
            return HYSTERESIS_DB
        return HYSTERESIS_DB + _PEAKS_DB[mode.modulation] - _PEAKS_DB[self._mode.modulation]
