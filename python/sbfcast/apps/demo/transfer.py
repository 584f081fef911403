# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo's script: close the loop one sounding at a time, then send the data."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...control.policy.motion.tracking import HISTORY
from ...erasure.carousel import Carousel
from ...schemes import CODEBOOK, OPEN_LOOP
from ..running import run_to_end
from .carousel import needs, packets_of, rounds
from .clock import until
from .graph import PACKET_BYTES, SOUNDING_INTERVALS, DemoGraph

logger = logging.getLogger(__name__)

# Soundings in each user's average before the data goes.
SOUNDINGS = 8
# Beyond this many entries in H, each redesign takes long enough to make do with fewer.
_LARGE_MATRIX, _FEWER_SOUNDINGS = 1024, 2
# If users move, the designer has as many as its predictor holds.
_MOVING_SOUNDINGS = HISTORY
# More than the longest frame holds.
_QUEUED_PACKETS = 2048


@dataclass
class UserResult:
    """An SNR is NaN if nothing was heard."""

    user: str
    open_loop_snr_db: float
    predicted_snr_db: float
    measured_snr_db: float
    packets: int
    left_out: bool
    staleness: float  # the share of its channel that the designer cannot predict
    identical: bool = False
    needed: int | None = None  # further repair packets, under the erasure code


@dataclass
class Transfer:
    """What happened. The fields are the keys of `demo --json`."""

    scheme: str
    law: str  # the built-in scheme on the air, which differs for the user's own
    codebook_size: int | None
    bands: int | None
    modulation: str
    fec: str
    packets_sent: int
    symbols_sent: int  # the air time of the data, with the soundings among it
    soundings: int  # those among the data
    loop_delay: float | None
    moving: list[str]
    frames_by_scheme: dict[str, int] | None
    users: list[UserResult]
    source_packets: int | None  # under the erasure code
    layout: dict[str, int] | None  # of the last OFDM frames, if rate control chose it
    goodput_bits: float  # the worst user's payload, in bit/s/Hz of the occupied band
    rate_bits: float | None  # what the last design allows it, unless the users move
    capacity_bits: float | None
    capacity_share: float | None  # the goodput's

    @property
    def complete(self) -> int:
        """How many users have an identical copy."""
        return sum(user.identical for user in self.users)


class _Tally:
    """What was sent; and in simulated time, what the designer expected of each data frame."""

    def __init__(self) -> None:
        self.packets = self.symbols_before = self.soundings_before = 0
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
    tally = _Tally()
    steps = _steps(graph, data, carousel, tally, logging.INFO if narrate else logging.DEBUG)
    run_to_end(graph, lambda: next(steps, None))
    graph.close_outputs()
    status, design = graph.designer.status(), graph.designer.design()
    columns = zip(status["snr_db"], status["staleness"], strict=True)
    expected = dict(zip(status["users"], columns, strict=True))
    scheme = status["scheme"] or OPEN_LOOP
    if tally.schemes:
        expected = {user: tally.means(user) for user in graph.users}
        scheme = tally.schemes.most_common(1)[0][0]
    users = []
    for user, meter, receiver in zip(graph.users, graph.meters, graph.receivers, strict=True):
        predicted_db, staleness = expected.get(user, (math.nan, math.nan))
        snrs_db = meter.open_loop_snr_db, predicted_db, meter.read()
        packets = receiver.counts()["packets"]
        users.append(UserResult(user, *snrs_db, packets, user in status["left_out"], staleness))
    symbols = _symbols(graph) - tally.symbols_before
    # A carousel's repair packets are no payload.
    share = min(min(user.packets for user in users) / tally.packets, 1)
    if carousel:
        share = not any(needs(graph, carousel))
    goodput = 8 * len(data) * share / (symbols * graph.waveform.occupied)
    rate, capacity = graph.true_rates_bits() or (None, None)
    return Transfer(
        scheme,
        design.scheme if design and design.name else scheme,
        design.factor.shape[-1] // 2 if design and design.scheme == CODEBOOK else None,
        status["bands"],
        status["modulation"] or "qpsk",
        status["fec"] or "ctc-1/3",
        tally.packets,
        symbols,
        graph.transmitter.counts()["soundings"] - tally.soundings_before,
        status["loop_delay"] if graph.clock else None,
        status["moving"],
        dict(tally.schemes) or None,
        users,
        carousel.layout.packets if carousel else None,
        status["layout"],
        goodput,
        rate,
        capacity,
        goodput / capacity if capacity else None,
    )


def _symbols(graph: DemoGraph) -> int:
    return int(graph.transmitter.counts()["samples"] // graph.waveform.samples_per_symbol)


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
    yield from until(arrived)
    yield from until(answered)


def _close_the_loop(graph: DemoGraph, level: int) -> Iterator[None]:
    sender = graph.transmitter
    open_loop_db = graph.true_snr_db().min()
    logger.log(level, "no channel knowledge: open loop, worst user at %.1f dB", open_loop_db)
    soundings = SOUNDINGS if graph.channel.matrix().size <= _LARGE_MATRIX else _FEWER_SOUNDINGS
    if graph.clock:
        # Idle frames go between the soundings, as with `tx --delay`, and the users move meanwhile.
        soundings = _MOVING_SOUNDINGS if graph.channel.settings()["doppler"].any() else soundings
        sender.set_sounding_interval(SOUNDING_INTERVALS[graph.waveform.name])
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
        scheme = design.label if design else "heard by nobody"
        text = "sounding %d: %s, worst user at %.1f dB (%+.1f dB)"
        logger.log(level, text, count, scheme, worst_db, worst_db - open_loop_db)
    # Rate control is judged by its goodput, so it has the soundings of `tx`, which are fewer.
    waveform, has_mode = graph.waveform, graph.designer.status()["fec"]
    interval = waveform.sounding_interval if has_mode else SOUNDING_INTERVALS[waveform.name]
    sender.set_sounding_interval(interval)


def _steps(
    graph: DemoGraph, data: bytes, carousel: Carousel | None, tally: _Tally, level: int
) -> Iterator[None]:
    """Yields wherever it has to wait for the flowgraph."""
    yield from _close_the_loop(graph, level)
    tally.symbols_before = graph.clock.now if graph.clock else _symbols(graph)
    tally.soundings_before = graph.transmitter.counts()["soundings"]
    logger.log(level, "sending %d bytes", len(data))
    if carousel is None:
        starts = range(0, max(len(data), 1), PACKET_BYTES)
        packets = (data[start : start + PACKET_BYTES] for start in starts)
        yield from _send(graph, packets, len(starts), tally)
    elif not carousel.run:
        yield from _send(graph, packets_of(carousel), int(carousel.packets), tally)
    else:
        send = partial(_send, graph, packets_of(carousel), tally=tally, ends=False)
        yield from rounds(graph, carousel, send)
    graph.transmitter.finish()


def _send(
    graph: DemoGraph, packets: Iterator[bytes], count: int, tally: _Tally, ends: bool = True
) -> Iterator[None]:
    for left in reversed(range(count)):
        while graph.transmitter.counts()["queued"] >= _QUEUED_PACKETS:
            yield from _make_room(graph, tally)
        graph.send(next(packets), last=ends and not left, more=left > 0)
        tally.packets += 1
    while graph.clock and graph.transmitter.counts()["packets"] < tally.packets:
        yield from _make_room(graph, tally)


def _make_room(graph: DemoGraph, tally: _Tally) -> Iterator[None]:
    if graph.clock:
        graph.clock.send_frame(graph)
        tally.add(graph.clock.status)
    else:
        yield
