# SPDX-License-Identifier: GPL-3.0-or-later
"""Sending one file to every user of the demo, and checking each copy."""

import logging
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ...design.own import SchemeLike
from ...erasure.bundle import Bundle
from ...erasure.carousel import Carousel
from ...errors import InputError
from ...files.atomic import replacing
from .carousel import copies_of, needs
from .graph import user_names
from .setup import Demo
from .transfer import Transfer, transfer

logger = logging.getLogger(__name__)

SAMPLE_BYTES = 20_000
MAX_BYTES = 100_000_000  # every byte is decoded once for each user


def read_input(path: str | None) -> bytes:
    if path is None:
        return np.random.default_rng(0).bytes(SAMPLE_BYTES)
    with ExitStack() as stack:
        file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 10**6} MB; simulate with a smaller file")
    return data


def run_demo(demo: Demo, scheme: SchemeLike, data: bytes, folder: Path | None = None) -> Transfer:
    """Each user's copy is kept in `folder`, if there is one."""
    names = user_names(demo.users)
    carousel = None
    if demo.settings.repair is not None:
        # A fixed run, so that the same options send the same packets.
        carousel = Carousel(Bundle.of_blocks("demo", [data]), demo.settings.repair, run=1)
    with ExitStack() as stack:
        folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(exist_ok=True)
        if older := {path.name for path in folder.glob("user-*")} - set(names):
            logger.warning("%s also holds %d user-* files from another run", folder, len(older))
        outputs = [folder / name for name in names]
        if not carousel:
            outputs = [stack.enter_context(replacing(path)) for path in outputs]
        # The control plane's log is turned down: joins and reconnections mean nothing in a demo.
        for name, level in (("", logging.WARNING), (".wire.clients", logging.ERROR)):
            chatty = logging.getLogger(f"gnuradio.sbfcast.control{name}")
            stack.callback(chatty.setLevel, chatty.level)
            chatty.setLevel(level)
        graph = demo.graph(scheme, sounding_interval=0, outputs=() if carousel else outputs)
        done = transfer(graph, data, narrate=not demo.settings.compare, carousel=carousel)
        if carousel:
            whole = copies_of(graph, outputs)
            for user, needed in zip(done.users, needs(graph, carousel), strict=True):
                user.needed = needed
        else:
            whole = [user.packets == done.packets_sent for user in done.users]
        for user, is_whole, output in zip(done.users, whole, outputs, strict=True):
            user.identical = is_whole and output.read_bytes() == data
    return done
