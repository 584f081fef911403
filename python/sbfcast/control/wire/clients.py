# SPDX-License-Identifier: GPL-3.0-or-later
"""The designer's peers: one reads designs, one sends reports. Neither ever blocks its caller."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import zmq

from ... import inputs
from ...errors import InputError
from ...schemes import MAX_ANTENNAS
from ...waveforms import WAVEFORMS, waveform_named
from ..state.file_progress import Delivery
from .counters import Counters
from .endpoints import check_endpoint, open_socket
from .keys import ClientKeys
from .messages import (
    MAX_BANDED_DESIGN_BYTES,
    Announcement,
    AnyReport,
    MessageError,
    Report,
    decode_published,
    encode_report,
    is_stale,
    new_session,
)
from .server import REPEAT_SECONDS

logger = logging.getLogger(__name__)

# ZMQ reconnects by itself, but not after a refused handshake or an oversized message.
# So a socket that has been useless for this long is replaced.
_PATIENCE_SECONDS = 3.5 * REPEAT_SECONDS
# A report that could not be sent within this time is no longer worth sending.
_REPORT_LIFE_SECONDS = 2.0
_POLL_MS = 100
# How long to wait for a designer that was started at the same moment, and then for its first word.
_STARTING_MS, _ANSWER_MS = 1500, 1000
# How long a receiver that has the file stays to say so.
_FAREWELL_SECONDS = 1.0


class _Client:
    """A thread that owns one connecting socket. It can be started again after `stop`."""

    def __init__(self, endpoint: str, keys: str | Path | None, counts: Counters) -> None:
        self.endpoint = check_endpoint(endpoint)
        self.counts = counts
        self._keys = ClientKeys.load(keys) if keys else None
        self._changed = threading.Condition()
        self._running = False
        self._lost = False
        self._switching = threading.Lock()  # held through each `start` and `stop`
        self._thread: threading.Thread | None = None
        self._connect().close()

    def start(self) -> None:
        with self._switching:
            if self._thread:
                return
            self._running = True
            self._thread = threading.Thread(target=self._run, name="sbfcast-client", daemon=True)
            self._thread.start()

    def stop(self) -> None:
        with self._switching:
            with self._changed:
                self._running = False
                self._changed.notify()
            if self._thread:
                self._thread.join()
            self._thread = None

    def _connect(self, socket: zmq.Socket | None = None, endpoint: str = "") -> zmq.Socket:
        socket, endpoint = socket or self._open(), endpoint or self.endpoint
        if self._keys:
            self._keys.protect(socket)
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(f"cannot connect to {endpoint}; check the address") from error
        return socket

    def _run(self) -> None:
        while self._running:
            with self._connect() as socket:
                self._use(socket)
            if self._running and not self._lost:
                self._lost = True
                self._complain()

    def _reached(self) -> None:
        if self._lost:
            self._lost = False
            logger.info("reached the designer at %s", self.endpoint)

    def _open(self) -> zmq.Socket:
        raise NotImplementedError

    def _use(self, socket: zmq.Socket) -> None:
        """Work until stopped, or out of patience."""
        raise NotImplementedError

    def _complain(self) -> None:
        raise NotImplementedError


def _waveform_of(published: Announcement | str) -> str:
    return published if isinstance(published, str) else published.design.waveform


class DesignClient(_Client):
    """Calls `on_design` once for each change of design, and `on_deliveries` for each of those.

    `antennas` = 0 takes any size. With the `waveform` single-carrier, what is meant for OFDM is
    dropped; OFDM takes a flat design too, as one band.
    """

    def __init__(
        self,
        endpoint: str,
        on_design: Callable[[Announcement], None],
        antennas: int = 0,
        keys: str | Path | None = None,
        on_deliveries: Callable[[tuple[Delivery, ...]], None] = lambda _: None,
        waveform: str | None = None,
    ) -> None:
        counts = Counters(
            "designs", "malformed", "oversized", "stale", "wrong_size", "wrong_waveform"
        )
        super().__init__(endpoint, keys, counts)
        self._on_design, self._on_deliveries = on_design, on_deliveries
        self._antennas = inputs.whole_number("the number of antennas", antennas, 0, MAX_ANTENNAS)
        self._last_frames: list[bytes] = []
        self._is_narrowband = waveform is not None and not waveform_named(waveform).wideband
        self._waveform = waveform
        self.current: Announcement | None = None
        self.user: str | None = None
        """The name of this end's receiver, which is then told when it is left out."""

    def ask_waveform(self) -> str | None:
        """The designer's. None if it is absent, or silent as one for the single carrier begins."""
        socket = self._open()
        with socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED) as joined, socket:
            self._connect(socket).subscribe(b"")
            answered = joined.poll(_STARTING_MS) and socket.poll(_ANSWER_MS)
            socket.disable_monitor()
            with suppress(MessageError):
                return _waveform_of(decode_published(socket.recv())) if answered else None
        return None

    def _open(self) -> zmq.Socket:
        socket = open_socket(zmq.Context.instance(), zmq.SUB, self.endpoint)
        socket.rcvhwm = 8
        socket.maxmsgsize = MAX_BANDED_DESIGN_BYTES
        return socket

    def _use(self, socket: zmq.Socket) -> None:
        # Not in `_open`: a socket that only checks the endpoint must not pass for a listener.
        socket.subscribe(b"")
        heard = time.monotonic()
        while self._running and time.monotonic() - heard < _PATIENCE_SECONDS:
            if socket.poll(_POLL_MS):
                self._reached()
                try:
                    self._take(socket.recv_multipart())
                except MessageError as error:
                    self.counts.drop("design", error)
                heard = time.monotonic()

    def _take(self, frames: list[bytes]) -> None:
        if frames == self._last_frames:
            return
        if len(frames) != 1:
            raise MessageError("it has more than one frame")
        new, old = decode_published(frames[0]), self.current
        if self._is_narrowband and WAVEFORMS[_waveform_of(new)].wideband:
            raise MessageError(
                f"the designer is for {_waveform_of(new)} and this end runs {self._waveform}; "
                "start both with one --waveform",
                "wrong_waveform",
            )
        if not isinstance(new, Announcement):
            return
        if self._antennas not in (0, new.design.antennas):
            raise MessageError(
                f"it is for {new.design.antennas} antennas, not {self._antennas}", "wrong_size"
            )
        if is_stale(new, old):
            raise MessageError("a newer one came before it", "stale")
        self.current, self._last_frames = new, frames
        if not new.repeats(old):
            self.counts["designs"] += 1
            self._on_design(new)
        is_out, was_out = (bool(each and self.user in each.left_out) for each in (new, old))
        if is_out and not was_out:
            logger.warning(
                "the designer has left %s out, so packets may be lost; "
                "raise its SNR, or lower the designer's --min-snr-db",
                self.user,
            )
        elif was_out and not is_out:
            logger.info("the designer serves %s again", self.user)
        if new.deliveries != (old.deliveries if old else ()):
            self._on_deliveries(new.deliveries)

    def _complain(self) -> None:
        logger.warning(
            "no design from %s; carrying on. Check that the designer runs, has reports, "
            "and uses the same keys",
            self.endpoint,
        )


class ReportClient(_Client):
    """Sends one radio's reports. At most one waits, and a newer one takes its place."""

    def __init__(self, endpoint: str, keys: str | Path | None = None) -> None:
        super().__init__(endpoint, keys, Counters("reports", "sent"))
        self._session = new_session()
        self._waiting: tuple[float, AnyReport] | None = None
        self._farewell = False

    def stop(self) -> None:
        with self._changed:
            if self._farewell and self._running:
                self._changed.wait_for(lambda: not self._waiting, _FAREWELL_SECONDS)
        super().stop()

    def send(self, report: AnyReport) -> None:
        with self._changed:
            numbered = replace(report, session=self._session, sequence=self.counts["reports"])
            self.counts["reports"] += 1
            self._waiting = time.monotonic(), numbered
            progress = report.progress if isinstance(report, Report) else None
            self._farewell = bool(progress and not progress.needed)
            self._changed.notify()

    def _open(self) -> zmq.Socket:
        socket = open_socket(zmq.Context.instance(), zmq.PUSH, self.endpoint)
        socket.sndhwm = 4
        # Without this, ZMQ would keep reports while the designer is down and deliver them old.
        socket.immediate = True
        # So would TCP over a cut link, where keepalive is silent while data is unacknowledged.
        socket.tcp_maxrt = int(1000 * _REPORT_LIFE_SECONDS)
        return socket

    def _use(self, socket: zmq.Socket) -> None:
        refusals = 0
        while refusals * _POLL_MS < 1000 * _PATIENCE_SECONDS:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or not self._running)
            if not self._running:
                return
            if not socket.poll(_POLL_MS, zmq.POLLOUT):
                refusals += 1
                continue
            with self._changed:
                assert self._waiting
                (made, report), self._waiting = self._waiting, None
                socket.linger = int(1000 * _FAREWELL_SECONDS) if self._farewell else 0
                self._changed.notify_all()
            if time.monotonic() - made < _REPORT_LIFE_SECONDS:
                try:
                    socket.send(encode_report(report), zmq.NOBLOCK)
                except zmq.Again:
                    continue
                self.counts["sent"] += 1
            refusals = 0
            self._reached()

    def _complain(self) -> None:
        logger.warning(
            "cannot report to %s; carrying on. Check that the designer runs and uses the same keys",
            self.endpoint,
        )
