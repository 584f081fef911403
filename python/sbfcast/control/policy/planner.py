# SPDX-License-Identifier: GPL-3.0-or-later
"""One round of the policy: who is served, with which design and mode, and how often to sound."""

import numpy as np

from ...design import Design
from ..settings import Settings
from ..state.group import Group
from .admission import admit, admit_moving
from .design_choice import MovingDesigns, StillDesigns, best_of, effective_db
from .loss_model import snr_distribution
from .modes import DEFAULT_MODE, Mode
from .pacing import Pacing
from .rate_control import RateControl


class Planner:
    """Holds the design in force, and revises it as the group changes."""

    def __init__(self) -> None:
        self.design: Design | None = None
        self.mode: Mode | None = None
        self.left_out: frozenset[str] = frozenset()
        self.is_moving = False
        self.solves = 0
        self.rate_control, self.pacing = RateControl(), Pacing()
        self._still, self._moving = StillDesigns(), MovingDesigns()

    def review(self, group: Group, settings: Settings, now: float) -> None:
        """If a design cannot be made, the mode still follows the users and the error is raised."""
        if self.is_moving != bool(group.motion):
            self.is_moving = not self.is_moving
            self._still, self._moving = StillDesigns(), MovingDesigns()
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

    def _served(self, group: Group) -> np.ndarray:
        return np.array([user not in self.left_out for user in group.users])

    def _in_force(self, group: Group) -> Design | None:
        return self.design if self.design and self.design.antennas == group.antennas else None

    def _design_for_moving(self, group: Group, settings: Settings) -> list[Design]:
        served = admit_moving(group.forecast, settings.min_snr_db, ~self._served(group))
        self.left_out = frozenset(group.names(~served))
        self.solves += bool(served.any())
        return self._moving.candidates(group, served, settings) if served.any() else []

    def _design_for_still(self, group: Group, settings: Settings, now: float) -> None:
        if not self._still.is_due(group, self._served(group), settings, now):
            return
        served = self._admit(group, settings)
        if served.any():
            self._still.solve(group, served, settings, now)
            self.design = self._still.design
            self.solves += 1
        self.left_out = frozenset(group.names(~served))

    def _admit(self, group: Group, settings: Settings) -> np.ndarray:
        served, design, floor_db = self._served(group), self._in_force(group), settings.min_snr_db
        if group.given:
            return np.ones_like(served)
        if design:
            # W* does at least as well as the design in force, which is far quicker to try.
            if served.all() and effective_db(design, group, settings).min() >= floor_db:
                return served
            floor_db -= group.transmitter.backoffs_db(design, [DEFAULT_MODE])[0]
        return admit(group.of(), floor_db, ~served, settings.antenna_limit, settings.bands)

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
        choices = self.rate_control.choose(designs, snrs)
        self.design, choice = best_of(designs, snrs, choices)
        if group.motion:
            self.pacing.review(group.motion, forecast, self.rate_control, settings)
        self.rate_control.adopt(choice)
        self.mode = choice.mode if settings.rate_control else None
