# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast dashboard`: the window on a designer or an experiment in another process."""

import logging
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..control.wire.fields import MessageError, number_in
from ..control.wire.status_message import SchemeRequest, StatusMessage
from ..control.wire.watcher import REQUEST_SECONDS, Watcher
from ..errors import InputError
from .controls import SchemeSelector
from .display import open_application, run_window
from .readings import Monitor, Reading
from .view import View

logger = logging.getLogger(__name__)

_NOBODY = StatusMessage(None, {})


class RemoteFeed:
    """Keeps the latest from the watcher's thread, for the window to poll."""

    def __init__(self, design_endpoint: str, report_endpoint: str, keys: str | Path | None) -> None:
        self.watcher = Watcher(design_endpoint, report_endpoint, keys, self._take, self._lose)
        self.latest = _NOBODY
        self.sample_rate = 1.0
        """The transmitter's, once it has reported that."""
        self._lock = threading.Lock()
        self._monitor = Monitor()
        self._problem: str | None = f"connecting to {design_endpoint}"

    def reading(self) -> Reading:
        with self._lock:
            if self._problem:
                return Reading(warnings=(self._problem,), is_attached=False)
            return self._monitor.read(time.monotonic())

    def _take(self, message: StatusMessage) -> None:
        with self._lock:
            try:
                transmitter: Mapping[str, Any] = message.status.get("transmitter") or {}
                self.sample_rate = number_in(dict(transmitter), "sample_rate", 0, 1e12) or 1.0
                self._monitor.add(message.status, time.monotonic())
            except (ValueError, TypeError, LookupError, OverflowError) as error:
                raise MessageError("its fields are not a designer's") from error
            if self._problem:
                logger.info("watching %s", self.watcher.endpoint)
            self.latest, self._problem = message, None

    def _lose(self, problem: str) -> None:
        with self._lock:
            if problem != self._problem:
                logger.warning("%s", problem)
            self.latest, self._problem = _NOBODY, problem


class RemoteView(View):
    """The selector shows the designer's own choice, but for a moment after a click."""

    def __init__(self, feed: RemoteFeed) -> None:
        self._remote, self.selector = feed, SchemeSelector("auto", self._ask)
        self._request: SchemeRequest | None = None
        self._asked_at = 0.0
        super().__init__(feed.reading, [self.selector])
        self.setWindowTitle(f"sbfcast dashboard: {feed.watcher.endpoint}")

    def refresh(self) -> None:
        latest, request = self._remote.latest, self._request
        if request and (request.scheme == latest.chosen or request.designer != latest.session):
            request = self._request = None
        is_waiting = time.monotonic() - self._asked_at < REQUEST_SECONDS
        note = ""
        if request and not is_waiting:
            endpoint = self._remote.watcher.report_endpoint
            note = f"{request.scheme} is not taken up yet. Is --report-endpoint {endpoint} right?"
        elif not latest.schemes:
            note = "Watching only. To choose here, start the other end with --allow-scheme-change."
        chosen = request.scheme if request and is_waiting else latest.chosen
        self.selector.offer(latest.schemes, chosen, note)
        self.selector.setVisible(latest is not _NOBODY)
        self.maps.show_value(self._remote.sample_rate)  # type: ignore[operator, misc]
        super().refresh()

    def _ask(self, scheme: str) -> None:
        self._request = SchemeRequest(self._remote.latest.session, scheme)
        self._asked_at = time.monotonic()
        try:
            self._remote.watcher.ask(self._request)
        except InputError as error:
            logger.warning("%s", error)


def run_remote(design_endpoint: str, report_endpoint: str, keys: str | Path | None) -> int:
    """Run until the window is closed, or a signal asks for the end."""
    feed = RemoteFeed(design_endpoint, report_endpoint, keys)
    application = open_application("print the status with --json")
    window = RemoteView(feed)
    feed.watcher.start()
    try:
        run_window(application, window)
    finally:
        feed.watcher.stop()
    return 0
