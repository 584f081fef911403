# SPDX-License-Identifier: GPL-3.0-or-later
"""Datagrams to PDUs and back.

The stock Socket PDU block loses a video's key frame in a small buffer and does not say so, joins
no multicast group, stops for good after one failed send, and sends to whoever wrote to it last.
"""

import logging
import select
import threading
import time
from contextlib import suppress
from typing import Any

import pmt

from .. import inputs
from ..files import udp_socket
from ..files.streams import POLL_SECONDS
from ..native import native
from .erasure import BATCH
from .lifetime import kept_block

logger = logging.getLogger(__name__)

_PDUS, _TAKEN = pmt.intern("pdus"), pmt.intern("taken")
# More than any datagram, so that none is cut short.
_MOST_BYTES = 1 << 16
MOST_DELAY = 3600.0


class udp_source(kept_block):
    """Listens on `address`, udp://HOST:PORT, and gives each datagram as a PDU on `pdus`.

    A PDU's `arrival` is when it was read, by `time.monotonic()`. Connect the transmitter's
    `taken` port to this block's, and this block ends when the transmitter does.

    With a `max_delay` in seconds, each PDU also gets a `deadline` so much later. The transmitter
    drops a PDU whose frame would begin after that.
    """

    def __init__(self, address: str, max_delay: float = 0.0) -> None:
        super().__init__("sbfcast_udp_source")
        self._max_delay = inputs.number("the most delay in seconds", max_delay, 0, MOST_DELAY)
        self._socket = udp_socket.listening(address)
        self._keep(self._socket)
        self._address = address
        self._counts = dict.fromkeys(("datagrams", "overflowed"), 0)
        self._reader: threading.Thread | None = None
        self._is_finishing = False
        self._add_ports({_TAKEN: self._ignore}, _PDUS)

    def start(self) -> bool:
        self._reader = threading.Thread(target=self._read, name="sbfcast-udp", daemon=True)
        self._reader.start()
        return True

    def stop(self) -> bool:
        reader, self._reader = self._reader, None
        if reader:
            reader.join()
        return True

    def finish(self) -> None:
        """Pass on the datagrams that have arrived, and then EOF, which ends our transmitter."""
        self._is_finishing = True

    def close(self) -> None:
        """Free the port."""
        self.stop()
        self._socket.close()

    def counts(self) -> dict[str, int]:
        """Datagrams passed on, and those that `overflowed` the socket's buffer."""
        return dict(self._counts)

    def _ignore(self, _: Any) -> None:
        """The port exists because GNU Radio passes a block's end along message connections."""

    def _read(self) -> None:
        while self._reader and not self._is_finishing:
            if select.select([self._socket], [], [], POLL_SECONDS)[0]:
                self._pass_on(BATCH)
        if self._is_finishing:
            self._pass_on(udp_socket.MOST_BUFFERED)
            self.message_port_pub(_PDUS, pmt.PMT_EOF)
            self._is_finishing = False

    def _pass_on(self, most: int) -> None:
        """A burst is read to its end first, so that the blocks downstream do not slow that."""
        datagrams: list[bytes] = []
        times = {"arrival": time.monotonic()}
        if self._max_delay:
            times["deadline"] = times["arrival"] + self._max_delay
        with suppress(BlockingIOError):
            while len(datagrams) < most:
                datagrams.append(self._socket.recv(_MOST_BYTES))
        native.publish_pdus(self.gateway, _PDUS, pmt.to_pmt(times), datagrams)
        overflowed = udp_socket.overflowed(self._socket)
        if overflowed and not self._counts["overflowed"]:
            logger.warning("%s is losing datagrams; %s", self._address, udp_socket.OVERFLOW_REMEDY)
        self._counts["overflowed"] = overflowed
        self._counts["datagrams"] += len(datagrams)


class udp_sink(kept_block):
    """Sends each PDU on `pdus` to `address`, udp://HOST:PORT. It never reads its socket."""

    def __init__(self, address: str) -> None:
        super().__init__("sbfcast_udp_sink")
        self._socket, self._peer = udp_socket.sending(address)
        self._keep(self._socket)
        self._address = address
        self._counts = dict.fromkeys(("datagrams", "unsent"), 0)
        self._is_failing = False
        self._lock = threading.Lock()
        self._add_ports({_PDUS: self._take})

    def stop(self) -> bool:
        # The scheduler can hear of the end before it has handed over the last PDUs.
        while self._take(None):
            pass
        return True

    def close(self) -> None:
        self._socket.close()

    def counts(self) -> dict[str, int]:
        """Datagrams sent, and those left `unsent` since the network refused them."""
        return dict(self._counts)

    def send(self, datagrams: list[bytes]) -> None:
        """A failure loses only its own datagram, since a network that is down may come back."""
        with self._lock:
            for datagram in datagrams:
                try:
                    self._socket.sendto(datagram, self._peer)
                except OSError as error:
                    if not self._is_failing:
                        cause = error.strerror or error
                        logger.warning("cannot send to %s: %s; still trying", self._address, cause)
                    self._is_failing = True
                else:
                    if self._is_failing:
                        logger.info("sending to %s again", self._address)
                    self._is_failing = False
                self._counts["unsent" if self._is_failing else "datagrams"] += 1

    def _take(self, first: Any) -> bool:
        messages = native.take_pdus(self.gateway, _PDUS, first, BATCH)
        self.send([each for each in messages if isinstance(each, bytes)])
        return bool(messages)
