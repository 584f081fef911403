# SPDX-License-Identifier: GPL-3.0-or-later
"""The designer's sockets: one publishes designs and the status, one collects reports."""

import logging
import math
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import zmq

from .counters import Counters
from .endpoints import bind, check_endpoint, is_local, open_socket
from .keys import ServerKeys
from .messages import MAX_REPORT_BYTES, AnyReport, MessageError, decode_report
from .status_message import TOPIC, SchemeRequest, StatusMessage

logger = logging.getLogger(__name__)

REPEAT_SECONDS = 1.0
# Every subscription asks for the design again; a crowd that arrives together shares one copy.
_REPLAY_SECONDS = 0.02
# A dashboard renews its subscription every REPEAT_SECONDS. Without one, no status is encoded.
_WATCH_SECONDS = 5 * REPEAT_SECONDS
# A status goes out this often, unless encoding it would take over this share of the time.
_STATUS_SECONDS, _STATUS_SHARE = 0.2, 0.05
_HANDOVER_SECONDS = 0.005
# Reports read before the other sockets get a turn.
_BATCH = 256
# Messages queued for each peer. Only the newest matter.
_QUEUE = 32


class Server:
    """Binds when made, and serves on its own thread from `start` to `close`.

    An empty endpoint leaves that socket out. `on_report` may raise MessageError.

    Subscribers to the designs subscribe to everything, yet must never get a status. So ZMQ is told
    of the dashboards' subscriptions only, and a design goes to every peer that it does not match.
    """

    def __init__(
        self,
        design_endpoint: str,
        report_endpoint: str,
        keys: str | Path | None,
        on_report: Callable[[AnyReport | SchemeRequest], None],
        counts: Counters,
        status: Callable[[], StatusMessage],
    ) -> None:
        self._keys = ServerKeys.load(keys) if keys else None
        self._on_report, self._status = on_report, status
        self._status_due, self._watched_until = math.inf, 0.0
        self._counts = counts
        self._message: bytes | None = None
        self._closing, self._sent = False, threading.Event()
        self._thread = threading.Thread(target=self._serve, name="sbfcast-server", daemon=True)
        # A context of its own, because it has a single authenticator for all its sockets.
        self._context = zmq.Context()
        self._sockets: list[zmq.Socket] = []
        self._handlers: dict[zmq.Socket | int, Callable[[], None]] = {}
        self._alarm, self._bell = socket.socketpair()
        self._bell.setblocking(False)
        self._handlers[self._alarm.fileno()] = self._wake
        self._designs: zmq.Socket | None = None
        self.design_endpoint = self.report_endpoint = ""
        try:
            if self._keys:
                self._gate = open_socket(self._context, zmq.REP, "")
                self._sockets.append(self._gate)
                self._gate.bind("inproc://zeromq.zap.01")
                self._handlers[self._gate] = self._authenticate
            if design_endpoint:
                self._designs, self.design_endpoint = self._listen(zmq.XPUB, design_endpoint)
                self._handlers[self._designs] = self._greet
            if report_endpoint:
                self._reports, self.report_endpoint = self._listen(zmq.PULL, report_endpoint)
                self._handlers[self._reports] = self._collect
        except BaseException:
            self.close()
            raise

    def start(self) -> None:
        self._thread.start()

    def publish(self, message: bytes) -> None:
        """Send this now, again every second, and to each new subscriber. Safe from any thread."""
        self._message = message
        self._sent.clear()
        self._ring()
        # The caller's next work would keep the interpreter from the serving thread for 5 ms.
        if self._thread.is_alive():
            self._sent.wait(_HANDOVER_SECONDS)

    def close(self) -> None:
        self._closing = True
        self._ring()
        if self._thread.is_alive():
            self._thread.join()
        # The authenticator goes last, so that no listener is ever without it.
        for each in reversed(self._sockets):
            each.close()
        self._context.term()
        self._alarm.close()
        self._bell.close()

    def _listen(self, kind: int, endpoint: str) -> tuple[zmq.Socket, str]:
        endpoint = check_endpoint(endpoint, binding=True)
        listener = open_socket(self._context, kind, endpoint)
        self._sockets.append(listener)
        listener.backlog = 1024
        listener.hwm = _QUEUE
        # Up to this, an oversized message is counted. Beyond it ZMQ hangs up without reading.
        listener.maxmsgsize = 4 * MAX_REPORT_BYTES
        if kind == zmq.XPUB:
            listener.xpub_manual = True
        if self._keys:
            self._keys.protect(listener)
        bound = bind(listener, endpoint)
        if not self._keys and not is_local(endpoint):
            logger.warning(
                "%s is open to the network with no keys, so anyone on it can %s; "
                "see 'sbfcast keygen'",
                bound,
                "read the designs" if kind == zmq.XPUB else "steer the beams",
            )
        return listener, bound

    def _ring(self) -> None:
        # A full or closed socket means that the thread is about to wake, or has gone.
        with suppress(OSError):
            self._bell.send(b"!")

    def _serve(self) -> None:
        poller = zmq.Poller()
        for source in self._handlers:
            poller.register(source, zmq.POLLIN)
        self._due = time.monotonic()
        while not self._closing:
            wait = min(self._due, self._status_due) - time.monotonic()
            for source, _ in poller.poll(int(1000 * max(wait, 0)) + 1):
                self._handlers[source]()
            if time.monotonic() >= self._due:
                self._due = time.monotonic() + REPEAT_SECONDS
                if self._designs is not None and self._message:
                    self._designs.invert_matching = True
                    self._designs.send(self._message)
                self._sent.set()
            if time.monotonic() >= self._status_due:
                self._send_status()

    def _send_status(self) -> None:
        assert self._designs is not None
        began = time.thread_time()
        self._designs.invert_matching = False
        self._designs.send(self._status().encode())
        due = time.monotonic() + max(_STATUS_SECONDS, (time.thread_time() - began) / _STATUS_SHARE)
        self._status_due = due if due < self._watched_until else math.inf

    def _wake(self) -> None:
        self._alarm.recv(4096)
        self._due = 0.0

    def _greet(self) -> None:
        assert self._designs is not None
        subscription, now = self._designs.recv(), time.monotonic()
        if subscription == b"\x01" + TOPIC:
            # Before 4.3.5, ZMQ would subscribe a peer that it has already freed. Such a peer leaves
            # its unsubscription waiting, so if anything waits, the next renewal is taken instead.
            if not self._designs.get(zmq.EVENTS) & zmq.POLLIN:  # type: ignore[operator]
                self._designs.subscribe(TOPIC)
            self._watched_until = now + _WATCH_SECONDS
            if self._status_due == math.inf:
                self._status_due = now
        elif subscription.startswith(b"\x01"):
            self._due = min(self._due, now + _REPLAY_SECONDS)

    def _collect(self) -> None:
        for _ in range(_BATCH):
            try:
                frames = self._reports.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            try:
                if len(frames) != 1:
                    raise MessageError("it has more than one frame")
                self._on_report(decode_report(frames[0]))
            except MessageError as error:
                self._counts.drop("report", error)

    def _authenticate(self) -> None:
        """Answer one request of the ZeroMQ Authentication Protocol.

        pyzmq's authenticators need a thread of their own, and differ between its versions.
        """
        assert self._keys
        version, request, _, address, _, mechanism, *credentials = self._gate.recv_multipart()
        admitted = mechanism == b"CURVE" and credentials[0] in self._keys.admitted
        if not admitted:
            peer = address.decode(errors="replace")
            self._counts.drop("peer", MessageError(f"{peer} has an unknown key", "unknown_key"))
        self._gate.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])
