# SPDX-License-Identifier: GPL-3.0-or-later
"""The users that an experiment measures, their channels, and the designs for them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...ber.sweep import UNREFINED
from ...control.policy.prediction import Channels, as_response
from ...control.wire.messages import Report
from ...design import Design
from ...design.kernels import single_threaded
from ...design.make import candidates_for
from ...wideband import OCCUPIED, Response
from ...wideband.alignment import aligned
from .plan import Plan, Point

# A channel that is off by this share of its power costs the worst user about 0.1 dB.
_STALE = 1e-3

Reports = dict[str, Report]


class Cast(NamedTuple):
    """The design is sent at `gain` times the full level. `roles` is each receiver's user."""

    design: Design
    gain: float
    roles: dict[str, str]


def measured(reports: Sequence[Report]) -> Channels:
    """H at the full level. A wideband report is over a subcarrier's noise, and H the band's."""
    H, frequencies = np.array([each.channel for each in reports]), reports[0].frequencies
    return H if frequencies is None else Response(H * OCCUPIED**0.5, frequencies)


def numbered(count: int, prefix: str = "") -> list[str]:
    """Names that sort as their numbers do."""
    return [f"{prefix}{number:0{len(str(count - 1))}}" for number in range(count)]


class Designs:
    """Each point's design for these channels, as `ber` makes it."""

    def __init__(self, plan: Plan, channels: Channels) -> None:
        self.channels, self._plan = channels, plan
        self._made: dict[tuple[str, float], Design] = {}

    @cached_property
    def _candidates(self) -> Any:
        plan = self._plan
        return candidates_for(self.channels, bands=plan.settings.bands, **plan.design_options)

    def of(self, point: Point) -> Design:
        name, power_db = key = point.scheme, point.power_db
        if key not in self._made:
            scheme = self._plan.own.get(name) or UNREFINED.get(name, name)
            refine = self._plan.settings.refine and name not in UNREFINED
            with single_threaded():
                self._made[key] = self._candidates.design(scheme, power_db, refine)
        return self._made[key]


class RealUsers:
    """Each receiver is a user, and one visit serves them all. `turns` are the groups to visit."""

    def __init__(self, plan: Plan, users: list[str], reports: Reports) -> None:
        self.users, self.turns, self._plan = users, [users], plan
        self.designs = Designs(plan, self._channels(reports))

    def follow(self, reports: Reports) -> None:
        """Design anew if the channels have moved."""
        channels = self._channels(reports)
        old, new = as_response(self.designs.channels).values, as_response(channels).values
        if old.shape == new.shape:
            change = np.linalg.norm(aligned(new, old) - old, axis=(1, 2))
            if np.all(change**2 <= _STALE * np.linalg.norm(old, axis=(1, 2)) ** 2):
                return
        self.designs = Designs(self._plan, channels)

    def cast(self, point: Point, users: list[str], present: list[str], _: Reports) -> Cast | None:
        roles = {user: user for user in users if user in present}
        return Cast(self.designs.of(point), 10 ** (point.power_db / 20), roles) if roles else None

    def _channels(self, reports: Reports) -> Channels:
        """One that has left keeps its place in the design. One that never heard has none."""
        return measured([reports[user] for user in self.users if user in reports])
