# SPDX-License-Identifier: GPL-3.0-or-later
"""Following visits from the transmitter to each receiver. There are no sockets or clocks here.

A visit is a few frames of one point, under a design whose id no other visit has. So each frame's
header says where it belongs. A receiver's count of a visit is final once it has heard any later
frame, and the frames that are then not in it were missed. A count that cannot be trusted is
dropped, and the visit is made again.
"""

import logging
from dataclasses import dataclass, field
from typing import NamedTuple

from ...control.wire.pattern_report import Errors, PatternReport, idle_id
from .plan import Point

log = logging.getLogger(__name__)

# A receiver holds its counts of 32 designs.
MOST_OPEN = 30
# Samples that are made may yet be lost with their transmitter. So nobody is taken to have missed
# a visit until this many reports have placed the air beyond it.
_WITNESSES = 4
# A receiver reports several times a second. It has left when it has not done so for this long,
# which is longer than a simulated room holds the others up for it.
ABSENT_SECONDS = 15.0


class Count(NamedTuple):
    """What one `user` made of one visit. Its `receiver` is another only for a stand-in."""

    point: Point
    user: str
    lap: int
    receiver: str
    missed: int
    errors: Errors
    """Of all the frames that were sent. One that was missed has half of its bits wrong."""


@dataclass
class Visit:
    point: Point | None
    """None if it has no frames, and only marks a place on the air."""
    lap: int
    design_id: int
    frames: int
    size: Errors
    """Of one frame, for a receiver that hears none."""
    roles: dict[str, str]
    """The user that each receiver is, for those that are still to be counted."""
    witnesses: int = 0
    sessions: dict[str, str | None] = field(default_factory=dict)
    sent_by: dict[str, int] = field(default_factory=dict)
    """Each receiver's count of samples when the visit was known to be over."""


def _with_missed(heard: Errors, missed: int, size: Errors) -> Errors:
    like = heard if heard.frames else size
    bits, words, raw = (each // like.frames for each in (like.bits, like.codewords, like.raw_bits))
    one = (1, bits, bits // 2, (bits // 2) ** 2, words, words, words**2, raw, raw // 2)
    return heard.plus(Errors(*(missed * each for each in one)))


class Visits:
    """A receiver that has heard nothing for `deaf_samples` is taken to be out of reach."""

    def __init__(self, deaf_samples: int) -> None:
        self.open: list[Visit] = []
        self.transmitter: PatternReport | None = None
        self.receivers: dict[str, PatternReport] = {}
        self.interruptions = 0
        self._deaf_samples = deaf_samples
        self._heard_at: dict[str, float] = {}
        # The order on the air of each design's frames, and of the idle frames after them.
        self._places: dict[int, int] = {}
        self._reached = -1

    @property
    def is_air_free(self) -> bool:
        """Whether the transmitter has finished the last visit, so that it can be given the next."""
        return self._reached == len(self._places) - 1 and len(self.open) < MOST_OPEN

    def is_deaf(self, name: str) -> bool:
        return self.receivers[name].silence > self._deaf_samples

    def present(self) -> list[str]:
        """Those that report, but for one that has just started and is yet to find the signal."""
        return sorted(
            name
            for name, report in self.receivers.items()
            if report.silence < report.samples or self.is_deaf(name)
        )

    def begin(self, visit: Visit) -> None:
        for design_id in (visit.design_id, idle_id(visit.design_id)):
            self._places[design_id] = len(self._places)
        visit.sessions = {name: self.receivers[name].session for name in visit.roles}
        self.open.append(visit)

    def note(self, report: PatternReport, now: float) -> list[Count]:
        """The counts that this report makes final."""
        if report.level is None:
            self.receivers[report.user], self._heard_at[report.user] = report, now
        else:
            old, self.transmitter = self.transmitter, report
            if old and (old.session, old.restarts) != (report.session, report.restarts):
                # It has lost or repeated frames, and its chains may have new phases.
                self.interruptions += 1
                self.open.clear()
        place = self._places.get(report.design_id, -1)
        self._reached = max(self._reached, place)
        counts = []
        for visit in self.open:
            is_past = place > self._places[visit.design_id]
            visit.witnesses += is_past
            if report.level is None and report.user in visit.roles:
                counts += self._settle(visit, report, is_past)
        self.open = [visit for visit in self.open if visit.roles]
        return counts

    def expire(self, now: float) -> None:
        for name in [n for n in self.receivers if now - self._heard_at[n] > ABSENT_SECONDS]:
            log.warning("%s has left; what it misses is sent again when it returns", name)
            del self.receivers[name]
            for visit in self.open:
                visit.roles.pop(name, None)
        self.open = [visit for visit in self.open if visit.roles]

    def _settle(self, visit: Visit, report: PatternReport, is_past: bool) -> list[Count]:
        name, heard = report.user, report.errors.get(visit.design_id, Errors())
        if report.session != visit.sessions[name] or heard.frames > visit.frames:
            del visit.roles[name]
            return []
        if not is_past:
            if visit.witnesses < _WITNESSES:
                return []
            since = report.samples - visit.sent_by.setdefault(name, report.samples)
            if min(since, report.silence) <= self._deaf_samples:
                return []
        user, missed = visit.roles.pop(name), visit.frames - heard.frames
        if visit.point is None:
            return []
        errors = _with_missed(heard, missed, visit.size)
        return [Count(visit.point, user, visit.lap, name, missed, errors)]
