# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulated time for the demo, so that a result does not depend on the host's speed.

The transmitter sends one frame at a time. After a sounding the air stands still until every report
has gone over its socket and been answered. The answer is then held back for the loop's delay, which
counts from the end of the sounding, and takes effect at the next frame after that.
"""

import logging
import queue
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
import pmt

from ...blocks.lifetime import kept_block
from ...blocks.messages import announcement_to_pmt
from ...control.wire.messages import Announcement
from ...native import native
from ...waveforms import Waveform

logger = logging.getLogger(__name__)

# Each wait ends with an event, whatever the host's speed. This limit is for a lost message.
PATIENCE_SECONDS = 60.0
_POLL_SECONDS = 0.004
_STEP, _STEPPED = pmt.intern("step"), pmt.intern("stepped")


class ClosedLoop(Protocol):
    """What the clock steers."""

    waveform: Waveform
    transmitter: Any
    designer: Any
    receivers: list[Any]

    def has_read(self, samples: int) -> bool: ...


def until(condition: Callable[[], bool]) -> Iterator[None]:
    """Yields for as long as the condition is false."""
    end = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > end:
            logger.warning("the loop has not answered in %g s; going on", PATIENCE_SECONDS)
            return
        yield


def _wait(condition: Callable[[], bool]) -> None:
    for _ in until(condition):
        time.sleep(_POLL_SECONDS)


class Clock(kept_block):
    """Connect the transmitter's `stepped` port to it. `loop_delay` is in symbols."""

    def __init__(self, loop_delay: int) -> None:
        super().__init__("sbfcast_clock")
        self.now = 0
        """In symbols."""
        self.answers = 0
        """How many soundings have had their answer on the air."""
        self.status: dict[str, Any] = {}
        """The designer's, when it made the design that is now on the air."""
        self._loop_delay = loop_delay
        self._soundings = 0
        self._held: deque[tuple[int, Announcement | None, dict[str, Any]]] = deque()
        self._frames: queue.SimpleQueue[dict[str, int]] = queue.SimpleQueue()
        self._lost = 0
        self._add_ports({_STEPPED: self._take_frame})

    @staticmethod
    def hold(graph: ClosedLoop) -> None:
        """From now on the transmitter and the designer wait for `send_frame`."""
        graph.transmitter.to_basic_block()._post(_STEP, pmt.from_long(0))
        graph.designer._service.step(0.0)

    def send_frame(self, graph: ClosedLoop) -> None:
        """One frame, idle if no packet waits, after a sounding if one is due."""
        while self._held and self._held[0][0] <= self.now:
            _, answer, self.status = self._held.popleft()
            self.answers += 1
            if answer:
                # A message to the port could be overtaken by the step.
                native.transmitter.set_design(graph.transmitter, announcement_to_pmt(answer))
        graph.transmitter.to_basic_block()._post(_STEP, pmt.from_long(1))
        frame = self._frames.get(timeout=10 * PATIENCE_SECONDS)
        self.now = frame["end"] // graph.waveform.samples_per_symbol
        if frame["soundings"] > self._soundings:
            self._soundings = frame["soundings"]
            # A receiver needs a few samples beyond a sounding, so the next frame is sent first.
            _wait(lambda: graph.has_read(frame["end"]))
            self._answer(graph, frame["start"] // graph.waveform.samples_per_symbol)

    def _answer(self, graph: ClosedLoop, sounding_end: int) -> None:
        service = graph.designer._service
        heard = int(np.sum([each.counts()["soundings"] for each in graph.receivers]))
        _wait(lambda: service.counts["reports"] >= heard - self._lost)
        reports = service.counts["reports"]
        self._lost = heard - reports
        if reports > service.counts["reviewed"]:
            service.step(self.now / graph.waveform.symbol_rate)
            _wait(lambda: service.counts["reviewed"] >= reports)
        self._held.append((sounding_end + self._loop_delay, service.current, service.status()))

    def _take_frame(self, frame: Any) -> None:
        self._frames.put(pmt.to_python(frame))
