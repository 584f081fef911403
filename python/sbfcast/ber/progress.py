# SPDX-License-Identifier: GPL-3.0-or-later
"""The progress bar of a sweep."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(shown: bool, total: int, unit: str, initial: int = 0) -> Any:
    # In a log file each redraw stays, so there the bar starts late and moves seldom.
    pause = 0.1 if sys.stderr.isatty() else 10.0
    return tqdm(
        total=total,
        initial=initial,
        unit=unit,
        leave=False,
        disable=not shown,
        delay=pause,
        mininterval=pause,
    )
