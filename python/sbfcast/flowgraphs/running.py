# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph so that the caller learns of an interruption."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gnuradio import gr

from ..files.streams import POLL_SECONDS

# A block that writes to a stalled pipe cannot be stopped, and must not hold up Ctrl-C.
_STOP_SECONDS = 1.5


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """`kill` and `timeout` must also stop a radio and remove scratch files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def run_to_end(top: gr.top_block, should_stop: Callable[[], bool] = lambda: False) -> None:
    """Run until the flowgraph ends or `should_stop()`, which is asked ten times a second.

    Ctrl-C stops the flowgraph and raises KeyboardInterrupt. top.run() would return as if all
    were done, and half an output would replace a whole one.
    """
    ended = threading.Event()

    def wait() -> None:
        top.wait()
        ended.set()

    with _terminate_as_interrupt():
        top.start()
        threading.Thread(target=wait, daemon=True).start()
        try:
            while not ended.wait(POLL_SECONDS) and not should_stop():
                pass
        except BaseException:
            top.stop()
            ended.wait(_STOP_SECONDS)
            raise
        top.stop()
        ended.wait()
