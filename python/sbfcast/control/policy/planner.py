# SPDX-License-Identifier: GPL-3.0-or-later
"""One round of the policy: who is served, with which design and mode, and how often to sound."""

import numpy as np

from ...design import Design
from ...waveforms import WAVEFORMS
from ..settings import Settings
from ..state.group import Group
from .admission import HYSTERESIS_DB, admit, admit_moving, best_alone_db
from .design_choice import MovingDesigns, StillDesigns, best_of, effective_db
from .loss_model import snr_distribution
from .modes import DEFAULT_MODE, Mode
from .pacing import Pacing
from .rate_control import RateControl, modes_in_use
from .stream_floor import SPARE_DB, StreamFloor, in_sight

# By default W* must give each served user this much over the threshold of the slowest mode in use.
# It is about what a design and a receiver lose against W*.
_REACH_DB = 0.2
# A sounding is many symbols long, so its error is far below the noise of one symbol.
_WILD_VARIANCE = 1.0


def _eligible(group: Group, settings: Settings) -> np.ndarray:
    """No beam can follow an erratic user, so a weak one would hold all to the slowest modes."""
    if group.erratic is None or settings.min_snr_db is not None or not settings.rate_control:
        return np.ones(len(group.users), bool)
    return ~group.erratic


class Planner:
    """Holds the design in force, and revises it as the group changes."""

    def __init__(self) -> None:
        self.design: Design | None = None
        self.mode: Mode | None = None
        self.left_out: frozenset[str] = frozenset()
        self.is_moving = False
        self.solves = 0
        self.floor_db = 0.0
        """The SNR that a user must be able to have, to be served."""
        self.stream_mode: Mode | None = None
        """The slowest that carries a live stream, if that sets the floor."""
        self._stream = StreamFloor()
        self.rate_control, self.pacing = RateControl(), Pacing()
        self._still, self._moving = StillDesigns(), MovingDesigns()

    def review(self, group: Group, settings: Settings, now: float) -> None:
        """If a design cannot be made, the mode still follows the users and the error is raised."""
        if self.is_moving != bool(group.motion):
            self.is_moving = not self.is_moving
            self._still, self._moving = StillDesigns(), MovingDesigns()
        self._set_floor(group, settings)
        candidates: list[Design] = []
        try:
            if self.is_moving:
                candidates = self._design_for_moving(group, settings)
            else:
                self._design_for_still(group, settings, now)
        finally:
            self._choose(candidates, group, settings)

    def forget_solution(self) -> None:
        """The next review makes a design, even if nothing has changed."""
        self._still = StillDesigns()

    def faults(self, group: Group, settings: Settings) -> dict[str, str]:
        """The users that cost the others something, or would if they were believed."""
        found = {}
        if settings.rate_control and group.weak is not None:
            weak = group.names(group.weak & self._served(group))
            found = dict.fromkeys(weak, "is far weaker than the rest, and limits their rate")
        wild = group.names(group.variances > _WILD_VARIANCE)
        found |= dict.fromkeys(wild, "reports a variance that no receiver has")
        for user, margin in self.rate_control.margins.items():
            if margin.fault and user in group.users:
                found[user] = margin.fault
        erratic = group.names(~_eligible(group, settings))
        return found | dict.fromkeys(
            erratic, "reports a new weak channel each time, and is left out"
        )

    def _set_floor(self, group: Group, settings: Settings) -> None:
        before, self.stream_mode = self.stream_mode, None
        if settings.min_snr_db is not None:
            self.floor_db = settings.min_snr_db
            return
        modes, report = modes_in_use(group, settings), group.transmitter.latest
        self.floor_db = modes[0].threshold_db + _REACH_DB
        ladder = self.rate_control.modes if self.mode and settings.rate_control else modes
        mode = self._stream.mode(report, ladder, WAVEFORMS[settings.waveform])
        if mode and not group.given:
            # If no user could have the stream, leaving some out would help nobody.
            floor_db = mode.threshold_db + SPARE_DB
            if best_alone_db(group.forecast) >= floor_db + HYSTERESIS_DB:
                self.stream_mode, self.floor_db = mode, floor_db
        if self.stream_mode != before:
            self._still.hasten()

    def _served(self, group: Group) -> np.ndarray:
        return np.array([user not in self.left_out for user in group.users])

    def _in_force(self, group: Group) -> Design | None:
        return self.design if self.design and self.design.antennas == group.antennas else None

    def _design_for_moving(self, group: Group, settings: Settings) -> list[Design]:
        served = admit_moving(group.forecast, self.floor_db, ~self._served(group))
        if self.stream_mode:
            served = in_sight(served, group, self.floor_db, ~self._served(group))
        served &= _eligible(group, settings)
        self.left_out = frozenset(group.names(~served))
        self.solves += bool(served.any())
        return self._moving.candidates(group, served, settings) if served.any() else []

    def _design_for_still(self, group: Group, settings: Settings, now: float) -> None:
        served = self._served(group) & _eligible(group, settings)
        if not self._still.is_due(group, served, settings, now):
            return
        served = self._admit(group, settings)
        if served.any():
            self._still.solve(group, served, settings, now)
            self.design = self._still.design
            self.solves += 1
        self.left_out = frozenset(group.names(~served))

    def _admit(self, group: Group, settings: Settings) -> np.ndarray:
        served, design, floor_db = self._served(group), self._in_force(group), self.floor_db
        if group.given:
            return np.ones_like(served)
        eligible = _eligible(group, settings)
        if design:
            # W* does at least as well as the design in force, which is far quicker to try.
            if (
                served[eligible].all()
                and effective_db(design, group, settings)[eligible].min() >= floor_db
            ):
                return eligible
            floor_db -= group.transmitter.backoffs_db(design, [DEFAULT_MODE])[0]
        limits = settings.antenna_limit, settings.bands
        served[eligible] = admit(group.of(eligible), floor_db, ~served[eligible], *limits)
        return np.asarray(served & eligible)

    def _choose(self, candidates: list[Design], group: Group, settings: Settings) -> None:
        """Among the candidates if there are any, and else only the mode for the design in force."""
        served, in_force = self._served(group), self._in_force(group)
        designs = candidates or ([in_force] if in_force else [])
        self.pacing.count_still_rounds(group)
        if not settings.rate_control:
            self.mode = None
        if not (designs and served.any() and (settings.rate_control or candidates)):
            return
        forecast = group.forecast.of_users(served).amplified(group.received_db(settings))
        snrs = snr_distribution(designs, forecast)
        self.rate_control.learn(group, served, settings, in_force)
        self.rate_control.fit_layout(designs, snrs, forecast, settings.wideband)
        choices = self.rate_control.choose(designs, snrs)
        self.design, choice = best_of(designs, snrs, choices)
        self._moving.note_choice(self.design)
        if self.stream_mode and choice.mode.bits < self.stream_mode.bits:
            enough = (
                each for each in self.rate_control.modes if each.bits >= self.stream_mode.bits
            )
            choice = choice._replace(mode=next(enough, self.stream_mode))
        if group.motion:
            self.pacing.review(group.motion, forecast, self.rate_control, settings)
        self.rate_control.adopt(choice)
        self.mode = choice.mode if settings.rate_control else None
