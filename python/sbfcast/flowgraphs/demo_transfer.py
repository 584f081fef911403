# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo's script: close the loop one sounding at a time, then send the data."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from .demo import PACKET_BYTES, SOUNDING_INTERVAL, DemoGraph
from .running import run_to_end

logger = logging.getLogger(__name__)

# Soundings in each user's average before the data goes.
SOUNDINGS = 8
# Beyond this many entries in H, each redesign takes long enough to make do with fewer.
_LARGE_MATRIX, _FEWER_SOUNDINGS = 1024, 2
# Each wait ends with an event, whatever the host's speed. This limit is for a lost message.
_PATIENCE_SECONDS = 60.0
# The channel's delay keeps back a few samples of the silence after a frame.
_HELD_SAMPLES = 32
_QUEUED_PACKETS = 512


@dataclass
class Transfer:
    """What happened. Lists follow the graph's users, with NaN for what was not heard."""

    scheme: str = "open-loop"
    packets_sent: int = 0
    open_loop_snr_db: list[float] = field(default_factory=list)
    predicted_snr_db: list[float] = field(default_factory=list)
    measured_snr_db: list[float] = field(default_factory=list)
    packets: list[int] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def transfer(graph: DemoGraph, data: bytes, narrate: bool = True) -> Transfer:
    """Run a graph that was made with no sounding interval or sample rate, until it ends."""
    result = Transfer()
    steps = _steps(graph, data, result, logging.INFO if narrate else logging.DEBUG)
    run_to_end(graph, lambda: next(steps, None))
    graph.close_outputs()
    result.open_loop_snr_db = [meter.open_loop_snr_db for meter in graph.meters]
    result.measured_snr_db = [meter.read() for meter in graph.meters]
    result.packets = [receiver.counts()["packets"] for receiver in graph.receivers]
    status = graph.designer.status()
    predicted = dict(zip(status["users"], status["snr_db"], strict=True))
    result.predicted_snr_db = [predicted.get(user, math.nan) for user in graph.users]
    result.scheme = status["scheme"] or result.scheme
    result.left_out = status["left_out"]
    return result


def _until(condition: Callable[[], bool]) -> Iterator[None]:
    end = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > end:
            logger.warning("the loop has not answered in %g s; going on", _PATIENCE_SECONDS)
            return
        yield


def sound(graph: DemoGraph) -> Iterator[None]:
    """Send one sounding, and yield until the transmitter has the designer's answer to it."""
    sender, receivers, designer = graph.transmitter, graph.receivers, graph.designer

    def heard() -> int:
        return sum(receiver.counts()["soundings"] for receiver in receivers)

    def arrived() -> bool:
        sent = sender.counts()
        clocks = 1 + 1e-6 * graph.channel.settings()["clock_ppm"]
        read = min([receiver.nitems_read(0) for receiver in receivers] / clocks)
        return bool(sent["soundings"] > before and read >= sent["samples"] - _HELD_SAMPLES)

    def answered() -> bool:
        status = designer.status()
        in_force = status["design_id"] in (None, sender.counts()["design_id"])
        handled = status["counts"]["reviewed"] + status["counts"]["wrong_size"]
        return bool(handled >= heard() - lost and in_force)

    before, counts = sender.counts()["soundings"], designer.status()["counts"]
    lost = heard() - counts["reports"] - counts["wrong_size"]
    sender.sound()
    yield from _until(arrived)
    yield from _until(answered)


def _steps(graph: DemoGraph, data: bytes, result: Transfer, level: int) -> Iterator[None]:
    """Yields wherever it has to wait for the flowgraph."""
    sender = graph.transmitter
    open_loop_db = graph.true_snr_db().min()
    logger.log(level, "no channel knowledge: open loop, worst user at %.1f dB", open_loop_db)
    soundings = SOUNDINGS if graph.channel.matrix().size <= _LARGE_MATRIX else _FEWER_SOUNDINGS
    for count in range(1, soundings + 1):
        yield from sound(graph)
        if count not in (1, 2, 4, soundings):
            continue
        design, worst_db = graph.subscriber.design(), graph.true_snr_db().min()
        scheme = design.scheme if design else "heard by nobody"
        text = "sounding %d: %s, worst user at %.1f dB (%+.1f dB)"
        logger.log(level, text, count, scheme, worst_db, worst_db - open_loop_db)
    sender.set_sounding_interval(SOUNDING_INTERVAL)

    logger.log(level, "sending %d bytes", len(data))
    for start in range(0, max(len(data), 1), PACKET_BYTES):
        while sender.counts()["queued"] >= _QUEUED_PACKETS:
            yield
        graph.send(data[start : start + PACKET_BYTES], last=start + PACKET_BYTES >= len(data))
        result.packets_sent += 1
    sender.finish()
