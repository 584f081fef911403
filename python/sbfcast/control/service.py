# SPDX-License-Identifier: GPL-3.0-or-later
"""The running designer: a thread that answers each of the hub's rounds with the planner."""

import atexit
import logging
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakSet

from .. import inputs
from ..design.kernels import single_threaded
from ..design.own import BUILT_IN, SchemeLike, label_of
from ..errors import InputError
from ..wideband import Response
from .designer import Designer
from .hub import Hub
from .policy.unhurried import Unhurried
from .settings import Settings
from .state.group import Group
from .state.rounds import Round
from .wire.messages import MAX_BANDED_DESIGN_BYTES, Announcement, encode_announcement

logger = logging.getLogger(__name__)

# A transmitter sounds several times a second, and ZMQ connects in under one.
WARN_AFTER = 5.0
# A solve cannot be interrupted, so `stop` abandons one that takes longer than this.
_JOIN_SECONDS = 0.5
# While users move a status costs a third of a round, and nobody reads one more often than this.
_STATUS_SECONDS = 0.1

_services: "WeakSet[DesignService]" = WeakSet()


@atexit.register
def _finish_solves() -> None:
    """Python aborts if it shuts down while a thread is inside the C++ solver."""
    for service in list(_services):
        service.stop()
        with service._solving:
            pass


class DesignService:
    """Designs from reports, or from a given matrix while there is one.

    It binds when made. The callbacks run on the solving thread. Every method is safe from any
    thread, and `start` may follow `stop`. Each report that is taken is added to `save_channels`.
    With `allow_scheme_change`, a dashboard may choose a built-in scheme, or that of `settings`.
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
        warn_after: float = WARN_AFTER,
        allow_scheme_change: bool = False,
    ) -> None:
        if allow_scheme_change and not report_endpoint:
            raise InputError("a dashboard changes the scheme through the report endpoint; give one")
        # A request only picks from this table, so no message can have code loaded.
        self._offered: dict[str, SchemeLike] = {
            label_of(each): each for each in (*BUILT_IN, settings.scheme) if allow_scheme_change
        }
        self.settings = settings
        self._on_design, self._on_status = on_design, on_status
        self._given = self._checked(channels)
        # There is no design to keep yet, so a user's function is waited for.
        scheme = settings.scheme
        scheme = Unhurried(scheme.inner, wait=None) if isinstance(scheme, Unhurried) else scheme
        self._designer = Designer(replace(settings, scheme=scheme), self._given)
        self._warn_after, self._listening_since = warn_after, 0.0
        self.hub = Hub(settings, design_endpoint, report_endpoint, keys, save_channels)
        self.counts = self.hub.counts
        self.counts.update(self._designer.counts)
        self._solving = threading.Lock()
        self._switching = threading.Lock()  # held through each `start`, `stop` and `configure`
        self._worker: threading.Thread | None = None
        self._again = threading.Event()
        self._show(self.status())

    @property
    def design_endpoint(self) -> str:
        return self.hub.endpoints[0]

    @property
    def report_endpoint(self) -> str:
        return self.hub.endpoints[1]

    @property
    def current(self) -> Announcement | None:
        return self._designer.current

    def start(self) -> None:
        with self._switching:
            if self._worker:
                return
            self._worker = threading.Thread(
                target=self._work, args=[self.hub.start()], name="sbfcast-designer", daemon=True
            )
            _services.add(self)
            self._listening_since = time.monotonic()
            self._worker.start()

    def stop(self) -> None:
        with self._switching:
            worker, self._worker = self._worker, None
            self.hub.stop()
        if worker:
            worker.join(_JOIN_SECONDS)

    def is_solving(self) -> bool:
        """If so, even after `stop`, a normal exit of the program waits for the solve to end."""
        scheme = self.settings.scheme
        return self._solving.locked() or (isinstance(scheme, Unhurried) and scheme.is_running)

    def announce_again(self) -> None:
        """Repeat the current design and status, for a listener that has only now arrived."""
        self._again.set()
        self._listening_since = time.monotonic()
        self.hub.wake()

    def step(self, seconds: float) -> None:
        """Review at this simulated time. From the first call on, no report starts a review."""
        self.hub.step(seconds)

    def configure(self, **changes: Any) -> None:
        """Change settings other than those of the user table."""
        with self._switching:
            self.settings = replace(self.settings, **changes)
        self.hub.end_round(at_once=bool(self._given))

    def set_channels(self, channels: Any) -> None:
        """Design for this M x N matrix, or for OFDM this response. None returns to the reports."""
        self._given = self._checked(channels)
        self.hub.end_round(at_once=bool(self._given))

    def status(self) -> dict[str, Any]:
        # Counts first, so that `reviewed` never runs ahead of the rest.
        counts = dict(self.counts)
        return {**self._designer.status, "counts": counts}

    def _checked(self, channels: Any) -> Group | None:
        if channels is None:
            return None
        if self.settings.wideband:
            given = Group.from_matrix(Response.checked(channels).occupied())
        else:
            given = Group.from_matrix(inputs.channel_matrix(channels).copy())
        if self.settings.antennas not in (0, given.antennas):
            raise InputError(
                f"the channel matrix has {given.antennas} columns for "
                f"{self.settings.antennas} antennas; give users x antennas"
            )
        return given

    def _work(self, rounds: Iterator[Round]) -> None:
        designer, published, told = self._designer, None, None
        unshown, shown_at = None, 0.0
        for each in rounds:
            if asked := self.hub.take_scheme():
                logger.info("a dashboard has chosen the scheme %s", asked)
                self.configure(scheme=self._offered[asked])
            with self._solving, single_threaded():
                if self._worker is not threading.current_thread():
                    return
                settings = self.settings
                answer = designer.answer(each, settings, self._given)
                if self._worker is not threading.current_thread():
                    return
                if answer and answer is not published:
                    self._publish(published := answer)
                if self._again.is_set():
                    self._again.clear()
                    told = None
                if designer.current and designer.current is not told:
                    self._on_design(told := designer.current)
                designer.catch_up()
                is_moving = designer.planner.is_moving
                interval = settings.moving_interval if is_moving else settings.interval
                self.hub.set_pace(interval, is_urgent=is_moving)
                if (
                    is_moving
                    and each.is_over
                    and self.hub.is_live
                    and each.time < shown_at + _STATUS_SECONDS
                ):
                    unshown = each
                    continue
                designer.update_status(each if each.is_over else unshown or each, settings)
                unshown, shown_at = None, each.time
                self.counts.update(designer.counts)
                if isinstance(settings.scheme, Unhurried) and settings.scheme.take_news():
                    designer.planner.forget_solution()
                    self.hub.end_round(at_once=bool(self._given))
            self._warn_if_silent()
            self._show(status := self.status())
            self._on_status(dict(status))

    def _show(self, status: dict[str, Any]) -> None:
        self.hub.show(status, self._offered, label_of(self.settings.scheme))

    def _warn_if_silent(self) -> None:
        is_expecting = self.report_endpoint and not (self._given or self.counts["reports"])
        if is_expecting and 0 < self._warn_after < time.monotonic() - self._listening_since:
            logger.warning(
                "the designer has taken no report in %g s, so it has no design. Check that the "
                "transmitter has a sounding interval, that each receiver's sounding port feeds a "
                "reporter to %s, and that all use the waveform %s",
                *(self._warn_after, self.report_endpoint, self.settings.waveform),
            )
            self._warn_after = 0

    def _publish(self, answer: Announcement) -> None:
        message = encode_announcement(answer)
        if len(message) > MAX_BANDED_DESIGN_BYTES:
            self._designer.fail(
                f"it takes {len(message) >> 20} MiB, too much to send; use fewer bands"
            )
        else:
            self.hub.publish(message)
