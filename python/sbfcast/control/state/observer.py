# SPDX-License-Identifier: GPL-3.0-or-later
"""From reports to the group that the planner sees: at one level, and forecast if users move.

The loop's delay needs no shared clock. A report says when its sounding began, and when the design
now on the air first did, both on that receiver's count of symbols. The designer knows which
sounding each design came from, so the delay is the difference of two readings of one clock.
"""

from collections import OrderedDict, deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from statistics import fmean, median

import numpy as np

from ...design import Design
from ...waveforms import WAVEFORMS
from ..policy.modes import DEFAULT_MODE
from ..policy.motion.tracking import Tracker
from ..wire.messages import Report
from .group import Group, Motion
from .outliers import Outliers
from .transmitter import Transmitter

# Designs that may still be on their way to the air.
_REMEMBERED = 256
# The delay is the mean over this many designs, of the median over this many users.
_TIMED_DESIGNS, _TIMED_USERS = 8, 32
# A design that took this many times the shortest delay met a stall, or was solved from nothing.
_STALLED = 4
# If the planner has fallen behind, each user's last few soundings are enough.
_MOST_BATCHES = 4


def _as_responses(channels: np.ndarray) -> np.ndarray:
    return channels.reshape(*channels.shape[:2], -1)


class Observer:
    def __init__(self) -> None:
        self.transmitter, self._outliers = Transmitter(), Outliers()
        # For each design, the users that have yet to hear it, with the session and the time of the
        # sounding that it came from.
        self._published: OrderedDict[int, dict[str, tuple[str | None, int]]] = OrderedDict()
        self._latest: tuple[int, str | None] = (0, None)
        self._delays: deque[float] = deque(maxlen=_TIMED_DESIGNS)
        self._layout = ""
        self._tracker = Tracker(1, np.zeros(1))
        self._rows: dict[tuple[str, str | None], int] = {}
        # Each user's last report that had a time.
        self._last: dict[str, Report] = {}
        self._overdue = np.zeros(0)
        # The times between two soundings, and between two rounds.
        self._gap = self._period = 0.0
        self._lesson: tuple[np.ndarray, float, float] | None = None

    @property
    def delay(self) -> float | None:
        """In symbols, from the start of a sounding to that of the first frame designed from it."""
        most = _STALLED * min(self._delays, default=0)
        return fmean(each for each in self._delays if each <= most) if self._delays else None

    def publish(self, design: Design, modulation: str | None) -> None:
        """This design comes from the reports that `observe` was last given."""
        if design.id != self._latest[0]:
            timed = list(self._last.values())[:_TIMED_USERS]
            soundings = {each.user: (each.session, each.time or 0) for each in timed}
            self._published.pop(design.id, None)
            self._published[design.id] = soundings
            if len(self._published) > _REMEMBERED:
                self._published.popitem(last=False)
        self._latest = design.id, modulation

    def observe(
        self, reports: Sequence[Report], new: Sequence[Report], is_carousel: bool = False
    ) -> Group:
        """`reports` has each user's newest, and `new` all that came since the last call."""
        self.catch_up()
        self._regroup(reports)
        batches = self._batches(new)
        fresh = {report.user: report for batch in batches for report in batch}
        if fresh:
            self.transmitter.count_round()
        self._time_the_loop(new)
        self._period = self._time_since_last(list(fresh.values())) or self._period
        for batch in batches:
            self._gap = self._time_since_last(batch) or self._gap
            self._record(batch)

        # A design goes on the air after the delay, and stays until the next one comes. The delay
        # counts from the start of a sounding, which gives the channel at its middle.
        times = WAVEFORMS[reports[0].waveform]
        delay = max((self.delay or self._period) - times.sounding_symbols / 2, 0)
        horizon = delay + self._period / 2
        # With one antenna h has no direction, and a fade cannot be told from a change of level.
        if fresh and len(reports[0].channel) > 1:
            rows = self._rows_of(list(fresh.values()))
            self._lesson = rows, horizon, times.sounding_interval
            # One more sounding hardly changes what is known of users that have long been moving.
            if not self._tracker.is_practised(rows):
                self.catch_up()
            self._overdue += self._period
            self._overdue[rows] = 0

        group = self._at_full_level(reports)
        channels = _as_responses(group.channels)
        weak, erratic = self._outliers.find(group.users, channels)
        group = replace(group, weak=weak, erratic=erratic)
        group = replace(
            group,
            new=tuple(new),
            drift=self._tracker.drift,
            delay=self.delay,
            is_carousel=is_carousel,
        )
        if not self._tracker.moving.any():
            return group
        forecast = self._tracker.forecast(channels, group.forecast.errors, horizon + self._overdue)
        is_known = forecast.means.values.any(axis=(1, 2), keepdims=True)
        guesses = np.where(is_known, forecast.means.values, channels)
        motion = Motion(forecast, *self._tracker.spectra(), self._gap, delay)
        return replace(group, channels=guesses.reshape(group.channels.shape), motion=motion)

    def catch_up(self) -> None:
        """Learn from the last soundings, if that was put off so that their design need not wait."""
        if self._lesson:
            lesson, self._lesson = self._lesson, None
            self._tracker.learn(*lesson)

    def _regroup(self, reports: Sequence[Report]) -> None:
        first = reports[0]
        if first.layout != self._layout:
            frequencies = np.zeros(1) if first.frequencies is None else first.frequencies
            self._layout, self._rows = first.layout, {}
            self._tracker = Tracker(len(first.channel), frequencies)
        old_rows = np.array([self._row_so_far(report) for report in reports])
        if not np.array_equal(old_rows, np.arange(len(self._rows))):
            self._tracker.regroup(old_rows)
            self._rows = {(each.user, each.session): row for row, each in enumerate(reports)}
            kept = [each.user for each, row in zip(reports, old_rows, strict=True) if row >= 0]
            self._last = {user: self._last[user] for user in kept if user in self._last}
            self._overdue = np.zeros(len(reports))

    def _row_so_far(self, report: Report) -> int:
        """-1 for a user that is new, or whose clock has started again."""
        last = self._last.get(report.user, report)
        if (report.time or 0) < (last.time or 0):
            return -1
        return self._rows.get((report.user, report.session), -1)

    def _rows_of(self, reports: Sequence[Report]) -> np.ndarray:
        return np.array([self._rows[report.user, report.session] for report in reports])

    def _batches(self, new: Sequence[Report]) -> list[list[Report]]:
        """The new soundings, oldest first, in lists that have at most one for each user."""
        by_user: dict[str, list[Report]] = {}
        for report in new:
            fits = (report.user, report.session) in self._rows and report.layout == self._layout
            if report.time is None or not fits:
                continue
            own = by_user.setdefault(report.user, [])
            last = own[-1] if own else self._last.get(report.user)
            if last is None or report.time > (last.time or 0):
                own.append(report)
        newest_first = list(zip_longest(*map(reversed, by_user.values())))[:_MOST_BATCHES]
        return [[each for each in batch if each] for batch in reversed(newest_first)]

    def _time_since_last(self, reports: Sequence[Report]) -> float | None:
        pairs = [(each, self._last[each.user]) for each in reports if each.user in self._last]
        return median((a.time or 0) - (b.time or 0) for a, b in pairs) if pairs else None

    def _time_the_loop(self, new: Sequence[Report]) -> None:
        delays = []
        for report in new:
            soundings = self._published.get(report.design_id or 0, {})
            if report.design_time is not None and report.user in soundings:
                session, time = soundings[report.user]
                if session == report.session and report.design_time > time:
                    delays.append(report.design_time - time)
                    del soundings[report.user]
        if delays:
            self._delays.append(median(delays))

    def _backoff_db(self, report: Report) -> float:
        """At the report's sounding. If it does not say what was on the air, the latest was."""
        design_id, modulation = report.design_id, report.modulation
        if design_id is None:
            design_id, modulation = self._latest
        return self.transmitter.backoff_db(design_id, modulation or DEFAULT_MODE.modulation)

    def _at_full_level(self, reports: Sequence[Report]) -> Group:
        """As if the transmitter had not backed off."""
        group = Group.from_reports(reports)
        gains = 10 ** (-np.array([self._backoff_db(report) for report in reports]) / 10)
        channels, variances = (group.channels.T * np.sqrt(gains)).T, group.variances * gains
        return replace(group, channels=channels, variances=variances, transmitter=self.transmitter)

    def _record(self, batch: list[Report]) -> None:
        group, times = self._at_full_level(batch), np.array([each.time for each in batch], float)
        channels = _as_responses(group.channels)
        self._tracker.record(self._rows_of(batch), times, channels, group.variances)
        self._last |= {each.user: each for each in batch}
