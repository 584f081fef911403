# SPDX-License-Identifier: GPL-3.0-or-later
"""From a round of reports to an announcement and a status. There are no threads or sockets here."""

import logging
from dataclasses import replace
from typing import Any

from .policy.motion.candidates import open_loop
from .policy.planner import Planner
from .settings import Settings
from .state.goodput import Goodput
from .state.group import Group
from .state.observer import Observer
from .state.phase_drift import PhaseDrift
from .state.rounds import Round
from .state.transmitter import TRANSMITTER
from .status import describe
from .wire.counters import name_some
from .wire.messages import MAX_LEFT_OUT, Announcement, new_session

logger = logging.getLogger(__name__)

# Half the soundings will do only if a user could then miss one and not expire.
_ROUNDS_IN_EXPIRY = 5
# Users come and go for ever, so past this many faults the old ones are forgotten.
_MOST_LOGGED = 10_000
# Two halves of an array that are this far apart cost a beam 0.13 dB, and its weakest users more.
_MOST_DEGREES = 20


class Designer:
    """One thread calls its methods. `current` and `status` are replaced whole, for any to read."""

    def __init__(self, settings: Settings, given: Group | None = None) -> None:
        self.planner, self._observer = Planner(), Observer()
        self.current: Announcement | None = None
        self.counts = dict.fromkeys(("reviewed", "solves", "failed", "designs"), 0)
        self._session = new_session()
        self._group = given
        self.status: dict[str, Any] = {}
        self._answer: Announcement | None = None
        self._reviewed_at = 0.0
        self._last_failure = ""
        self._logged: set[tuple[str, str]] = set()
        self._drift, self._has_warned_of_drift = PhaseDrift(), False
        self._warnings: list[str] = []
        self._goodput = Goodput()
        self._held_back = ""
        if given:
            self.planner.review(given, settings, 0.0)
            self._update_current(settings, may_halve=False)
        self.update_status(Round(0.0, False, [], [], 0, (), False, {}, []), settings)

    def answer(self, taken: Round, settings: Settings, given: Group | None) -> Announcement | None:
        """What to publish. It is the same object for as long as it says the same."""
        group, before = given, self.current
        for report in taken.from_transmitter:
            self._observer.transmitter.note(report)
        if not given and taken.reports:
            group = self._observer.observe(taken.reports, taken.new, taken.is_carousel)
        self._group = group
        # Expiry alone changes no design: when sounding stops, users go one by one.
        if group and taken.is_over:
            self._review(group, settings, taken)
        old, left_out = self._answer, tuple(sorted(self.planner.left_out)[:MAX_LEFT_OUT])
        if (
            self.current is not before
            or not old
            or (old.deliveries, old.left_out) != (taken.deliveries, left_out)
        ):
            latest = self.current or old
            if not latest and group and taken.deliveries:
                # With every user left out there is no design, but a carousel must still end.
                latest = Announcement(open_loop(group.antennas, settings.wideband))
            self._answer = latest and replace(
                latest, deliveries=taken.deliveries, left_out=left_out
            )
        return self._answer

    def catch_up(self) -> None:
        """Call this once the answer is out. Otherwise the next one waits for it."""
        self._observer.catch_up()

    def update_status(self, taken: Round, settings: Settings) -> None:
        """This is apart from `answer`, so that a design need not wait for it."""
        faults = self.planner.faults(self._group, settings) if self._group else {}
        faults |= taken.faults
        self._log_faults(faults)
        if taken.is_over:
            self._follow_drift(taken)
        transmitter = self._observer.transmitter.latest
        self.status = describe(self.planner, self._group, settings) | {
            "deliveries": [each.as_dict() for each in taken.deliveries],
            "faults": [{"user": user, "fault": faults[user]} for user in sorted(faults)],
            "phase_drift": self._drift.degrees_per_second,
            "goodput_bits": self._goodput.least_bits(taken.reports, self.planner.left_out),
            "warnings": self._warnings + self._follow_peers(),
            "transmitter": transmitter and transmitter.as_dict(),
        }
        if taken.is_over:
            self.counts["reviewed"] = taken.total

    def fail(self, reason: str) -> None:
        self.counts["failed"] += 1
        if reason != self._last_failure:
            self._last_failure = reason
            logger.warning("no new design: %s", reason)

    def _log_faults(self, faults: dict[str, str]) -> None:
        """Each user is named once for each fault, however often it comes and goes."""
        new = sorted(faults.items() - self._logged)
        for fault in sorted({fault for _, fault in new}):
            logger.warning("%s %s", name_some([user for user, each in new if each == fault]), fault)
        if len(self._logged) > _MOST_LOGGED:
            self._logged = set(faults.items())
        self._logged.update(new)

    def _follow_peers(self) -> list[str]:
        """A warning that names those who keep the group from the LDPC modes, if any do."""
        peers = self.planner.rate_control.held_back_by if self.planner.mode else []
        remedies = ["give tx --report-endpoint, or its level port a reporter"] * (
            TRANSMITTER in peers
        )
        remedies.append("upgrade any that runs release 0.1")
        text = (
            f"LDPC and lean frames are held back by {name_some(peers)}; {', and '.join(remedies)}"
        )
        before, self._held_back = self._held_back, text if peers else ""
        if peers and text != before:
            logger.warning("%s", text)
        return [text] if peers else []

    def _follow_drift(self, taken: Round) -> None:
        self._drift.update(taken.reports, taken.time)
        degrees = self._drift.degrees_before_redesign(self._observer.delay or 0)
        self._warnings = []
        if self._drift.is_steady and degrees > _MOST_DEGREES:
            self._warnings = [
                f"the antennas' phases drift by {degrees:.0f} degrees in the life of a design, so "
                "sounding cannot keep up; check the radios' reference, or shorten "
                "tx --sounding-interval"
            ]
            if not self._has_warned_of_drift:
                logger.warning("%s", *self._warnings)
            self._has_warned_of_drift = True

    def _review(self, group: Group, settings: Settings, taken: Round) -> None:
        was_out = self.planner.left_out
        try:
            self.planner.review(group, settings, taken.time)
        except (ValueError, ArithmeticError) as error:
            self.fail(str(error))
        if out := sorted(self.planner.left_out - was_out):
            aim = f"{self.planner.floor_db:g} dB"
            if self.planner.stream_mode and (report := group.transmitter.latest):
                aim = f"the stream's {(report.offered_bit_rate or 0) / 1e3:.0f} kb/s"
            logger.warning("left out, to keep the rest at %s: %s", aim, name_some(out))
        if back := sorted((was_out - self.planner.left_out) & set(group.users)):
            logger.info("served again: %s", name_some(back))
        gap, self._reviewed_at = taken.time - self._reviewed_at, taken.time
        self._update_current(settings, may_halve=gap < settings.expiry / _ROUNDS_IN_EXPIRY)

    def _update_current(self, settings: Settings, may_halve: bool) -> None:
        planner = self.planner
        design, mode = planner.design, planner.mode
        self.counts["solves"] = planner.solves
        if design is None:
            return
        modulation, fec = (mode.modulation, mode.fec) if mode else (None, None)
        new = Announcement(design, modulation, fec, self._session, self.counts["designs"])
        new = replace(new, frame_share=planner.pacing.frame_share)
        new = replace(new, layout=planner.rate_control.layout if mode else None)
        if not settings.fixed_sounding:
            still = (planner.pacing.is_still and may_halve) or None
            new = replace(new, sounding_interval=planner.pacing.interval, still=still)
        old = self.current
        # While users move, open loop is chosen anew each round, and is then nothing new.
        is_remade = old and old.design is not design and not planner.is_moving
        if not new.repeats(old) or is_remade:
            self._observer.publish(design, modulation)
            self.current = new
            self.counts["designs"] += 1
