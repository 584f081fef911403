# SPDX-License-Identifier: GPL-3.0-or-later
"""Gathering reports into rounds. There are no threads, sockets or clocks here."""

import math
from collections import deque
from typing import NamedTuple

from ..settings import Settings
from ..wire.messages import Report
from ..wire.transmitter_report import TransmitterReport
from .file_progress import Delivery, Ledger
from .users import UserTable

# After a start or a silence, a design for the first user to report would starve all the others.
# ZMQ takes up to 0.2 s to reconnect them.
SETTLE_SECONDS = 0.5
# Likewise the first to report a whole file must not end a carousel before all have been heard.
_ALL_HEARD_SECONDS = 1.0
# All users hear a sounding at once. A round is over when each has reported, when none has for
# QUIET_SECONDS, or at the latest after GATHER_SECONDS.
QUIET_SECONDS = 0.05
GATHER_SECONDS = 0.25
# Reports that wait for the end of a round, for each place in the user table.
_WAITING_REPORTS = 4
_WAITING_FROM_TRANSMITTER = 64


class Round(NamedTuple):
    """The group at one moment. Nothing in it changes afterwards, so any thread may read it."""

    time: float
    is_over: bool
    """False if the reports are still being gathered. `new` is then empty."""
    reports: list[Report]
    """Each user's newest, in order of name."""
    new: list[Report]
    """All that came since the last round, oldest first."""
    total: int
    """The number of reports so far."""
    deliveries: tuple[Delivery, ...]
    is_carousel: bool
    faults: dict[str, str]
    """What is wrong with some of those that report, by name."""
    from_transmitter: list[TransmitterReport]
    """Its reports since the last look at the group, oldest first."""


class Rounds:
    """Holds the user table and the files' progress, and says when a round of reports is over."""

    def __init__(self, settings: Settings, counts: dict[str, int]) -> None:
        self.table = UserTable(
            settings.antennas, settings.expiry, settings.max_users, settings.waveform
        )
        self.ledger = Ledger(settings.max_users)
        self.from_transmitter: deque[TransmitterReport] = deque(maxlen=_WAITING_FROM_TRANSMITTER)
        self.interval = settings.interval
        """The least time between two rounds."""
        self.is_urgent = False
        """If so, a round is also over as soon as any user reports the next sounding."""
        self.has_news = False
        """Whether something has changed that should not wait for the end of the round."""
        self._counts = counts
        self._heard: set[str] = set()
        self._new: deque[Report] = deque(maxlen=_WAITING_REPORTS * settings.max_users)
        self._first_at = self._over_at = self._not_before = self._all_heard_at = 0.0
        self._deliveries: tuple[Delivery, ...] = ()
        self._is_forced = False

    def add(self, report: Report, now: float) -> Report | None:
        """The report as held, if it brings a new sounding. Raises MessageError to refuse it."""
        report = self.table.named_apart(report)
        progressed = report.progress != self.ledger.progress.get(report.user)
        only_progress = progressed and self.table.holds_channel(report)
        joined = self.table.add(report, now)
        self.has_news |= self.ledger.note(report.user, report.progress)
        if only_progress:
            return None
        self._counts["joined"] += joined
        self._counts["reports"] += 1
        if joined and len(self.table) == 1:
            self._heard.clear()
            self._not_before = max(self._not_before, now + SETTLE_SECONDS)
            self._all_heard_at = now + _ALL_HEARD_SECONDS
        if not self._heard:
            self._first_at = now
        elif self.is_urgent and report.user in self._heard:
            self._first_at = now - GATHER_SECONDS
        self._over_at = min(now + QUIET_SECONDS, self._first_at + GATHER_SECONDS)
        self._heard.add(report.user)
        self._new.append(report)
        return report

    def force(self, at_once: bool = False) -> None:
        """End this round without waiting for reports, and if `at_once` despite the interval."""
        self._is_forced = True
        if at_once:
            self._not_before = 0.0

    def over_at(self) -> float:
        """When the round will be over if no other report comes."""
        if self._is_forced or (self._heard and len(self._heard) == len(self.table)):
            return self._not_before
        return max(self._over_at, self._not_before) if self._heard else math.inf

    def take(self, now: float, is_over: bool) -> Round:
        """Forget the users that have gone quiet, and if this round `is_over`, begin the next."""
        expired = self.table.expire(now)
        self._counts["expired"] += len(expired)
        self._heard.difference_update(expired)
        self.ledger.forget(self.ledger.progress.keys() - self.table.users())
        new, self.has_news = [], False
        if is_over:
            new = list(self._new)
            self._new.clear()
            self._heard.clear()
            self._is_forced, self._not_before = False, now + self.interval
        reports, total, told = (
            self.table.reports(),
            self._counts["reports"],
            [*self.from_transmitter],
        )
        self.from_transmitter.clear()
        if now >= self._all_heard_at:
            replaced = [(each.user, each.progress) for each in self.table.replaced()]
            self._deliveries = self.ledger.deliveries(now, replaced)
        faults = dict.fromkeys(self.ledger.stalled, "makes no progress with its file")
        files = self._deliveries, self.ledger.is_carousel()
        return Round(now, is_over, reports, new, total, *files, faults | self.table.faults(), told)
