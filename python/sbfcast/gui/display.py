# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding out whether a window can open. Qt aborts the process when it cannot."""

import os
import subprocess
import sys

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
