# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples over ZMQ, as a stand-in for a radio between processes.

A message is whole rows of interleaved cf32_le channels, as GNU Radio's ZMQ blocks send a vector
stream without tags. Like a radio, the publisher keeps to the sample rate, and a subscriber that
falls behind loses samples. An empty message ends the stream. It can be lost like any other, so a
publisher that has gone and does not come back ends the stream too.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from ..control.wire.endpoints import bind, check_endpoint, is_local, open_socket
from ..files.recording import Recording, check_channels
from ..files.sample_format import sample_format
from ..files.streams import POLL_SECONDS

_QUEUED_MESSAGES = 256
_MAX_MESSAGE_BYTES = 1 << 26
# Subscribers that were already waiting each retry within 0.2 s.
_JOIN_SECONDS = 0.3
_LINGER_MS = 1000
# A connection that broke by accident has this long to come back. ZMQ retries within 0.2 s.
_RETURN_SECONDS = 2.0

log = logging.getLogger(__name__)


def is_endpoint(name: str | None) -> bool:
    return str(name).startswith(("tcp://", "ipc://"))


class SamplePublisher:
    def __init__(self, socket: zmq.Socket, channels: int, sample_rate: float) -> None:
        self.channels = channels
        self._socket, self._rate, self._due = socket, sample_rate, 0.0

    def write(self, samples: np.ndarray) -> None:
        now = time.monotonic()
        time.sleep(max(0.0, self._due - now))
        self._due = max(self._due, now - POLL_SECONDS) + len(samples) / self._rate
        self._socket.send(np.ascontiguousarray(samples, "<c8"))


@contextmanager
def publish_samples(endpoint: str, channels: int, sample_rate: float) -> Iterator[SamplePublisher]:
    """Bind, and wait for a subscriber so that it does not miss the start."""
    endpoint = check_endpoint(endpoint, binding=True)
    with zmq.Context() as context, open_socket(context, zmq.XPUB, endpoint) as socket:
        socket.sndhwm, socket.maxmsgsize = _QUEUED_MESSAGES, 1024
        bound = bind(socket, endpoint)
        if not is_local(endpoint):
            log.warning("anyone who can reach %s can read the samples", bound)
        log.info("waiting for a receiver on %s", bound)
        socket.recv()
        time.sleep(_JOIN_SECONDS)
        yield SamplePublisher(socket, channels, sample_rate)
        socket.linger = _LINGER_MS
        socket.send(b"")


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
    while True:
        # Asked first, so that all that came before the publisher left is still read.
        gone = publisher.has_gone()
        if socket.poll(round(1000 * POLL_SECONDS)):
            if not (message := socket.recv()) and not awaits_restart():
                return
            yield message
        elif gone and not awaits_restart():
            log.warning("the transmitter has gone, and the end of its samples was lost")
            return
        else:
            yield b""


@contextmanager
def subscribe_samples(
    endpoint: str,
    datatype: str | None = None,
    channels: int | None = None,
    awaits_restart: Callable[[], bool] = lambda: False,
) -> Iterator[Recording]:
    """When the stream ends, `awaits_restart` says whether to go on with the next one."""
    endpoint = check_endpoint(endpoint)
    stored = sample_format(datatype or "cf32")
    count = check_channels(endpoint, 1 if channels is None else channels)
    with zmq.Context() as context, open_socket(context, zmq.SUB, endpoint) as socket:
        socket.rcvhwm, socket.maxmsgsize = _QUEUED_MESSAGES, _MAX_MESSAGE_BYTES
        socket.subscribe(b"")
        watched = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        with socket.get_monitor_socket(watched) as events:
            try:
                socket.connect(endpoint)
                messages = _messages(socket, _Publisher(events), awaits_restart)
                yield Recording(endpoint, messages, stored, count)
            finally:
                socket.disable_monitor()
