# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo's script: close the loop one sounding at a time, then send the data."""

import logging
import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...control.policy.motion.tracking import HISTORY
from ...erasure.carousel import Carousel
from ...schemes import OPEN_LOOP
from ..running import run_to_end
from .carousel import packets_of, rounds
from .clock import PATIENCE_SECONDS
from .graph import PACKET_BYTES, SOUNDING_INTERVALS, DemoGraph

logger = logging.getLogger(__name__)

# Soundings in each user's average before the data goes.
SOUNDINGS = 8
# Beyond this many entries in H, each redesign takes long enough to make do with fewer.
_LARGE_MATRIX, _FEWER_SOUNDINGS = 1024, 2
# If users move, the designer has as many as its predictor holds.
_MOVING_SOUNDINGS = HISTORY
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
    staleness: list[float] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    soundings: int = 0
    """Those among the data."""
    forecasts: "_Forecasts" = field(default_factory=lambda: _Forecasts())


class _Forecasts:
    """In simulated time: what the designer expected of the data frames, one at a time."""

    def __init__(self) -> None:
        self.schemes: Counter[str] = Counter()
        self._sums: defaultdict[str, np.ndarray] = defaultdict(lambda: np.zeros(3))

    def add(self, status: dict[str, Any]) -> None:
        self.schemes[status.get("scheme") or OPEN_LOOP] += 1
        columns = (status.get(key, ()) for key in ("users", "snr_db", "staleness"))
        for user, snr_db, staleness in zip(*columns, strict=True):
            if not math.isnan(snr_db):
                self._sums[user] += 1, 10 ** (snr_db / 10), np.nan_to_num(staleness)

    def means(self, user: str) -> tuple[float, float]:
        """The SNR in dB, and the staleness."""
        frames, snr, staleness = self._sums[user].tolist()
        return (10 * math.log10(snr / frames), staleness / frames) if frames else (math.nan,) * 2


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
    result.soundings += graph.transmitter.counts()["soundings"]
    stale = dict(zip(status["users"], status["staleness"], strict=True))
    result.staleness = [stale.get(user, math.nan) for user in graph.users]
    if result.forecasts.schemes:
        means = [result.forecasts.means(user) for user in graph.users]
        result.predicted_snr_db, result.staleness = map(list, zip(*means, strict=True))
        result.scheme = result.forecasts.schemes.most_common(1)[0][0]
    return result


def _symbols(graph: DemoGraph) -> int:
    return int(graph.transmitter.counts()["samples"] // graph.samples_per_symbol)


def _until(condition: Callable[[], bool]) -> Iterator[None]:
    end = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > end:
            logger.warning("the loop has not answered in %g s; going on", PATIENCE_SECONDS)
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


def _close_the_loop(graph: DemoGraph, level: int) -> Iterator[None]:
    sender = graph.transmitter
    open_loop_db = graph.true_snr_db().min()
    logger.log(level, "no channel knowledge: open loop, worst user at %.1f dB", open_loop_db)
    soundings = SOUNDINGS if graph.channel.matrix().size <= _LARGE_MATRIX else _FEWER_SOUNDINGS
    if graph.clock:
        # Idle frames go between the soundings, as with `tx --delay`, and the users move meanwhile.
        soundings = _MOVING_SOUNDINGS if graph.channel.settings()["doppler"].any() else soundings
        sender.set_sounding_interval(SOUNDING_INTERVALS[graph.waveform])
        while graph.clock.answers < soundings:
            graph.clock.send_frame(graph)
        moving = len(graph.clock.status["moving"])
        logger.log(level, "sounding %d: the designer finds %d user(s) moving", soundings, moving)
        return
    for count in range(1, soundings + 1):
        yield from sound(graph)
        if count not in (1, 2, 4, soundings):
            continue
        design, worst_db = graph.subscriber.design(), graph.true_snr_db().min()
        scheme = design.scheme if design else "heard by nobody"
        text = "sounding %d: %s, worst user at %.1f dB (%+.1f dB)"
        logger.log(level, text, count, scheme, worst_db, worst_db - open_loop_db)
    sender.set_sounding_interval(SOUNDING_INTERVALS[graph.waveform])


def _steps(
    graph: DemoGraph, data: bytes, carousel: Carousel | None, result: Transfer, level: int
) -> Iterator[None]:
    """Yields wherever it has to wait for the flowgraph."""
    yield from _close_the_loop(graph, level)
    result.symbols_sent = -(graph.clock.now if graph.clock else _symbols(graph))
    result.soundings = -graph.transmitter.counts()["soundings"]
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
    graph.transmitter.finish()


def _send(
    graph: DemoGraph, packets: Iterator[bytes], count: int, result: Transfer, ends: bool = True
) -> Iterator[None]:
    for left in reversed(range(count)):
        while graph.transmitter.counts()["queued"] >= _QUEUED_PACKETS:
            yield from _make_room(graph, result)
        graph.send(next(packets), last=ends and not left, more=left > 0)
        result.packets_sent += 1
    while graph.clock and graph.transmitter.counts()["packets"] < result.packets_sent:
        yield from _make_room(graph, result)


def _make_room(graph: DemoGraph, result: Transfer) -> Iterator[None]:
    if graph.clock:
        graph.clock.send_frame(graph)
        result.forecasts.add(graph.clock.status)
    else:
        yield
