# SPDX-License-Identifier: GPL-3.0-or-later
"""A dashboard's end of the network: it reads the status, and says why when none comes."""

import time
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue

import zmq
from zmq.utils.monitor import recv_monitor_message

from ...errors import InputError
from .clients import _PATIENCE_SECONDS, _POLL_MS, _Client
from .counters import Counters
from .endpoints import check_endpoint, open_socket
from .fields import MessageError
from .server import REPEAT_SECONDS
from .status_message import MAX_STATUS_BYTES, TOPIC, SchemeRequest, StatusMessage

# A request that has not been obeyed within this time never will be.
REQUEST_SECONDS = 3.0


class Watcher(_Client):
    """Calls `on_status` with each status, and `on_problem` with a sentence while there is none.

    Both run on its own thread. `on_status` may raise MessageError.
    """

    def __init__(
        self,
        design_endpoint: str,
        report_endpoint: str,
        keys: str | Path | None,
        on_status: Callable[[StatusMessage], None],
        on_problem: Callable[[str], None],
    ) -> None:
        super().__init__(design_endpoint, keys, Counters())
        self.report_endpoint = check_endpoint(report_endpoint)
        self._on_status, self._on_problem = on_status, on_problem

    def ask(self, request: SchemeRequest) -> None:
        """Send this in the background. Only the status tells whether it was obeyed."""
        with open_socket(zmq.Context.instance(), zmq.PUSH, self.report_endpoint) as socket:
            self._connect(socket, self.report_endpoint).linger = int(1000 * REQUEST_SECONDS)
            socket.send(request.encode(), zmq.NOBLOCK)

    def _open(self) -> zmq.Socket:
        socket = open_socket(zmq.Context.instance(), zmq.SUB, self.endpoint)
        socket.rcvhwm = 8
        socket.maxmsgsize = MAX_STATUS_BYTES
        return socket

    def _run(self) -> None:
        while self._running:
            socket = self._open()
            events = zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED
            with socket.get_monitor_socket(events) as monitor, socket:
                seen = self._listen(self._connect(socket), monitor)
                socket.disable_monitor()
            if self._running:
                self._on_problem(self._why_silent(seen))

    def _listen(self, socket: zmq.Socket, monitor: zmq.Socket) -> set[int]:
        """Until out of patience. Returns the kinds of connection event since the last status."""
        seen: set[int] = set()
        heard, renewed = time.monotonic(), -REPEAT_SECONDS
        while self._running and (now := time.monotonic()) - heard < _PATIENCE_SECONDS:
            if now - renewed >= REPEAT_SECONDS:
                socket.subscribe(TOPIC)
                renewed = now
            if socket.poll(_POLL_MS):
                try:
                    self._on_status(StatusMessage.decode(socket.recv()))
                except MessageError as error:
                    self._on_problem(
                        f"the status from {self.endpoint} cannot be read, since {error}; "
                        "run the same release at both ends"
                    )
                heard, seen = time.monotonic(), set()
            while monitor.poll(0):
                if (event := recv_monitor_message(monitor)["event"]) not in seen:
                    # A designer that has only now been reached gets its full time to answer.
                    heard = time.monotonic()
                seen.add(event)
        return seen

    def _why_silent(self, seen: set[int]) -> str:
        if zmq.EVENT_HANDSHAKE_SUCCEEDED in seen:
            return (
                f"the designer at {self.endpoint} gives no status; "
                "it is too old for a dashboard, so upgrade it"
            )
        if zmq.EVENT_CONNECTED in seen:
            remedy = (
                "check that it has the same keys" if self._keys else "give --keys if it has keys"
            )
            return (
                f"{self.endpoint} refuses the connection; {remedy}, "
                "and check that this is its design endpoint"
            )
        return (
            f"no designer or experiment answers at {self.endpoint}; start one, or check the address"
        )


def first_status(
    design_endpoint: str, report_endpoint: str, keys: str | Path | None
) -> StatusMessage:
    """Raises InputError with the reason if none comes."""
    news: SimpleQueue[StatusMessage | str] = SimpleQueue()
    watcher = Watcher(design_endpoint, report_endpoint, keys, news.put, news.put)
    watcher.start()
    try:
        first = news.get()
    finally:
        watcher.stop()
    if isinstance(first, str):
        raise InputError(first)
    return first
