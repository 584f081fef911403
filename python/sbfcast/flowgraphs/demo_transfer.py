# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo's script: measure open loop, close the loop, then send the data."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from .demo import PACKET_BYTES, SOUNDING_INTERVAL, DemoGraph
from .running import run_to_end

logger = logging.getLogger(__name__)

# Idle frames sent before sounding starts. The last few are still in the buffers by then.
_OPEN_LOOP_FRAMES = 16
# Soundings in each user's average before the data goes.
_SOUNDINGS = 4
# At a power too low for sounding, the data goes anyway after this many, and this much time.
_PATIENCE_SOUNDINGS, _PATIENCE_SECONDS = 12, 5.0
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
    """Run a graph that was made with no sounding interval, until it ends."""
    result = Transfer()
    steps = _steps(graph, data, result, logging.INFO if narrate else logging.DEBUG)
    run_to_end(graph, lambda: next(steps, None))
    graph.close_outputs()
    result.measured_snr_db = [meter.read() for meter in graph.meters]
    result.packets = [receiver.counts()["packets"] for receiver in graph.receivers]
    status = graph.designer.status()
    predicted = dict(zip(status["users"], status["snr_db"], strict=True))
    result.predicted_snr_db = [predicted.get(user, math.nan) for user in graph.users]
    result.scheme = status["scheme"] or result.scheme
    result.left_out = status["left_out"]
    return result


def _steps(graph: DemoGraph, data: bytes, result: Transfer, level: int) -> Iterator[None]:
    """Yields wherever it has to wait for the flowgraph."""
    sender = graph.transmitter
    open_loop_db = graph.true_snr_db().min()
    logger.log(level, "no channel knowledge: open loop, worst user at %.1f dB", open_loop_db)
    while sender.counts()["frames"] < _OPEN_LOOP_FRAMES:
        yield
    result.open_loop_snr_db = [meter.read() for meter in graph.meters]

    sender.set_sounding_interval(SOUNDING_INTERVAL // 4)
    started, shown, closed = time.monotonic(), None, False
    while not closed:
        yield
        status, soundings = graph.designer.status(), sender.counts()["soundings"]
        design = graph.subscriber.design()
        if design and design is not shown:
            shown, worst_db = design, graph.true_snr_db().min()
            text = "after %d soundings: %s, worst user at %.1f dB (%+.1f dB)"
            logger.log(level, text, soundings, design.scheme, worst_db, worst_db - open_loop_db)
        closed = (
            min(reporter.counts()["sent"] for reporter in graph.reporters) >= _SOUNDINGS
            and len(status["users"]) == len(graph.users)
            and status["design_id"] == sender.counts()["design_id"]
        ) or (soundings >= _PATIENCE_SOUNDINGS and time.monotonic() - started > _PATIENCE_SECONDS)
    sender.set_sounding_interval(SOUNDING_INTERVAL)

    logger.log(level, "sending %d bytes", len(data))
    for meter in graph.meters:
        meter.read()
    for start in range(0, max(len(data), 1), PACKET_BYTES):
        while sender.counts()["queued"] >= _QUEUED_PACKETS:
            yield
        graph.send(data[start : start + PACKET_BYTES], last=start + PACKET_BYTES >= len(data))
        result.packets_sent += 1
    sender.finish()
