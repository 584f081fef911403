# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing the mode: that of the highest goodput, among those that meet every loss target.

    goodput = bits in a symbol x (1 - the loss of the user that limits the group)

Each user's SNR is first lowered by its margins. Moving users take turns in the fades, so in the
long run it is their mean loss that limits the group, weighted towards those that have lost most.
"""

import math
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...design import Design
from ...design.model import AllowedMode
from ...schemes import MODULATION_TABLE
from ...wideband.layout import Layout
from ..settings import Settings
from ..state.group import Group
from .framing import Framing
from .information import mean_db_for
from .loss_model import SnrDistribution, receiver_loss_db, snr_distribution
from .margins import (
    CAROUSEL,
    FIXED_DB,
    LEAST_DB,
    MOVING,
    STILL,
    UNMEASURED_DISTORTION,
    LossTarget,
    Margin,
)
from .modes import DEFAULT_MODE, FINE_MODES, MODES, Mode, mode_named
from .motion.forecast import Forecast
from .prediction import Channels

# In a still room a step up needs this much to spare, so that noise does not flip the mode.
HYSTERESIS_DB = 0.5
# The LDPC ladder's steps are smaller, so a mode needs less: at first, and once it was given up.
_FIRST_HYSTERESIS_DB, _FINE_HYSTERESIS_DB = 0.1, 0.3
# Nearer to 1 than this, the information hardly changes with the SNR, and only bounds it.
_SATURATED = 0.97
# A live stream gains nothing from a faster mode than it needs, and its frames are short.
_STREAM_DB = 1.0
# The first reports are averages of few soundings, so a mode that they give up is not blamed.
_NOISY_ROUNDS = 8
# Designs that a report may still name.
_REMEMBERED = 16
# A denser modulation was undone by its own back-off if it is given up within so many rounds, while
# the median user's power has fallen to this share.
_UNDONE_ROUNDS, _UNDONE_SHARE = 8, 0.93
_PEAKS_DB = {each.name: 20 * math.log10(each.peak) for each in MODULATION_TABLE}
# The rounds over which a user's predicted loss is averaged, the loss that multiplies its weight
# by e, and the share of the weight that all have equally.
_MEMORY, _LOSS_SCALE, _EQUAL_SHARE = 32, 0.02, 0.1
# The band counts as shared once this share of some user's soundings meets a burst.
_SHARED_BAND = 0.15


class Choice(NamedTuple):
    """The mode for one design, and what is expected of it."""

    mode: Mode
    offset_db: float
    """What the transmitter's back-off and the worst receiver's estimate add to the SNR."""
    losses: np.ndarray
    goodput: float


def modes_in_use(group: Group, settings: Settings, is_fine: bool = False) -> Sequence[Mode]:
    """Without rate control there is one: the transmitter's own, as most receivers hear it."""
    if settings.rate_control:
        modes = FINE_MODES if is_fine else MODES
        return [mode for mode in modes if group.transmitter.can_send(mode)] or MODES
    heard = Counter((each.modulation or "qpsk", each.fec) for each in group.reports if each.fec)
    return [mode_named(*heard.most_common(1)[0][0]) if heard else DEFAULT_MODE]


class RateControl:
    """Each round calls `learn`, `fit_layout` and `choose`, and then `adopt` with one choice.

    It uses the LDPC ladder and lean frames if all its peers can, or if it is told to `trust` them.
    """

    def __init__(self, trust: bool = False) -> None:
        self.margins: dict[str, Margin] = {}
        self.layout: Layout | None = None
        """What to ask of an OFDM transmitter, if it can be asked."""
        self._framing = Framing()
        self.margins_db: dict[str, float] = {}
        """All that each user's SNR is lowered by."""
        self.held_back_by: list[str] = []
        self._trusts, self._is_fine = trust, False
        self._designs: OrderedDict[int | None, Design] = OrderedDict()
        self._mean_losses: dict[str, float] = {}
        self._mode: Mode | None = None
        self._rounds = 0
        # The round of the last step to a denser modulation, and the median power before it.
        self._denser = 0, 0.0
        self._undone: set[str] = set()
        self._given_up: set[Mode] = set()

    def learn(
        self, group: Group, served: np.ndarray, settings: Settings, on_air: Design | None
    ) -> None:
        """Take the served users of this round, and what they report of their frames."""
        users, self._moving = group.names(served), group.forecast.moving[served]
        self.held_back_by = group.released_peers(served) if settings.rate_control else []
        has_heard_all = settings.rate_control and bool(group.reports) and not self.held_back_by
        # A burst takes a whole long codeword, and no margin of a few tenths of a dB covers that.
        # Only a carousel, which mends its losses, gains by the LDPC ladder all the same.
        bursts = max((each.bursts or 0 for each in compress(group.reports, served)), default=0)
        is_band_shared = bursts >= _SHARED_BAND and not group.is_carousel
        self._is_fine = self._trusts or (has_heard_all and not is_band_shared)
        self._group, self.modes = group, modes_in_use(group, settings, self._is_fine)
        targets = {
            user: CAROUSEL if group.is_carousel else MOVING if moves else STILL
            for user, moves in zip(users, self._moving, strict=True)
        }
        self.margins = {user: self.margins.get(user) or Margin() for user in users}
        self._most_losses = np.array([target.loss for target in targets.values()])
        self._margins_db = np.zeros(len(users))
        if settings.rate_control:
            self._learn_margins(targets, on_air)
            self._learn_shortfalls(on_air)
            self._margins_db += [self._margin_db(m, settings) for m in self.margins.values()]
        self.margins_db = dict(zip(users, self._margins_db.tolist(), strict=True))
        is_still = not (group.motion or group.is_carousel)
        self._is_wary = self._is_fine and is_still and settings.margin_db is None

        lost = np.array([self._mean_losses.get(user, 0.0) for user in users])
        weights = np.exp((lost - lost.max()) / _LOSS_SCALE)
        self._weights = (1 - _EQUAL_SHARE) * weights / weights.sum() + _EQUAL_SHARE / len(users)

    def fit_layout(
        self, designs: Sequence[Design], snrs: SnrDistribution, forecast: Forecast, is_ofdm: bool
    ) -> None:
        """To the design that gives the worst user most."""
        group, worst_db = self._group, snrs.effective_db.min(axis=1)
        if not (is_ofdm and self._is_fine):
            self.layout = Layout() if is_ofdm and group.transmitter.latest else None
            return
        is_unknown = group.drift is not None and np.isnan(group.drift).all() and group.antennas > 1
        is_disturbed = any(margin.is_disturbed for margin in self.margins.values())
        # A burst of interference spoils a whole OFDM symbol, so those are then short too.
        is_short = bool(group.motion or is_unknown or is_disturbed)
        design = designs[worst_db.argmax()]
        layouts = self._framing.candidates(design, forecast, worst_db.max(), is_short)

        def goodput(layout: Layout) -> float:
            self._framing.layout = layout
            is_step_up = layout not in (layouts[0], self.layout)
            (choice,) = self.choose(designs, snrs, _FIRST_HYSTERESIS_DB * is_step_up)
            return choice.goodput * layout.data_share(design.factor.shape[-1])

        self.layout = max(layouts, key=goodput) if len(layouts) > 1 else layouts[0]
        self._framing.layout = self.layout

    def choose(
        self, designs: Sequence[Design], snrs: SnrDistribution, spare_db: float = 0.0
    ) -> list[Choice]:
        """One for each design. Where no mode meets the targets, it is the slowest."""
        modes, moving = self.modes, self._moving
        backoffs_db = np.array([self._group.transmitter.backoffs_db(d, modes) for d in designs])
        lost_db = np.array(list(map(self._receivers_loss_db, designs, snrs.effective_db)))
        offsets_db = backoffs_db - lost_db.min(axis=1, keepdims=True)
        lost_db += self._margins_db + spare_db
        if self._is_wary:
            is_new = np.array([not margin.measurements for margin in self.margins.values()])
            shares = np.maximum(self._framing.burst_distortion, UNMEASURED_DISTORTION * is_new)
            lost_db += 10 * np.log10(1 + shares * 10 ** (snrs.effective_db / 10))
        hysteresis_db = np.array([self._hysteresis_db(mode) for mode in modes])
        losses = snrs.losses(modes, (backoffs_db - hysteresis_db)[..., None] - lost_db[:, None])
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
        if choice.mode.bits < old.bits and self._rounds > _NOISY_ROUNDS:
            self._given_up.add(old)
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

    def _receivers_loss_db(self, design: Design, snrs_db: np.ndarray) -> np.ndarray:
        if self._is_fine:
            return self._framing.loss_db(design, snrs_db)
        return np.full(len(snrs_db), receiver_loss_db(design))

    def _learn_shortfalls(self, on_air: Design | None) -> None:
        """Only in a still room. A moving user's information is mostly the luck of the fades."""
        group = self._group
        if group.motion or not (self._is_fine and on_air):
            return
        self._designs[on_air.id] = on_air
        self._designs.move_to_end(on_air.id)
        if len(self._designs) > _REMEMBERED:
            self._designs.popitem(last=False)
        heard: dict[tuple[int | None, str], dict[str, float]] = defaultdict(dict)
        for each in group.new:
            if each.information and each.modulation and each.user in self.margins:
                heard[each.design_id, each.modulation][each.user] = each.information
        for (design_id, modulation), measured in heard.items():
            design = self._designs.get(design_id)
            if design and design.antennas == group.antennas:
                self._measure(design, modulation, measured)

    def _measure(self, design: Design, modulation: str, measured: dict[str, float]) -> None:
        """A shortfall is the SNR that the model gives, less that which has this information."""
        group = self._group
        if not any(margin.measurements for margin in self.margins.values()):
            # Those were given up under the larger margin of the start.
            self._given_up.clear()
        mask = np.array([user in measured for user in group.users])
        bits = np.minimum([measured[user] for user in group.names(mask)], _SATURATED)
        snrs = snr_distribution([design], group.forecast.of_users(mask))
        expected_db = snrs.mean_db[0] - self._framing.loss_db(design, snrs.effective_db[0])
        expected_db += group.transmitter.backoff_db(design.id, modulation)
        shortfalls_db = expected_db - mean_db_for(bits, modulation, snrs.fading[0])
        for user, each, db in zip(group.names(mask), bits, shortfalls_db.tolist(), strict=True):
            if each < _SATURATED or db < self.margins[user].shortfall_db:
                self.margins[user].measure(db)

    def _margin_db(self, margin: Margin, settings: Settings) -> float:
        learned_db = margin.db + margin.shortfall_db * self._is_fine
        if self._group.is_carousel:
            return learned_db + (margin.spare_db - LEAST_DB) * self._is_fine
        if settings.margin_db is None and self._is_fine:
            told = self._group.transmitter.latest
            learned_db += _STREAM_DB if told and told.offered_bit_rate else 0
            return learned_db + (LEAST_DB if self._moving.any() else margin.spare_db)
        # A fixed margin is in part for fading between soundings, which a forecast allows for.
        fixed_db = FIXED_DB if settings.margin_db is None else settings.margin_db
        return max(learned_db, margin.db) + max(fixed_db - FIXED_DB * self._moving.any(), 0)

    def _hysteresis_db(self, mode: Mode) -> float:
        """A transmitter that does not report may back off for a modulation with higher peaks.

        Once that has undone a step up, the next such step must be able to afford all of it.
        """
        if (
            self._group.motion
            or not self._mode
            or mode == self._mode
            or mode.bits < self._mode.bits
        ):
            return 0.0
        if self._is_fine:
            return _FINE_HYSTERESIS_DB if mode in self._given_up else _FIRST_HYSTERESIS_DB
        if self._group.transmitter.latest or mode.modulation not in self._undone:
            return HYSTERESIS_DB
        return HYSTERESIS_DB + _PEAKS_DB[mode.modulation] - _PEAKS_DB[self._mode.modulation]


def allowed_mode(design: Design, H: Channels) -> AllowedMode:
    """What rate control would begin with on these channels, at the design's power."""
    group, control = Group.from_matrix(H), RateControl(trust=True)
    settings = Settings(rate_control=True, power_db=design.power_db, waveform=design.waveform)
    forecast = group.forecast.amplified(group.received_db(settings))
    snrs = snr_distribution([design], forecast)
    control.learn(group, np.ones(len(H), bool), settings, None)
    control.fit_layout([design], snrs, forecast, settings.wideband)
    (choice,) = control.choose([design], snrs)
    return AllowedMode(choice.mode.modulation, choice.mode.fec, control.layout)
