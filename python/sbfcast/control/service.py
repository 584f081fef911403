# SPDX-License-Identifier: GPL-3.0-or-later
"""The running designer: one thread serves the sockets, and another solves."""

import atexit
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakSet

from .. import inputs
from ..design.kernels import single_threaded
from ..errors import InputError
from ..files.channel_log import ChannelLog
from ..wideband import OFDM, Response
from .policy.motion.candidates import open_loop
from .policy.planner import Planner
from .settings import Settings
from .state.file_progress import Delivery, Ledger
from .state.group import Group
from .state.observer import Observer
from .state.users import UserTable
from .status import describe
from .wire.counters import Counters, name_some
from .wire.messages import (
    MAX_BANDED_DESIGN_BYTES,
    Announcement,
    Report,
    encode_announcement,
    encode_waveform,
    new_session,
)
from .wire.server import Server

logger = logging.getLogger(__name__)

# After a start or a silence, a design for the first user to report would starve all the others.
# ZMQ takes up to 0.2 s to reconnect them.
SETTLE_SECONDS = 0.5
# All users hear a sounding at once. A round of reports is over when each has reported, when none
# has for QUIET_SECONDS, or at the latest after GATHER_SECONDS. While users move it is also over
# when one of them reports the next sounding.
QUIET_SECONDS = 0.05
GATHER_SECONDS = 0.25
# The longest time between two statuses, and between two looks for users that have gone quiet.
TICK_SECONDS = 0.5
# Reports that wait for a review, for each place in the user table.
_WAITING_REPORTS = 4
# Half the soundings will do only if a user could then miss one and not expire.
_ROUNDS_IN_EXPIRY = 5
# A solve cannot be interrupted, so `stop` abandons one that takes longer than this.
_JOIN_SECONDS = 0.5

_services: "WeakSet[DesignService]" = WeakSet()


@atexit.register
def _finish_solves() -> None:
    """Python aborts if it shuts down while a thread is inside the C++ solver."""
    for service in list(_services):
        service.stop()
        with service._planning:
            pass


class DesignService:
    """Designs from reports, or from a given matrix while there is one.

    It binds when made. The callbacks run on the solving thread. Every method is safe from any
    thread, and `start` may follow `stop`. Each report that is taken is added to `save_channels`.
    """

    def __init__(
        self,
        settings: Settings,
        design_endpoint: str = "",
        report_endpoint: str = "",
        keys: str | Path | None = None,
        channels: Any = None,
        on_design: Callable[[Announcement], None] = lambda _: None,
        on_status: Callable[[dict[str, Any]], None] = lambda _: None,
        save_channels: str | Path | None = None,
    ) -> None:
        self.settings = settings
        self.current: Announcement | None = None
        self.counts = Counters(
            *("reports", "reviewed", "malformed", "oversized", "stale", "wrong_size", "table_full"),
            *("unknown_key", "joined", "expired", "solves", "failed", "designs", "wrong_waveform"),
            *(("saved", "unsaved") if save_channels else ()),
        )
        self._keys = keys
        self._on_design, self._on_status = on_design, on_status
        self._log_path = save_channels
        self._log: ChannelLog | None = None
        self._session = new_session()
        self._planner, self._observer = Planner(), Observer()
        self._planning = threading.Lock()
        self._switching = threading.Lock()  # held through each `start` and `stop`
        self._worker: threading.Thread | None = None
        self._known: set[str] = set()
        self._antennas = 0
        self._last_failure = ""
        self._deliveries: tuple[Delivery, ...] = ()

        # This lock guards the table, and what says that a review is due.
        self._changed = threading.Condition()
        self._table = UserTable(
            settings.antennas, settings.expiry, settings.max_users, settings.waveform
        )
        self._ledger = Ledger(settings.max_users)
        self._ledger_changed = False
        self._given: Group | None = None
        self._fresh: set[str] = set()
        self._first_at = self._gathered_at = self._not_before = 0.0
        self._new: deque[Report] = deque(maxlen=_WAITING_REPORTS * settings.max_users)
        self._told = False
        self._again = False
        self._reviewed_at = 0.0
        self._simulated: float | None = None

        self.set_channels(channels)
        if self._given:
            self._planner.review(self._given, settings, 0.0)
            self._update_current()
        self._status = describe(self._planner, self._given, [], settings)
        self._server: Server | None = None
        self.design_endpoint, self.report_endpoint = design_endpoint, report_endpoint
        self._bind()

    def start(self) -> None:
        with self._switching:
            if self._worker:
                return
            server = self._server or self._bind()
            self._worker = threading.Thread(
                target=self._work, args=[server], name="sbfcast-designer", daemon=True
            )
            _services.add(self)
            server.start()
            self._worker.start()

    def stop(self) -> None:
        with self._switching:
            with self._changed:
                worker, server = self._worker, self._server
                self._worker = self._server = None
                self._changed.notify_all()
            if server:
                server.close()
            if self._log:
                self._log.close()
        if worker:
            worker.join(_JOIN_SECONDS)

    def is_solving(self) -> bool:
        """If so, even after `stop`, a normal exit of the program waits for the solve to end."""
        return self._planning.locked()

    def announce_again(self) -> None:
        """Repeat the current design and status, for a listener that has only now arrived."""
        with self._changed:
            self._again = True
            self._changed.notify_all()

    def step(self, seconds: float) -> None:
        """Review at this simulated time. From the first call on, nothing else starts a review."""
        with self._changed:
            self._simulated, self._told = seconds, True
            self._changed.notify_all()

    def configure(self, **changes: Any) -> None:
        """Change settings other than those of the user table."""
        with self._changed:
            self.settings = replace(self.settings, **changes)
            self._told = True
            self._changed.notify_all()

    def set_channels(self, channels: Any) -> None:
        """Design for this M x N matrix, or for OFDM this response. None returns to the reports."""
        given = None
        if channels is not None:
            if self.settings.waveform == OFDM:
                given = Group.from_matrix(Response.checked(channels).occupied())
            else:
                given = Group.from_matrix(inputs.channel_matrix(channels).copy())
            if self.settings.antennas not in (0, given.antennas):
                raise InputError(
                    f"the channel matrix has {given.antennas} columns for "
                    f"{self.settings.antennas} antennas; give users x antennas"
                )
        with self._changed:
            self._given, self._told = given, True
            self._changed.notify_all()

    def status(self) -> dict[str, Any]:
        # Counts first, so that `reviewed` never runs ahead of the rest.
        counts = dict(self.counts)
        deliveries = [each.as_dict() for each in self._deliveries]
        return {**self._status, "deliveries": deliveries, "counts": counts}

    def _bind(self) -> Server:
        server = Server(
            self.design_endpoint, self.report_endpoint, self._keys, self._add, self.counts
        )
        try:
            self._log = ChannelLog(self._log_path) if self._log_path else None
        except InputError:
            server.close()
            raise
        self._server = server
        if self.settings.waveform == OFDM and not self.current:
            server.publish(encode_waveform(OFDM))
        self.design_endpoint, self.report_endpoint = server.design_endpoint, server.report_endpoint
        return server

    def _add(self, report: Report) -> None:
        now = time.monotonic()
        with self._changed:
            progressed = report.progress != self._ledger.progress.get(report.user)
            only_progress = progressed and self._table.holds_channel(report)
            joined = self._table.add(report, now)
            if self._ledger.note(report.user, report.progress):
                self._ledger_changed = True
                self._changed.notify_all()
            if only_progress:
                return
            self.counts["joined"] += joined
            self.counts["reports"] += 1
            if joined and len(self._table) == 1:
                self._fresh.clear()
                self._not_before = max(self._not_before, now + SETTLE_SECONDS)
            first = not self._fresh
            if first:
                self._first_at = now
            self._gathered_at = min(now + QUIET_SECONDS, self._first_at + GATHER_SECONDS)
            overtaken = self._planner.is_pursuing and report.user in self._fresh
            if overtaken:
                self._gathered_at = self._first_at = now - GATHER_SECONDS
            self._fresh.add(report.user)
            self._new.append(report)
            if first or overtaken or len(self._fresh) == len(self._table):
                self._changed.notify_all()
        if log := self._log:
            saved = log.add(
                time.time(), report.user, report.channel, report.variance, report.spacing
            )
            self.counts["saved" if saved else "unsaved"] += 1

    def _due_at(self) -> float:
        if self._simulated is not None:
            return 0.0 if self._told else float("inf")
        if self._told and self._given:
            return 0.0
        if self._told or (self._fresh and len(self._fresh) == len(self._table)):
            return self._not_before
        return max(self._gathered_at, self._not_before) if self._fresh else float("inf")

    def _work(self, server: Server) -> None:
        sent = None
        tick_at = 0.0
        while True:
            with self._changed:
                while self._server is server:
                    now, due_at = time.monotonic(), self._due_at()
                    if self._again or self._ledger_changed or now >= min(due_at, tick_at):
                        break
                    self._changed.wait(min(due_at, tick_at) - now)
                else:
                    return
                if self._again:
                    self._again, sent = False, None
                expired = self._table.expire(now)
                self.counts["expired"] += len(expired)
                self._fresh.difference_update(expired)
                self._ledger.forget(self._ledger.progress.keys() - self._table.users())
                deliveries, self._ledger_changed = self._ledger.deliveries(), False
                # Expiry alone changes no design: when sounding stops, users go one by one.
                review = now >= due_at
                settings, new = self.settings, []
                if review:
                    self._planner.is_endless = self._ledger.is_endless()
                    new = list(self._new)
                    self._new.clear()
                    self._fresh.clear()
                    self._told = False
                    reviewed = self.counts["reports"]
                    moving = self._planner.is_pursuing
                    wait = settings.moving_interval if moving else settings.interval
                    self._not_before = now + wait
                given, simulated = self._given, self._simulated
                reports = [] if given else self._table.reports()
            tick_at = now + TICK_SECONDS
            with self._planning, single_threaded():
                if self._server is not server:
                    return
                group = self._observer.observe(reports, new) if reports else given
                if (review or expired) and not given:
                    self._log_users({report.user for report in reports})
                if review and group:
                    self._review(group, settings, now if simulated is None else simulated)
                if self._server is not server:
                    return
                if self.current is not sent or deliveries != self._deliveries:
                    self._announce(server, deliveries, group)
                if self.current and self.current is not sent:
                    sent = self.current
                    self._on_design(sent)
                self._status = describe(self._planner, group, reports, settings)
                if review:
                    self.counts["reviewed"] = reviewed
            self._on_status(self.status())

    def _announce(
        self, server: Server, deliveries: tuple[Delivery, ...], group: Group | None
    ) -> None:
        self._deliveries = deliveries
        if group:
            self._antennas = group.antennas
        if self.current or self._antennas:
            # With every user left out there is no design, but the carousel must still end.
            current = self.current or Announcement(
                open_loop(self._antennas, self.settings.waveform == OFDM)
            )
            message = encode_announcement(replace(current, deliveries=deliveries))
            if len(message) > MAX_BANDED_DESIGN_BYTES:
                self._fail(f"it takes {len(message) >> 20} MiB, too much to send; use fewer bands")
            else:
                server.publish(message)

    def _fail(self, reason: str) -> None:
        self.counts["failed"] += 1
        if reason != self._last_failure:
            self._last_failure = reason
            logger.warning("no new design: %s", reason)

    def _review(self, group: Group, settings: Settings, now: float) -> None:
        was_out = self._planner.left_out
        try:
            self._planner.review(group, settings, now)
        except (ValueError, ArithmeticError) as error:
            self._fail(str(error))
        if out := sorted(self._planner.left_out - was_out):
            logger.warning(
                "left out, to keep the rest at %g dB: %s", settings.min_snr_db, name_some(out)
            )
        if back := sorted((was_out - self._planner.left_out) & set(group.users)):
            logger.info("served again: %s", name_some(back))
        has_time = now - self._reviewed_at < settings.expiry / _ROUNDS_IN_EXPIRY
        self._reviewed_at = now
        self._update_current(still=self._planner.is_calm and has_time)

    def _update_current(self, still: bool = False) -> None:
        design, mode = self._planner.design, self._planner.mode
        self.counts["solves"] = self._planner.solves
        if design is None:
            return
        modulation, fec = (mode.modulation, mode.fec) if mode else (None, None)
        new = Announcement(design, modulation, fec, self._session, self.counts["designs"])
        if not self.settings.fixed_sounding:
            interval = self._planner.sounding_interval
            new = replace(new, sounding_interval=interval, still=still or None)
        old = self.current
        # While users move, open loop is chosen anew each round, and is then nothing new.
        is_remade = old and old.design is not design and not self._planner.is_pursuing
        if not new.repeats(old) or is_remade:
            self._observer.publish(design, modulation)
            self.current = new
            self.counts["designs"] += 1

    def _log_users(self, users: set[str]) -> None:
        if joined := sorted(users - self._known):
            logger.info("joined: %s", name_some(joined))
        if gone := sorted(self._known - users):
            logger.info("expired: %s", name_some(gone))
        self._known = users
