# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo's script: close the loop one sounding at a time, then send the data."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

from ..erasure.carousel import Carousel
from .demo import PACKET_BYTES, SOUNDING_INTERVALS, DemoGraph
from .demo_carousel import packets_of, rounds
from .running import run_to_end

logger = logging.getLogger(__name__)

# Soundings in each user's average before the data goes.
SOUNDINGS = 8
# Beyond this many entries in H, each redesign takes long enough to make do with fewer.
_LARGE_MATRIX, _FEWER_SOUNDINGS = 1024, 2
# Each wait ends with an event, whatever the host's speed. This limit is for a lost message.
_PATIENCE_SECONDS = 60.0
_QUEUED_PACKETS = 512


@dataclass
class Transfer:
    """What happened. Lists follow the graph's users, with NaN for what was not heard."""

    scheme: str = "open-loop"
    packets_sent: int = 0
    symbols_sent: int = 0
    """The air time of the data, with the soundings among it."""
    open_loop_snr_db: list[float] = field(default_factory=list)
    predicted_snr_db: list[float] = field(default_factory=list)
    measured_snr_db: list[float] = field(default_factory=list)
    packets: list[int] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def transfer(
    graph: DemoGraph, data: bytes, narrate: bool = True, carousel: Carousel | None = None
) -> Transfer:
    """Run a graph that was made with no sounding interval or sample rate, until it ends.

    A `carousel` of the data is sent in its place, and needs a graph with decoders.
    """
    result = Transfer()
    steps = _steps(graph, data, carousel, result, logging.INFO if narrate else logging.DEBUG)
    run_to_end(graph, lambda: next(steps, None))
    graph.close_outputs()
    result.symbols_sent += _symbols(graph)
    result.open_loop_snr_db = [meter.open_loop_snr_db for meter in graph.meters]
    result.measured_snr_db = [meter.read() for meter in graph.meters]
    result.packets = [receiver.counts()["packets"] for receiver in graph.receivers]
    status = graph.designer.status()
    predicted = dict(zip(status["users"], status["snr_db"], strict=True))
    result.predicted_snr_db = [predicted.get(user, math.nan) for user in graph.users]
    result.scheme = status["scheme"] or result.scheme
    result.left_out = status["left_out"]
    return result


def _symbols(graph: DemoGraph) -> int:
    return int(graph.transmitter.counts()["samples"] // graph.samples_per_symbol)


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
        return bool(sender.counts()["soundings"] > before and graph.has_arrived())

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


def _steps(
    graph: DemoGraph, data: bytes, carousel: Carousel | None, result: Transfer, level: int
) -> Iterator[None]:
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
    sender.set_sounding_interval(SOUNDING_INTERVALS[graph.waveform])

    result.symbols_sent = -_symbols(graph)
    logger.log(level, "sending %d bytes", len(data))
    if carousel is None:
        starts = range(0, max(len(data), 1), PACKET_BYTES)
        packets = (data[start : start + PACKET_BYTES] for start in starts)
        yield from _send(graph, packets, len(starts), result)
    elif not carousel.run:
        yield from _send(graph, packets_of(carousel), int(carousel.packets), result)
    else:
        send = partial(_send, graph, packets_of(carousel), result=result, ends=False)
        yield from rounds(graph, carousel, send, _until)
    sender.finish()


def _send(
    graph: DemoGraph, packets: Iterator[bytes], count: int, result: Transfer, ends: bool = True
) -> Iterator[None]:
    for left in reversed(range(count)):
        while graph.transmitter.counts()["queued"] >= _QUEUED_PACKETS:
            yield
        graph.send(next(packets), last=ends and not left, more=left > 0)
        result.packets_sent += 1
