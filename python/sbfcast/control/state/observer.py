# SPDX-License-Identifier: GPL-3.0-or-later
"""From reports to the group that the planner sees: at one level, and forecast if users move.

The loop's delay needs no shared clock. A report says when its sounding began, and when the design
now on the air first did, both on that receiver's count of symbols. The designer knows which
sounding each design came from, so the delay is the difference of two readings of one clock.
"""

import math
from collections import OrderedDict, deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from ...design import Design
from ...wideband import OFDM
from ..policy.motion.candidates import open_loop
from ..policy.motion.pacing import AIR_TIMES
from ..policy.motion.tracking import Tracker
from ..policy.tx_backoff import Amplitude, ceilings_db
from ..wire.messages import Report
from .group import Group, Motion

# Designs that may still be on their way to the air.
_REMEMBERED = 256
# The delay is the mean over this many designs, of the median over this many users.
_TIMED_DESIGNS, _TIMED_USERS = 8, 32
# If the planner has fallen behind, each user's last few soundings are enough.
_MOST_WAVES = 4


class _Published(NamedTuple):
    ceilings_db: dict[str, float]
    # For each user that has yet to see it on the air: the session and time of its sounding.
    soundings: dict[str, tuple[str | None, int]]


def _as_responses(channels: np.ndarray) -> np.ndarray:
    return channels.reshape(*channels.shape[:2], -1)


class Observer:
    def __init__(self) -> None:
        self._published: OrderedDict[int, _Published] = OrderedDict()
        self._latest: tuple[int, str | None] = (0, None)
        self._amplitude = Amplitude()
        self._delays: deque[float] = deque(maxlen=_TIMED_DESIGNS)
        self._layout = ""
        self._open_loop_db: dict[str, float] = {}
        self._tracker = Tracker(1, np.zeros(1))
        self._rows: dict[tuple[str, str | None], int] = {}
        # Each user's last report that had a time, and the c at which that sounding went out.
        self._last: dict[str, tuple[Report, float]] = {}
        self._overdue = np.zeros(0)
        self._gap = self._hold = 0.0

    @property
    def delay(self) -> float | None:
        """In symbols, from the start of a sounding to that of the first frame designed from it."""
        return fmean(self._delays) if self._delays else None

    def publish(self, design: Design, modulation: str | None) -> None:
        """This design comes from the reports that `observe` was last given."""
        if design.id != self._latest[0]:
            timed = list(self._last.values())[:_TIMED_USERS]
            soundings = {each.user: (each.session, each.time or 0) for each, _ in timed}
            self._published.pop(design.id, None)
            self._published[design.id] = _Published(ceilings_db(design), soundings)
            if len(self._published) > _REMEMBERED:
                self._published.popitem(last=False)
        self._latest = design.id, modulation

    def observe(self, reports: Sequence[Report], new: Sequence[Report]) -> Group:
        """`reports` has each user's newest, and `new` all that came since the last call."""
        self._regroup(reports)
        waves = self._waves(new)
        fresh = {report.user: report for wave in waves for report in wave}
        self._time_the_loop(new)
        self._hold = self._time_since_last(list(fresh.values())) or self._hold
        for wave in waves:
            self._gap = self._time_since_last(wave) or self._gap
            self._record(wave)

        # A design goes on the air after the delay, and stays until the next one comes. The delay
        # counts from the start of a sounding, which gives the channel at its middle.
        times = AIR_TIMES[reports[0].waveform]
        delay = max((self.delay or self._hold) - times.sounding / 2, 0)
        horizon = delay + self._hold / 2
        # With one antenna h has no direction, and a fade cannot be told from a change of level.
        if fresh and len(reports[0].channel) > 1:
            rows = self._rows_of(list(fresh.values()))
            self._tracker.learn(rows, horizon, times.usual_interval)
            self._overdue += self._hold
            self._overdue[rows] = 0

        group = self._at_full_level(reports)
        group = replace(group, new=tuple(new), drift=self._tracker.drift, delay=self.delay)
        if not self._tracker.moving.any():
            return group
        channels = _as_responses(group.channels)
        forecast = self._tracker.forecast(channels, group.variances, horizon + self._overdue)
        is_known = forecast.means.values.any(axis=(1, 2), keepdims=True)
        guesses = np.where(is_known, forecast.means.values, channels)
        motion = Motion(forecast, *self._tracker.spectra(), self._gap, delay)
        return replace(group, channels=guesses.reshape(group.channels.shape), motion=motion)

    def _regroup(self, reports: Sequence[Report]) -> None:
        first = reports[0]
        if first.layout != self._layout:
            frequencies = np.zeros(1) if first.frequencies is None else first.frequencies
            self._layout, self._rows = first.layout, {}
            self._tracker = Tracker(len(first.channel), frequencies)
            # A transmitter that has no design sends open loop, under the id 0.
            self._open_loop_db = ceilings_db(open_loop(len(first.channel), first.waveform == OFDM))
        old_rows = np.array([self._row_so_far(report) for report in reports])
        if not np.array_equal(old_rows, np.arange(len(self._rows))):
            self._tracker.regroup(old_rows)
            self._rows = {(each.user, each.session): row for row, each in enumerate(reports)}
            kept = [each.user for each, row in zip(reports, old_rows, strict=True) if row >= 0]
            self._last = {user: self._last[user] for user in kept if user in self._last}
            self._overdue = np.zeros(len(reports))

    def _row_so_far(self, report: Report) -> int:
        """-1 for a user that is new, or whose clock has started again."""
        last, _ = self._last.get(report.user, (report, 0))
        if (report.time or 0) < (last.time or 0):
            return -1
        return self._rows.get((report.user, report.session), -1)

    def _rows_of(self, reports: Sequence[Report]) -> np.ndarray:
        return np.array([self._rows[report.user, report.session] for report in reports])

    def _waves(self, new: Sequence[Report]) -> list[list[Report]]:
        """The new soundings, oldest first, in lists that have at most one for each user."""
        by_user: dict[str, list[Report]] = {}
        for report in new:
            fits = (report.user, report.session) in self._rows and report.layout == self._layout
            if report.time is None or not fits:
                continue
            own = by_user.setdefault(report.user, [])
            last = own[-1] if own else self._last.get(report.user, (None, 0))[0]
            if last is None or report.time > (last.time or 0):
                own.append(report)
        newest_first = list(zip_longest(*map(reversed, by_user.values())))[:_MOST_WAVES]
        return [[each for each in wave if each] for wave in reversed(newest_first)]

    def _time_since_last(self, reports: Sequence[Report]) -> float | None:
        pairs = [(each, self._last[each.user][0]) for each in reports if each.user in self._last]
        return median((a.time or 0) - (b.time or 0) for a, b in pairs) if pairs else None

    def _time_the_loop(self, new: Sequence[Report]) -> None:
        delays = []
        for report in new:
            design = self._published.get(report.design_id or 0)
            if design and report.design_time is not None and report.user in design.soundings:
                session, time = design.soundings[report.user]
                if session == report.session and report.design_time > time:
                    delays.append(report.design_time - time)
                    del design.soundings[report.user]
        if delays:
            self._delays.append(median(delays))

    def _ceiling_db(self, report: Report) -> float:
        """c at the report's sounding. If it does not say what was on the air, the latest was."""
        design_id, modulation = report.design_id, report.modulation
        if design_id is None:
            design_id, modulation = self._latest
        if design_id in self._published:
            return self._published[design_id].ceilings_db[modulation or "qpsk"]
        return math.inf if design_id else self._open_loop_db[modulation or "qpsk"]

    def _at_full_level(self, reports: Sequence[Report]) -> Group:
        """As if the transmitter had not lowered its level."""
        group = Group.from_reports(reports)
        if self._amplitude.db == -math.inf:
            return group
        ceilings = np.array([self._ceiling_db(report) for report in reports])
        gains = 10 ** (np.maximum(self._amplitude.db - ceilings, 0) / 10)
        channels = (group.channels.T * np.sqrt(gains)).T
        variances = group.variances * gains
        return replace(
            group, channels=channels, variances=variances, amplitude_db=self._amplitude.db
        )

    def _record(self, wave: list[Report]) -> None:
        rows, ceilings = self._rows_of(wave), [self._ceiling_db(report) for report in wave]
        self._learn_amplitude(wave, ceilings, self._tracker.moving[rows])
        group = self._at_full_level(wave)
        times = np.array([report.time for report in wave], float)
        self._tracker.record(rows, times, _as_responses(group.channels), group.variances)
        self._last |= {each.user: (each, c) for each, c in zip(wave, ceilings, strict=True)}

    def _learn_amplitude(
        self, wave: list[Report], ceilings: list[float], moving: np.ndarray
    ) -> None:
        changes: dict[tuple[float, float], list[tuple[float, bool]]] = {}
        for report, after_db, moves in zip(wave, ceilings, moving, strict=True):
            last, before_db = self._last.get(report.user, (report, after_db))
            if before_db != after_db and math.isfinite(before_db + after_db):
                before, after = (np.linalg.norm(each.channel) + 1e-10 for each in (last, report))
                step_db = 20 * math.log10(after / before)
                changes.setdefault((before_db, after_db), []).append((step_db, moves))
        if changes:
            change = max(changes, key=lambda each: len(changes[each]))
            self._amplitude.learn(*change, *map(np.array, zip(*changes[change], strict=True)))
