# SPDX-License-Identifier: GPL-3.0-or-later
"""Scripts for Qt windows: generators that a timer steps while the window's own loop runs."""

import os
import sys
import time
import traceback

from PyQt5 import QtCore


def until(condition, state=lambda: None, timeout=60):
    deadline = time.monotonic() + timeout
    yield
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain; now {state()}"
        yield


def play(steps, window):
    """Take the first step now. Close the window after the last, or end the process on a failure."""

    def step():
        try:
            next(steps)
        except StopIteration:
            timer.timeout.disconnect()  # or Qt keeps this function, and so the window, for good
            QtCore.QTimer.singleShot(0, window.close)
        except Exception:
            traceback.print_exc()
            sys.stderr.flush()
            os._exit(1)

    timer = QtCore.QTimer(window, interval=50, timeout=step)
    timer.start()
    step()
