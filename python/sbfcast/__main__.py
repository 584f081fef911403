# SPDX-License-Identifier: GPL-3.0-or-later
"""Starts the `sbfcast` command, in a process that is ready for Ctrl-C and has a home folder."""

import signal
import sys
from types import FrameType
from typing import Any, NoReturn

from .cli.status import BAD_INPUT, INTERRUPTED
from .install_errors import InstallError
from .locations import ensure_writable_home


def _interrupt(*_: Any) -> NoReturn:
    sys.settrace(None)
    raise KeyboardInterrupt


def _on_sigint(_number: int, frame: FrameType | None) -> None:
    """Raises KeyboardInterrupt, but not within an import, unless Ctrl-C is pressed again.

    An extension that is interrupted while it loads raises an ImportError, which looks like a
    broken installation, or is taken for a missing option and ignored. So the exception is raised
    by a trace function, at the next step of the code that began the outermost import.
    """
    importer = None
    while frame:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            importer = frame.f_back
        frame = frame.f_back
    if importer is None or importer.f_trace is _interrupt:
        raise KeyboardInterrupt
    importer.f_trace = _interrupt
    # A frame's own trace function is called only while there is a global one.
    sys.settrace(lambda *_: None)


def launch() -> int:
    try:
        # A shell starts a background job with SIGINT ignored, and that stays so.
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, _on_sigint)
        ensure_writable_home()
        from .cli.main import main

        return main()
    except InstallError as error:
        print(f"sbfcast: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED


if __name__ == "__main__":
    sys.exit(launch())
