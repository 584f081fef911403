# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples over ZMQ, as a stand-in for a radio between processes.

A message is whole rows of interleaved cf32_le channels, as GNU Radio's ZMQ blocks send a vector
stream without tags. Like a radio, the publisher keeps to the sample rate, and a subscriber that
falls behind loses samples. An empty message ends the stream. It can be lost like any other, so a
publisher that has gone and does not come back ends the stream too.

A simulated room is different: samples that it missed would be lost to every user, for no fault of
the link. So it also subscribes to a topic that gives its number of antennas, and the publisher then
waits for it. The room waits for its receivers in turn, so a slow host only slows the air.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from ..control.wire.counters import name_some
from ..control.wire.endpoints import bind, check_endpoint, is_local, open_socket
from ..errors import InputError
from ..files.recording import Recording, check_channels
from ..files.sample_format import sample_format
from ..files.streams import POLL_SECONDS

# In messages. A long queue rides out a subscriber's pause, and a short one keeps the delay low.
_LONG_QUEUE, _SHORT_QUEUE = 512, 4
_ROOM_TOPIC = b"sbfcast room, antennas: "
# A subscriber that takes nothing for this long has been stopped, and must not stop the others.
_PATIENCE_SECONDS = 10.0
# Receivers that are started together are all there within this time of the first.
_OTHERS_SECONDS = 3.0
_MAX_MESSAGE_BYTES = 1 << 26
# Subscribers that were already waiting each retry within 0.2 s.
_JOIN_SECONDS = 0.3
_LINGER_MS = 1000
_READABLE = int(zmq.POLLIN)
# A connection that broke by accident has this long to come back. ZMQ retries within 0.2 s.
_RETURN_SECONDS = 2.0

log = logging.getLogger(__name__)


def is_endpoint(name: str | None) -> bool:
    return str(name).startswith(("tcp://", "ipc://"))


def _set_patient(socket: zmq.Socket, is_patient: bool) -> None:
    """A patient publisher waits for a slow subscriber, and so needs only a short queue."""
    socket.xpub_nodrop = is_patient
    socket.sndhwm = _SHORT_QUEUE if is_patient else _LONG_QUEUE


class SamplePublisher:
    """One stream's socket. `dropped` counts the samples that it gave up waiting to send."""

    def __init__(
        self, socket: zmq.Socket, endpoint: str, channels: int, sample_rate: float
    ) -> None:
        self.channels, self.samples, self.dropped = channels, 0, 0
        self.endpoint = endpoint
        self.seconds, self._began_at = 0.0, math.inf  # from the first write to the last
        self._socket, self._rate, self._due = socket, sample_rate, 0.0
        self._is_stalled = self._is_closed = False
        # A block's thread may still be writing when the socket is to close.
        self._writing = threading.Lock()

    def has_subscriber(self, seconds: float | None = None) -> bool:
        """Waits this long for the first one, or for ever."""
        return bool(self._socket.poll(None if seconds is None else max(round(1000 * seconds), 0)))

    def pause(self) -> bool:
        """Wait until the next samples are due, and say whether there was any need."""
        if (early := self._due - time.monotonic()) > 0:
            time.sleep(early)
        return early > 0

    def write(self, samples: np.ndarray) -> None:
        self.pause()
        now = time.monotonic()
        self._due = max(self._due, now - POLL_SECONDS) + len(samples) / self._rate
        with self._writing:
            if not self._is_closed:
                self._follow_rooms()
                self._is_stalled = not self._send(np.ascontiguousarray(samples, "<c8"))
                self._began_at = min(self._began_at, now)
                self.seconds = time.monotonic() - self._began_at
                self.samples += len(samples)
                self.dropped += len(samples) * self._is_stalled

    def close(self, ends_stream: bool) -> None:
        self._is_closed = True
        with self._writing:
            if ends_stream:
                # The end goes behind whatever waits, however full the queue is.
                self._socket.sndhwm, self._socket.linger = 0, _LINGER_MS
                self._send(b"")

    def _follow_rooms(self) -> None:
        # This is far quicker than a poll, and runs a thousand times a second.
        while int(self._socket.get(zmq.EVENTS)) & _READABLE:
            message = self._socket.recv()
            joins, topic = message[:1] == b"\1", message[1:]
            if not topic.startswith(_ROOM_TOPIC):
                continue
            antennas = topic.removeprefix(_ROOM_TOPIC).decode(errors="replace")
            if joins and antennas != str(self.channels):
                raise InputError(
                    f"the room on {self.endpoint} is for {antennas} antenna(s), and this stream "
                    f"has {self.channels}; give --antennas to match, or another channel file"
                )
            _set_patient(self._socket, joins)

    def _send(self, message: Any) -> bool:
        """After one wait in vain, nothing more is waited for until a message gets through."""
        give_up_at = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                self._socket.send(message, zmq.DONTWAIT if self._is_stalled else 0)
                return True
            except zmq.Again:
                if self._is_stalled or self._is_closed or time.monotonic() > give_up_at:
                    return False


@contextmanager
def publish_samples(
    endpoint: str, channels: int, sample_rate: float, is_patient: bool = False
) -> Iterator[SamplePublisher]:
    """Bind. With an infinite `sample_rate`, samples go out as they come."""
    endpoint = check_endpoint(endpoint, binding=True)
    with zmq.Context() as context, open_socket(context, zmq.XPUB, endpoint) as socket:
        _set_patient(socket, is_patient)
        socket.maxmsgsize, socket.sndtimeo = 1024, round(1000 * POLL_SECONDS)
        publisher = SamplePublisher(socket, bind(socket, endpoint), channels, sample_rate)
        if not is_local(endpoint):
            log.warning("anyone who can reach %s can read the samples", publisher.endpoint)
        is_whole = False
        try:
            yield publisher
            is_whole = True
        finally:
            publisher.close(ends_stream=is_whole)


def await_receivers(publishers: Sequence[SamplePublisher]) -> None:
    """So that nobody misses the start: wait for one subscriber, then briefly for the others."""
    log.info("waiting for a receiver on %s", name_some([each.endpoint for each in publishers]))
    while not any(each.has_subscriber(POLL_SECONDS / len(publishers)) for each in publishers):
        pass
    start_at = time.monotonic() + _OTHERS_SECONDS
    late = [each for each in publishers if not each.has_subscriber(start_at - time.monotonic())]
    if late:
        log.info("starting with no receiver on %s", name_some([each.endpoint for each in late]))
    time.sleep(_JOIN_SECONDS)


class _Publisher:
    """Follows whether a subscriber's peer is there."""

    def __init__(self, events: zmq.Socket) -> None:
        self._events, self._connected, self._left_at = events, False, math.inf

    def has_gone(self) -> bool:
        while self._events.poll(0):
            joined = recv_monitor_message(self._events)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED
            if joined or self._connected:
                self._left_at = math.inf if joined else time.monotonic()
            self._connected = joined
        return time.monotonic() - self._left_at > _RETURN_SECONDS


def _messages(
    socket: zmq.Socket, publisher: _Publisher, awaits_restart: Callable[[], bool]
) -> Iterator[bytes]:
    socket.rcvtimeo, gone = round(1000 * POLL_SECONDS), False
    while True:
        try:
            if not (message := socket.recv()) and not awaits_restart():
                return
            gone = False
        except zmq.Again:
            if gone and not awaits_restart():
                log.warning("the transmitter has gone, and the end of its samples was lost")
                return
            # One more wait follows, so that all that came before the publisher left is still read.
            message, gone = b"", publisher.has_gone()
        yield message


@contextmanager
def subscribe_samples(
    endpoint: str,
    datatype: str | None = None,
    channels: int | None = None,
    awaits_restart: Callable[[], bool] = lambda: False,
    is_room: bool = False,
) -> Iterator[Recording]:
    """When the stream ends, `awaits_restart` says whether to go on with the next one."""
    endpoint = check_endpoint(endpoint)
    stored = sample_format(datatype or "cf32")
    count = check_channels(endpoint, 1 if channels is None else channels)
    with zmq.Context() as context, open_socket(context, zmq.SUB, endpoint) as socket:
        socket.rcvhwm, socket.maxmsgsize = _SHORT_QUEUE, _MAX_MESSAGE_BYTES
        socket.subscribe(b"")
        if is_room:
            socket.subscribe(_ROOM_TOPIC + str(count).encode())
        watched = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        with socket.get_monitor_socket(watched) as events:

            def messages() -> Iterator[bytes]:
                # Connecting starts the publisher, so it waits until the samples are wanted.
                socket.connect(endpoint)
                yield from _messages(socket, _Publisher(events), awaits_restart)

            try:
                yield Recording(endpoint, messages(), stored, count)
            finally:
                socket.disable_monitor()
