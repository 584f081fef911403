# SPDX-License-Identifier: GPL-3.0-or-later
"""The erasure code's encoders. They send plain PDUs, so they suit any packet modem."""

import logging
import os
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .. import inputs
from ..control.state.file_progress import Delivery
from ..erasure.bundle import Bundle
from ..erasure.carousel import ENDLESS, Carousel
from ..erasure.packets import PACKET_BYTES
from ..erasure.stream import DELAY_SECONDS, MAX_DATAGRAM_BYTES, StreamSender
from ..errors import InputError
from ..native import native
from .arrays import Fallible
from .lifetime import kept_block

logger = logging.getLogger(__name__)

# PDUs that may wait in the modem: 0.2 s at 50 Mb/s, twice the time to encode one block.
WINDOW = 4096
# Messages that a handler takes at once.
BATCH = 4096
# The first user to report may have a small file before the designer has heard of the others.
_SETTLE_SECONDS = 1.0

_PACKETS, _TAKEN, _DELIVERY, _DATAGRAMS = map(
    pmt.intern, ("packets", "taken", "delivery", "datagrams")
)
_TIMES, _PARTIAL = (pmt.intern("arrival"), pmt.intern("deadline")), pmt.intern("partial")
_MORE, _LAST = pmt.to_pmt({"more": True}), pmt.to_pmt({"last": True})
_DISCARD = pmt.to_pmt({"last": True, "discard": True})

Name = str | os.PathLike[str]


class file_encoder(Fallible, kept_block):
    """Sends files and folders as erasure-coded PDUs on `packets`, as fast as the modem takes them.

    Ports in: `taken`, where a number says that so many PDUs have left the modem's queue, and any
    other message that one has; and `delivery`, from a design subscriber, which ends an endless
    carousel once every reporting user has the files.

    Args:
        paths: a file or a folder, or several.
        repair: the share of repair packets, or "endless".
        packet_bytes: the most that a PDU may hold.
        window: how many PDUs may wait in the modem.
        send_eof: follow the last PDU with EOF, which ends our transmitter.
    """

    def __init__(
        self,
        paths: Name | Sequence[Name] | Bundle,
        repair: float | str = ENDLESS,
        *,
        packet_bytes: int = PACKET_BYTES,
        window: int = WINDOW,
        send_eof: bool = True,
    ) -> None:
        super().__init__("sbfcast_file_encoder")
        self._room = inputs.whole_number("the window", window, 1, 1 << 20)
        if not isinstance(paths, Bundle):
            paths = Bundle.of_paths([paths] if isinstance(paths, str | os.PathLike) else paths)
        self._carousel = Carousel(paths, repair, packet_bytes)
        self._batches = iter(self._carousel)
        self._keep(self._carousel, self._batches)
        self._batch = next(self._batches)
        self._send_eof = send_eof
        self._sent = 0
        self._paused = self._finishing = self._ended = False
        self._settled_at = 0.0
        self._delivery: Delivery | None = None
        self._add_ports({_TAKEN: self._take_room, _DELIVERY: self._take_delivery}, _PACKETS)

    def start(self) -> bool:
        self._settled_at = time.monotonic() + _SETTLE_SECONDS
        self._wake()
        return True

    def set_paused(self, paused: bool) -> None:
        self._paused = paused
        self._wake()

    def finish(self) -> None:
        """End now, and have our transmitter drop the packets that still wait."""
        self._finishing = True
        self._wake()

    def counts(self) -> dict[str, Any]:
        """What is being sent, the packets made so far, and the designer's last word on it."""
        carousel = self._carousel
        files = [entry for entry in carousel.bundle.entries if not entry.is_folder]
        return {
            "object": f"{carousel.id:08x}",
            "files": len(files),
            "bytes": sum(entry.size for entry in files),
            "source_packets": carousel.layout.packets,
            "packets": self._sent,
            "delivery": self._delivery and self._delivery.as_dict(),
        }

    def _wake(self) -> None:
        self.to_basic_block()._post(_TAKEN, pmt.from_long(0))

    def _take_room(self, first: Any) -> None:
        for message in native.take_pdus(self.gateway, _TAKEN, first, BATCH):
            is_count = not isinstance(message, bytes) and pmt.is_integer(message)
            self._room += max(pmt.to_long(message), 0) if is_count else 1
        if self._ended:
            return
        try:
            self._send()
        except InputError as error:
            logger.error("the transmission ends early: %s", error)
            self._fail(error)
            self._end()

    def _take_delivery(self, message: Any) -> None:
        # A finite share has no run number, so the account may be that of an earlier transmission.
        for delivery in Delivery.list_from(pmt.to_python(message)):
            if delivery.run and delivery.key == self._carousel.key:
                self._delivery = delivery
                self._wake()

    def _is_delivered(self) -> bool:
        finished = self._delivery and self._delivery.finished
        return bool(finished) and time.monotonic() >= self._settled_at

    def _send(self) -> None:
        if self._finishing or self._is_delivered():
            self._publish(_DISCARD, self._next(1))
            self._end()
        while self._room > 0 and not (self._paused or self._ended or self._finishing):
            left = self._carousel.packets - self._sent
            if left > 1:
                self._publish(_MORE, self._next(int(min(self._room, left - 1))))
            else:
                self._publish(_LAST, self._next(1))
                self._end()

    def _next(self, most: int) -> np.ndarray:
        if not len(self._batch):
            self._batch = next(self._batches)
        packets, self._batch = self._batch[:most], self._batch[most:]
        return packets

    def _publish(self, metadata: Any, packets: np.ndarray) -> None:
        self._room -= len(packets)
        self._sent += len(packets)
        native.publish_rows(self.gateway, _PACKETS, metadata, packets)

    def _end(self) -> None:
        self._ended = True
        if self._send_eof:
            self.message_port_pub(_PACKETS, pmt.PMT_EOF)


class timed_block(kept_block):
    """Calls `_time_out` when the time in `_deadline` comes. `_lock` is held meanwhile."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._lock = threading.Condition()
        self._deadline: float | None = None
        self._timer: threading.Thread | None = None

    def start(self) -> bool:
        self._timer = threading.Thread(target=self._wait, name="sbfcast-timer", daemon=True)
        self._timer.start()
        return True

    def stop(self) -> bool:
        with self._lock:
            timer, self._timer = self._timer, None
            self._lock.notify()
        if timer:
            timer.join()
        return True

    def _set_deadline(self, seconds: float | None) -> None:
        was_set, self._deadline = self._deadline, seconds and time.monotonic() + seconds
        if self._deadline and not was_set:
            self._lock.notify()

    def _wait(self) -> None:
        with self._lock:
            while self._timer is threading.current_thread():
                left = self._deadline and self._deadline - time.monotonic()
                if left is None or left > 0:
                    self._lock.wait(left)
                else:
                    self._deadline = None
                    self._time_out()

    def _time_out(self) -> None:
        raise NotImplementedError


class stream_encoder(timed_block):
    """Protects live `datagrams`: each goes out on `packets` at once, and repair packets follow.

    The packets keep their datagram's `arrival` and `deadline`. All but its last are `partial`.

    Args:
        repair: the share of repair packets, rounded up to whole datagrams in each group.
        delay: the longest that a datagram waits for its repair, in seconds.
        packet_bytes: the most that a PDU may hold. Longer datagrams are cut up.
    """

    def __init__(
        self, repair: float = 0.5, delay: float = DELAY_SECONDS, *, packet_bytes: int = PACKET_BYTES
    ) -> None:
        super().__init__("sbfcast_stream_encoder")
        self._sender = StreamSender(repair, delay, packet_bytes)
        self._counts = dict.fromkeys(("datagrams", "packets", "dropped"), 0)
        self._ended, self._repair_metadata = False, pmt.PMT_NIL
        self._add_ports({_DATAGRAMS: self._take}, _PACKETS)

    def start(self) -> bool:
        self._ended = False
        return super().start()

    def finish(self) -> None:
        """Send the last repair packets and then EOF, as an EOF on `datagrams` does."""
        self.to_basic_block()._post(_DATAGRAMS, pmt.PMT_EOF)

    def counts(self) -> dict[str, int]:
        """Datagrams taken, packets made, and messages dropped as no PDU or too long."""
        return dict(self._counts)

    def _take(self, message: Any) -> None:
        with self._lock:
            while message is not None and not self._ended:
                is_pdu = pmt.is_pair(message) and pmt.is_u8vector(data := pmt.cdr(message))
                if is_pdu and len(datagram := native.value_of(data)) <= MAX_DATAGRAM_BYTES:
                    self._add(datagram.tobytes(), pmt.car(message))
                elif pmt.is_eof_object(message):
                    self._time_out()
                    self.message_port_pub(_PACKETS, pmt.PMT_EOF)
                    self._ended = True
                else:
                    self._counts["dropped"] += 1
                message = self.delete_head_nowait(_DATAGRAMS)

    def _add(self, datagram: bytes, metadata: Any) -> None:
        self._counts["datagrams"] += 1
        times = pmt.PMT_NIL
        for key in _TIMES if pmt.is_dict(metadata) else ():
            if pmt.dict_has_key(metadata, key):
                times = pmt.dict_add(times, key, pmt.dict_ref(metadata, key, pmt.PMT_NIL))
        if self._sender.is_too_full_for(datagram):
            self._time_out()
        *pieces, last = self._sender.add(datagram)
        partial = pmt.dict_add(times, _PARTIAL, pmt.PMT_T)
        self._publish(partial, pieces)
        self._publish(times, [last])
        if self._sender.waiting == 1:
            # Repair is as old as the first datagram that it may mend.
            self._repair_metadata = partial
            self._set_deadline(self._sender.window)

    def _time_out(self) -> None:
        self._publish(self._repair_metadata, self._sender.close_group())

    def _publish(self, metadata: Any, packets: list[bytes]) -> None:
        self._counts["packets"] += len(packets)
        native.publish_pdus(self.gateway, _PACKETS, metadata, packets)
