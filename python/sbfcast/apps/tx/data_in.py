# SPDX-License-Identifier: GPL-3.0-or-later
"""The data end of `tx`: a file, a pipe or UDP, plain or under the erasure code."""

import logging
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ... import inputs
from ...blocks.data import byte_source
from ...blocks.erasure import file_encoder, stream_encoder
from ...blocks.udp import MOST_DELAY, udp_source
from ...erasure.bundle import Bundle
from ...erasure.carousel import ENDLESS
from ...erasure.folder import UNNAMED
from ...erasure.stream import DELAY_SECONDS, MIN_DELAY
from ...errors import InputError
from ...files.recording import files_named
from ...files.streams import read_blocks
from ...files.udp_socket import is_udp, refuse_other_protocols
from ...waveforms import Waveform
from .settings import TxSettings

log = logging.getLogger(__name__)


def check(settings: TxSettings) -> None:
    if settings.pattern is not None:
        if settings.inputs or settings.repair is not None or settings.delay:
            raise InputError("--pattern is all that is sent; drop --input, --repair and --delay")
        if settings.pattern != ENDLESS:
            inputs.whole_number(f"--pattern, unless '{ENDLESS}',", settings.pattern, 1, 2**53)
    for name in settings.inputs:
        refuse_other_protocols(name)
    if settings.repair is None:
        if len(settings.inputs) > 1:
            raise InputError("several files need names on the air; add --repair SHARE")
        if os.path.isdir(settings.input):
            raise InputError(f"{settings.input} is a directory; name a file, or add --repair SHARE")
    if len(settings.inputs) > 1 and any(name == "-" or is_udp(name) for name in settings.inputs):
        raise InputError("standard input and UDP cannot be sent with other inputs; give one")
    if settings.repair == ENDLESS and is_udp(settings.input):
        raise InputError("a live stream cannot wait for endless repair; give --repair a share")
    if settings.repair_delay is not None and (
        settings.repair is None or not is_udp(settings.input)
    ):
        raise InputError("--repair-delay is for a UDP input with --repair; leave it out")
    if settings.max_delay is not None and not is_udp(settings.input):
        raise InputError("--max-delay drops datagrams, so it needs a UDP input; leave it out")
    # An older recording would be sent with the folder's other files.
    if settings.output and any(map(os.path.exists, files_named(settings.output))):
        output = Path(settings.output).resolve()
        for folder in filter(os.path.isdir, settings.inputs):
            if output.is_relative_to(Path(folder).resolve()):
                raise InputError(
                    f"{settings.output} is in {folder}, which is an input; name another"
                )


@dataclass
class DataIn:
    source: Any = None
    """Gives bytes or datagrams. A file encoder needs none, and nor does the test pattern."""
    encoder: Any = None
    on_interrupt: Callable[[], None] | None = None
    """How Ctrl-C ends a transmission that has no other end."""
    greeting: str = ""
    tick: Callable[[], None] = lambda: None
    """To be called often while the flowgraph runs."""
    link_counts: Callable[[], dict[str, Any]] = dict

    @property
    def is_udp(self) -> bool:
        return isinstance(self.source, udp_source)

    def counts(self) -> dict[str, Any]:
        """To join the transmitter's."""
        counts = self.encoder.counts() if self.encoder else {}
        made = counts.get("packets", 0)
        for link_count in ("packets", "dropped"):
            counts.pop(link_count, None)
        if self.is_udp:
            counts |= self.source.counts()
            link = self.link_counts()
            counts["dropped"] = link["dropped"] + link["expired"] + counts["overflowed"]
            if self.encoder:
                accounted = link["packets"] + link["queued"] + link["dropped"]
                counts["expired_packets"] = max(made - accounted, 0)
        if delivery := counts.get("delivery"):
            counts |= {f"users_{key}": delivery[key] for key in ("complete", "waiting", "left")}
        return dict(counts)


def open_data(settings: TxSettings, waveform: Waveform, tx: Any, opened: ExitStack) -> DataIn:
    def ready() -> bool:
        return bool(tx.counts()["samples"] >= settings.delay * settings.rate)

    if settings.pattern is not None:
        tx.set_pattern(settings.pattern)
        if settings.pattern != ENDLESS:
            return DataIn()
        return DataIn(on_interrupt=tx.finish, greeting="sending the test pattern until Ctrl-C")
    if is_udp(settings.input):
        return _open_stream(settings, waveform, tx, opened)
    if settings.repair is not None:
        return _open_carousel(settings, settings.repair, ready)
    path = Path(settings.input)
    file = sys.stdin.buffer if settings.input == "-" else opened.enter_context(path.open("rb"))
    tx.set_file_check(True)
    return DataIn(byte_source(file, ready))


@contextmanager
def ended_by_reader(settings: TxSettings) -> Iterator[None]:
    """A closed pipe is no fault if the carousel is endless: `rx` leaves once it has the file."""
    try:
        yield
    except InputError as error:
        if settings.repair != ENDLESS or not isinstance(error.__cause__, BrokenPipeError):
            raise


def _longest_wait(settings: TxSettings, frame: float) -> float:
    """How long a datagram may wait for its frame, which must end within --max-delay. 0 is any."""
    if settings.max_delay is None:
        return 0.0
    most = inputs.number("--max-delay", settings.max_delay, 0, MOST_DELAY)
    # It may have to wait for one frame, and then travel in the next.
    if most < 2 * frame:
        raise InputError(
            f"a frame takes {frame:.2g} s at this --rate, so --max-delay must be at least "
            f"{2.05 * frame:.2g}"
        )
    return most - frame


def _open_stream(settings: TxSettings, waveform: Waveform, tx: Any, opened: ExitStack) -> DataIn:
    sps = settings.samples_per_symbol or waveform.samples_per_symbol
    frame = sps * waveform.frame_symbols / settings.rate
    wait, delay = _longest_wait(settings, frame), settings.repair_delay
    # A repair packet too may have to wait for a frame.
    most = wait - frame if wait else math.inf
    if delay is None:
        delay = max(min(DELAY_SECONDS, most), MIN_DELAY)
    if settings.repair is not None and delay > most:
        raise InputError("repair would come after --max-delay; raise it, or shorten --repair-delay")
    encoder = None if settings.repair is None else stream_encoder(float(settings.repair), delay)
    source = udp_source(settings.input, wait)
    opened.callback(source.close)

    def send_the_rest() -> None:
        source.finish()
        log.info("sending what is queued; Ctrl-C again gives it up")

    # Datagrams have no end but Ctrl-C.
    greeting = f"listening on {settings.input}; Ctrl-C ends the transmission"
    return DataIn(source, encoder, send_the_rest, greeting, link_counts=tx.counts)


def _open_carousel(settings: TxSettings, repair: float | str, ready: Callable[[], bool]) -> DataIn:
    if settings.input == "-":
        log.info("reading standard input to its end, since the code spans all of it")
        bundle = Bundle.of_blocks(UNNAMED, read_blocks(sys.stdin.buffer))
    else:
        bundle = Bundle.of_paths(settings.inputs)
    encoder = file_encoder(bundle, repair)
    encoder.set_paused(not ready())
    data = DataIn(encoder=encoder, tick=lambda: encoder.set_paused(not ready()))
    if settings.repair == ENDLESS:
        until = (
            "every reporting user has the file, or Ctrl-C" if settings.design_endpoint else "Ctrl-C"
        )
        data.greeting, data.on_interrupt = f"sending until {until}", encoder.finish
    return data
