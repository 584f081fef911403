# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples over ZMQ, as a stand-in for a radio between processes.

A message is whole rows of interleaved cf32_le channels, as GNU Radio's ZMQ blocks send a vector
stream without tags. An empty message ends the stream. Like a radio, the publisher keeps to the
sample rate, and a subscriber that falls behind loses samples.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import zmq

from ..control.endpoints import bind, check_endpoint, is_local, open_socket
from ..files.recording import Recording, check_channels
from ..files.sample_format import sample_format
from ..files.streams import POLL_SECONDS

_QUEUED_MESSAGES = 256
_MAX_MESSAGE_BYTES = 1 << 26
# Subscribers that were already waiting each retry within 0.2 s.
_JOIN_SECONDS = 0.3
_LINGER_MS = 1000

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


def _messages(socket: zmq.Socket) -> Iterator[bytes]:
    while True:
        if not socket.poll(round(1000 * POLL_SECONDS)):
            yield b""
        elif message := socket.recv():
            yield message
        else:
            return


@contextmanager
def subscribe_samples(
    endpoint: str, datatype: str | None = None, channels: int | None = None
) -> Iterator[Recording]:
    endpoint = check_endpoint(endpoint)
    stored = sample_format(datatype or "cf32")
    count = check_channels(endpoint, 1 if channels is None else channels)
    with zmq.Context() as context, open_socket(context, zmq.SUB, endpoint) as socket:
        socket.rcvhwm, socket.maxmsgsize = _QUEUED_MESSAGES, _MAX_MESSAGE_BYTES
        socket.subscribe(b"")
        socket.connect(endpoint)
        yield Recording(endpoint, _messages(socket), stored, count)
