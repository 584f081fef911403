# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening a window, after finding out whether one can open. Qt aborts the process if not."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputError

_PROBE = (
    "import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0));"
    "from PyQt5.QtGui import QGuiApplication; QGuiApplication([''])"
)


def require_display(what: str, otherwise: str) -> None:
    if subprocess.run([sys.executable, "-c", _PROBE], capture_output=True).returncode:
        raise no_display(what, otherwise)


def no_display(what: str, otherwise: str) -> InputError:
    name = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    cause = f"cannot open the display {name}" if name else "needs a display, and none is set"
    return InputError(f"{what} {cause}; use a desktop or ssh -X, or {otherwise}")


@contextmanager
def loading_qt() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"the dashboard cannot load ({error}); install python3-pyqt5 and python3-pyqtgraph"
        ) from error


def open_application(otherwise: str) -> Any:
    from PyQt5.QtWidgets import QApplication

    if QApplication.instance() is None:
        require_display("the dashboard", otherwise)
    return QApplication.instance() or QApplication(sys.argv[:1])


def run_window(application: Any, window: Any) -> None:
    """Show it until it is closed, or a signal asks for the end."""
    from PyQt5.QtCore import QTimer

    # Python runs these between two of the dashboard's redraws.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, application.quit))
    window.resize(window.sizeHint().boundedTo(window.screen().availableSize()))
    window.show()
    application.exec_()
