# SPDX-License-Identifier: GPL-3.0-or-later
"""The designer's end of the network, with no policy: rounds of reports in, messages out."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.channel_log import ChannelLog
from .settings import Settings
from .state.rounds import Round, Rounds
from .wire.counters import Counters, name_some
from .wire.messages import AnyReport, MessageError, encode_waveform, new_session
from .wire.pattern_report import PatternReport
from .wire.server import Server
from .wire.status_message import SchemeRequest, StatusMessage
from .wire.transmitter_report import TransmitterReport

logger = logging.getLogger(__name__)

# The longest time between two looks at the group, each of which finds the users that have gone.
TICK_SECONDS = 0.5


class Hub:
    """Binds when made. A thread of its own fills the rounds, and one caller reads them:

        for each in hub.start():
            if each.is_over:
                hub.publish(encode_announcement(answer_to(each.reports)))

    The two share only the `Rounds`, under one lock. Every other method is safe from any thread.
    Each report that is taken is added to the file `save_channels`.
    """

    def __init__(
        self,
        settings: Settings,
        design_endpoint: str = "",
        report_endpoint: str = "",
        keys: str | Path | None = None,
        save_channels: str | Path | None = None,
    ) -> None:
        self.counts = Counters(
            *("reports", "malformed", "oversized", "stale", "wrong_size", "table_full"),
            *("unknown_key", "joined", "expired", "wrong_waveform", "refused"),
            *(("saved", "unsaved") if save_channels else ()),
        )
        self.endpoints = design_endpoint, report_endpoint
        """For designs and for reports, as bound."""
        self.on_pattern: Callable[[PatternReport], None] | None = None
        """Is given each report on the test pattern, on the hub's thread. The reader then wakes."""
        self._keys, self._log_path = keys, save_channels
        self._message = encode_waveform(settings.waveform) if settings.wideband else None
        self._changed = threading.Condition()
        self._rounds = Rounds(settings, self.counts)
        self._users: set[str] = set()
        self._shown = StatusMessage(new_session(), {"users": []})
        self._asked_scheme: str | None = None
        self._tick_at = 0.0
        # In simulated time: whether a step is waiting, and its time.
        self._step: tuple[bool, float] | None = None
        self._server: Server | None = self._bind()

    @property
    def is_live(self) -> bool:
        """Whether the time is the clock's, and not simulated."""
        return self._step is None

    def start(self) -> Iterator[Round]:
        """Each round as it ends, with a look at the group at least every tick, until `stop`."""
        self._server = self._server or self._bind()
        self._server.start()
        self.wake()
        return iter(partial(self._next_round, self._server), None)

    def stop(self) -> None:
        """Close the sockets. The users are kept, and `start` binds again."""
        with self._changed:
            server, self._server = self._server, None
            self._changed.notify_all()
        if server:
            server.close()
        if self._log:
            self._log.close()

    def publish(self, message: bytes) -> None:
        """Send this now, again every second, and to each new subscriber."""
        self._message = message
        if server := self._server:
            server.publish(message)

    def show(
        self, status: Mapping[str, Any], schemes: Iterable[str] = (), chosen: str | None = None
    ) -> None:
        """Keep this status for any dashboard, which may then ask for one of `schemes`.

        It is encoded later, on another thread, so it must not change afterwards.
        """
        self._shown = StatusMessage(self._shown.session, status, tuple(schemes), chosen)

    def take_scheme(self) -> str | None:
        """The scheme that a dashboard has asked for since the last call, if any."""
        with self._changed:
            asked, self._asked_scheme = self._asked_scheme, None
        return asked

    def set_pace(self, interval: float, is_urgent: bool) -> None:
        """See the attributes of `Rounds`."""
        with self._changed:
            self._rounds.interval, self._rounds.is_urgent = interval, is_urgent

    def wake(self) -> None:
        """Give the reader a look at the group now."""
        with self._changed:
            self._tick_at = 0.0
            self._changed.notify_all()

    def end_round(self, at_once: bool = False) -> None:
        """See `Rounds.force`."""
        with self._changed:
            self._rounds.force(at_once)
            self._step = self._step and (True, self._step[1])
            self._changed.notify_all()

    def step(self, seconds: float) -> None:
        """End a round at this simulated time. From the first call on, reports end none."""
        with self._changed:
            self._step = True, seconds
            self._changed.notify_all()

    def _bind(self) -> Server:
        server = Server(*self.endpoints, self._keys, self._add, self.counts, lambda: self._shown)
        try:
            self._log = ChannelLog(self._log_path) if self._log_path else None
        except InputError:
            server.close()
            raise
        if self._message:
            server.publish(self._message)
        self.endpoints = server.design_endpoint, server.report_endpoint
        return server

    def _add(self, report: AnyReport | SchemeRequest) -> None:
        if isinstance(report, PatternReport):
            if self.on_pattern:
                self.on_pattern(report)
                self.wake()
            return
        with self._changed:
            if isinstance(report, SchemeRequest):
                self._ask(report)
                return
            if isinstance(report, TransmitterReport):
                self._rounds.from_transmitter.append(report)
                return
            before = self._over_at()
            held = self._rounds.add(report, time.monotonic())
            if self._rounds.has_news or self._over_at() < before:
                self._changed.notify_all()
        if held and (log := self._log):
            saved = log.add(time.time(), held.user, held.channel, held.variance, held.spacing)
            self.counts["saved" if saved else "unsaved"] += 1

    def _ask(self, request: SchemeRequest) -> None:
        if request.designer != self._shown.session:
            raise MessageError("it asks another designer to change its scheme", "refused")
        if request.scheme not in self._shown.schemes:
            raise MessageError(
                f"it asks for {request.scheme[:64]!r}, which is not offered", "refused"
            )
        self._asked_scheme = request.scheme
        self.wake()

    def _over_at(self) -> float:
        if self._step:
            return 0.0 if self._step[0] else math.inf
        return self._rounds.over_at()

    def _next_round(self, server: Server) -> Round | None:
        with self._changed:
            while self._server is server:
                now, wake_at = time.monotonic(), min(self._over_at(), self._tick_at)
                if self._rounds.has_news or now >= wake_at:
                    break
                self._changed.wait(wake_at - now)
            else:
                return None
            self._tick_at = now + TICK_SECONDS
            taken = self._rounds.take(now, now >= self._over_at())
            if self._step:
                self._step = False, self._step[1]
                taken = taken._replace(time=self._step[1])
        self._log_users(taken)
        return taken

    def _log_users(self, taken: Round) -> None:
        users = {report.user for report in taken.reports}
        if gone := sorted(self._users - users):
            logger.info("expired: %s", name_some(gone))
        if taken.is_over and (joined := sorted(users - self._users)):
            logger.info("joined: %s", name_some(joined))
        self._users = users if taken.is_over else users & self._users
