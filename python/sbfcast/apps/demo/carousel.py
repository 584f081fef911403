# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo's endless carousel, which ends on the designer's word that every user has the file.

The simulation outruns the reports by as much as the host allows. So it pauses wherever the last
user might have finished, and simulated time stands still until the reports are in.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ...erasure.carousel import Carousel
from ...files.atomic import replacing
from .clock import until
from .graph import DemoGraph

logger = logging.getLogger(__name__)

# Users that gain nothing from this many packets, or need this many times the file, are given up.
_HOPELESS_PACKETS, _HOPELESS_TIMES = 2000, 50
# A round sends at least these shares of all packets so far, and of those since the last progress.
_LEAST_OF_ALL, _LEAST_OF_STALL = 0.01, 0.125


def packets_of(carousel: Carousel) -> Iterator[bytes]:
    return (packet.tobytes() for batch in carousel for packet in batch)


def needs(graph: DemoGraph, carousel: Carousel) -> list[int]:
    """The packets that each user still needs."""
    counts = (decoder.counts()["needed"] for decoder in graph.decoders)
    return [carousel.layout.packets if needed is None else needed for needed in counts]


def copies_of(graph: DemoGraph, paths: Sequence[Path]) -> list[bool]:
    """Write the file of each user that has it, and say who has. Other paths stay as they were."""
    for decoder, path in zip(graph.decoders, paths, strict=True):
        for _, content in decoder.received or ():
            with replacing(path) as scratch, scratch.open("wb") as file:
                file.writelines(content)
    return [decoder.received is not None for decoder in graph.decoders]


def rounds(
    graph: DemoGraph,
    carousel: Carousel,
    send: Callable[[int], Iterator[None]],
) -> Iterator[None]:
    """`send` queues so many packets. Both yield while they wait."""

    def decoded() -> bool:
        return graph.has_arrived() and all(
            decoder.counts()["packets"] == receiver.counts()["repair_packets"]
            for decoder, receiver in zip(graph.decoders, graph.receivers, strict=True)
        )

    def delivered() -> bool:
        deliveries = graph.subscriber.deliveries()
        return any(each.key == carousel.key and each.finished for each in deliveries)

    def lacking() -> set[str]:
        pairs = zip(graph.users, needs(graph, carousel), strict=True)
        return {user for user, needed in pairs if needed}

    def designer_is_informed() -> bool:
        reporting = graph.designer.status()["users"]
        return delivered() or not reporting or not lacking().isdisjoint(reporting)

    most = _HOPELESS_TIMES * carousel.layout.packets + _HOPELESS_PACKETS
    sent = stalled = 0
    while lacking() and not delivered():
        if stalled >= _HOPELESS_PACKETS or sent >= most:
            logger.warning("giving up on %d user(s), who hear next to nothing", len(lacking()))
            return
        before = needs(graph, carousel)
        count = max(*before, int(_LEAST_OF_ALL * sent), int(_LEAST_OF_STALL * stalled))
        yield from send(count)
        # Sending a long round may outlast the time-out of `until`, so this wait has none.
        while graph.transmitter.counts()["queued"]:
            yield
        yield from until(decoded)
        yield from until(designer_is_informed)
        sent += count
        stalled = stalled + count if needs(graph, carousel) == before else 0
