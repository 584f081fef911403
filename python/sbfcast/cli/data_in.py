# SPDX-License-Identifier: GPL-3.0-or-later
"""The data end of `tx`: a file, a pipe or UDP, plain or under the erasure code."""

import argparse
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..blocks.data import byte_source, is_udp, udp_socket
from ..blocks.erasure import file_encoder, stream_encoder
from ..control.wire.counters import name_some
from ..erasure.bundle import Bundle
from ..erasure.carousel import ENDLESS, checked_repair
from ..erasure.folder import UNNAMED
from ..erasure.stream import DELAY_SECONDS
from ..errors import InputError
from ..files.recording import files_named
from ..files.streams import read_blocks

log = logging.getLogger(__name__)


def repair_share(word: str) -> float | str:
    """The value of --repair."""
    try:
        repair = word if word == ENDLESS else float(word)
        checked_repair(repair)
    except ValueError as error:
        advice = f"give a share from 0 to 100, such as 0.2, or '{ENDLESS}'"
        raise argparse.ArgumentTypeError(f"{word!r} is no repair share; {advice}") from error
    return repair


def add_repair_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--repair",
        type=repair_share,
        metavar="SHARE",
        help=f"add this share of repair packets, which mend any losses; or '{ENDLESS}', "
        "until stopped or until every reporting user has the file",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--input",
        required=True,
        nargs="+",
        action="append",
        metavar="FILE",
        help="a file, - for standard input, or udp://HOST:PORT to listen on; "
        "with --repair, also several files or folders",
    )
    add_repair_argument(parser)
    parser.add_argument(
        "--repair-delay",
        type=float,
        metavar="SECONDS",
        help=f"the longest that a datagram waits for its repair (default: {DELAY_SECONDS})",
    )


def check(args: argparse.Namespace) -> None:
    """This puts all the names in `inputs`, and leaves the first in `input`."""
    given = args.input
    args.inputs = given[-1] if args.repair is None else [name for names in given for name in names]
    args.input = args.inputs[0]
    if args.repair is None:
        if len(args.inputs) > 1:
            raise InputError("several files need names on the air; add --repair SHARE")
        if os.path.isdir(args.input):
            raise InputError(f"{args.input} is a directory; name a file, or add --repair SHARE")
        if len(given) > 1:
            log.warning("only the last --input is sent; add --repair SHARE to send them all")
    if len(args.inputs) > 1 and any(name == "-" or is_udp(name) for name in args.inputs):
        raise InputError("standard input and UDP cannot be sent with other inputs; give one")
    if args.repair == ENDLESS and is_udp(args.input):
        raise InputError("a live stream cannot wait for endless repair; give --repair a share")
    if args.repair_delay is not None and (args.repair is None or not is_udp(args.input)):
        raise InputError("--repair-delay is for a UDP input with --repair; leave it out")
    # An older recording would be sent with the folder's other files.
    older = args.output and any(map(os.path.exists, files_named(args.output)))
    for folder in filter(os.path.isdir, args.inputs):
        if older and Path(args.output).resolve().is_relative_to(Path(folder).resolve()):
            raise InputError(f"{args.output} is in {folder}, which is an input; name another")


@dataclass
class DataIn:
    source: Any = None
    """Gives bytes or datagrams. A file encoder needs none."""
    encoder: Any = None
    on_interrupt: Callable[[], None] | None = None
    """How Ctrl-C ends a transmission that has no other end."""
    greeting: str = ""
    tick: Callable[[], None] = lambda: None
    """To be called often while the flowgraph runs."""

    def counts(self) -> dict[str, Any]:
        if self.encoder is None:
            return {}
        counts = self.encoder.counts()
        for link_count in ("packets", "dropped"):
            counts.pop(link_count, None)
        if delivery := counts.get("delivery"):
            counts |= {f"users_{key}": delivery[key] for key in ("complete", "waiting", "left")}
        return dict(counts)

    def name_users(self) -> None:
        """Log who does not have the file, as far as the designer knows."""
        delivery = self.counts().get("delivery")
        for key, text in (("left", "left without the file"), ("waiting", "still lack the file")):
            if delivery and delivery[key]:
                users = name_some(delivery[f"{key}_users"], 64)
                log.warning("%d user(s) %s: %s", delivery[key], text, users)


def open_data(args: argparse.Namespace, tx: Any, opened: ExitStack) -> DataIn:
    def ready() -> bool:
        return bool(tx.counts()["samples"] >= args.delay * args.rate)

    if is_udp(args.input):
        return _open_stream(args, tx)
    if args.repair is not None:
        return _open_carousel(args, ready)
    path = Path(args.input)
    file = sys.stdin.buffer if args.input == "-" else opened.enter_context(path.open("rb"))
    return DataIn(byte_source(file, ready))


@contextmanager
def ended_by_reader(args: argparse.Namespace) -> Iterator[None]:
    """A closed pipe is no fault if the carousel is endless: `rx` leaves once it has the file."""
    try:
        yield
    except InputError as error:
        if args.repair != ENDLESS or not isinstance(error.__cause__, BrokenPipeError):
            raise


def _open_stream(args: argparse.Namespace, tx: Any) -> DataIn:
    delay = DELAY_SECONDS if args.repair_delay is None else args.repair_delay
    encoder = None if args.repair is None else stream_encoder(args.repair, delay)
    # Datagrams are heard only once the flowgraph runs, and have no end but Ctrl-C.
    greeting = f"listening on {args.input}; Ctrl-C ends the transmission"
    return DataIn(udp_socket(args.input, listen=True), encoder, (encoder or tx).finish, greeting)


def _open_carousel(args: argparse.Namespace, ready: Callable[[], bool]) -> DataIn:
    if args.input == "-":
        log.info("reading standard input to its end, since the code spans all of it")
        bundle = Bundle.of_blocks(UNNAMED, read_blocks(sys.stdin.buffer))
    else:
        bundle = Bundle.of_paths(args.inputs)
    encoder = file_encoder(bundle, args.repair)
    encoder.set_paused(not ready())
    data = DataIn(encoder=encoder, tick=lambda: encoder.set_paused(not ready()))
    if args.repair == ENDLESS:
        until = "every reporting user has the file, or Ctrl-C" if args.design_endpoint else "Ctrl-C"
        data.greeting, data.on_interrupt = f"sending until {until}", encoder.finish
    return data
