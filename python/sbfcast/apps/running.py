# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph so that the caller learns of an interruption."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pmt
from gnuradio import gr

from ..files.streams import POLL_SECONDS

# A block that writes to a stalled pipe cannot be stopped, and must not hold up Ctrl-C.
_STOP_SECONDS = 1.0
_PROGRESS_SECONDS = 5.0

# Is shown a run's counts every few seconds.
OnProgress = Callable[[Mapping[str, Any]], None]


def progress(
    counts: Callable[[], Mapping[str, Any]], show: OnProgress | None
) -> Callable[[], None]:
    """A function to call often, which shows the counts when they are due."""
    due = time.monotonic() + _PROGRESS_SECONDS

    def tick() -> None:
        nonlocal due
        if show and time.monotonic() >= due:
            due = time.monotonic() + _PROGRESS_SECONDS
            show(counts())

    return tick


def has_port(block: Any, name: str) -> bool:
    """Whether the block has a message port of that name."""
    basic, port = block.to_basic_block(), pmt.intern(name)
    return bool(basic.has_msg_port(port))


@contextmanager
def terminate_as_interrupt() -> Iterator[None]:
    """`kill` and `timeout` must also stop a radio and remove scratch files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def run_to_end(
    top: gr.top_block,
    watch: Callable[[], object] = lambda: False,
    on_interrupt: Callable[[], None] | None = None,
    drains: bool = False,
) -> bool:
    """Run until the flowgraph ends, or `watch()`, called ten times a second, is true.

    Ctrl-C stops the flowgraph and raises KeyboardInterrupt. top.run() would return as if all
    were done, and half an output would replace a whole one. Where Ctrl-C is the normal end,
    `on_interrupt` is called instead, and has a moment to end the flowgraph. One that `drains`
    has as long as it needs, until a second Ctrl-C. Only then is the result false.
    """
    ended = threading.Event()

    def wait() -> None:
        top.wait()
        ended.set()

    with terminate_as_interrupt():
        try:
            # Blocks are at work, and a signal may come, before start() has returned.
            try:
                top.start()
            finally:
                threading.Thread(target=wait, daemon=True).start()
            while not ended.wait(POLL_SECONDS) and not watch():
                pass
            top.stop()
            ended.wait()
        except KeyboardInterrupt:
            if on_interrupt is None:
                raise
            try:
                on_interrupt()
                while not ended.wait(POLL_SECONDS if drains else _STOP_SECONDS) and drains:
                    watch()
            except KeyboardInterrupt:
                if not drains:
                    raise
                return ended.is_set()
        finally:
            top.stop()
            ended.wait(_STOP_SECONDS)
    return True
