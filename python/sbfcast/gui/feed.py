# SPDX-License-Identifier: GPL-3.0-or-later
"""The dashboard's end of the flowgraph: it keeps the latest of everything for the window to poll.

Nothing queues behind a slow window, and no Qt call is made on a flowgraph's thread.
"""

import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pmt

from ..blocks.lifetime import kept_block
from ..blocks.observers import heard_symbols
from ..control.wire.counters import Counters
from ..control.wire.messages import MessageError
from ..native import native
from .readings import Air, Monitor, Reading

_FIGURES = ("total_packets", "total_lost", "snr_db", "total_bytes", "offset")


def symbol_ports(count: int) -> list[str]:
    """As GRC names them: a port gets a number only when there are several."""
    return ["symbols"] if count == 1 else [f"symbols{index}" for index in range(count)]


class Feed(kept_block):
    """With a `simulated_rate`, the receivers' samples at that rate are the clock for goodput."""

    def __init__(self, users: Sequence[str], simulated_rate: float | None = None) -> None:
        super().__init__("sbfcast_dashboard_feed")
        self.users = tuple(users)
        self.simulated_rate = simulated_rate
        self.counts = Counters("malformed")
        self._lock = threading.Lock()
        self._monitor = Monitor()
        self._symbols: dict[str, tuple[float, Any]] = {}
        self.ports = ["status", *symbol_ports(len(users))]
        handlers: list[Any] = [partial(self._take_status)]
        handlers += [partial(self._take_symbols, user) for user in users]
        for port, handler in zip(self.ports, handlers, strict=True):
            # GNU Radio finds a Python handler by its name, as an attribute of the block.
            handler.__name__ = f"_on_{port}"
            setattr(self, handler.__name__, handler)
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)

    def reading(self) -> Reading:
        with self._lock:
            return self._monitor.read(time.monotonic())

    def symbols(self, user: str, max_age: float) -> np.ndarray:
        """The user's last frame of symbols, or none if that is older than `max_age` seconds."""
        when, vector = self._symbols.get(user, (0.0, None))
        if vector is None or time.monotonic() - when > max_age:
            return np.empty(0, complex)
        return heard_symbols(vector)

    def _take_status(self, message: Any) -> None:
        try:
            status = pmt.to_python(message)
            with self._lock:
                self._monitor.add(status, time.monotonic())
        except (ValueError, TypeError, LookupError):
            self.counts.drop("status", MessageError("it is not from a designer's status port"))

    def _take_symbols(self, user: str, message: Any) -> None:
        if not (pmt.is_pair(message) and pmt.is_c32vector(pmt.cdr(message))):
            self.counts.drop("symbols message", MessageError("it is not a PDU of complex numbers"))
            return
        now = time.monotonic()
        self._symbols[user] = now, pmt.cdr(message)
        # Symbols from a modem of the user's own come without a receiver's figures.
        with suppress(ValueError, TypeError, LookupError), self._lock:
            frame = native.value_of(pmt.car(message))
            packets, lost, snr_db, payload_bytes, offset = (float(frame[key]) for key in _FIGURES)
            air_time = offset / self.simulated_rate if self.simulated_rate else None
            self._monitor.add_frame(
                user, int(packets), int(lost), snr_db, now, payload_bytes, air_time
            )
            bursts, tones, steps = (int(frame[key]) for key in Air._fields[:3])
            self._monitor.add_air(Air(bursts, tones, steps, frame.get("cause")), now)
