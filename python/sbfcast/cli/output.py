# SPDX-License-Identifier: GPL-3.0-or-later
"""What commands print on standard output: a table, or one JSON object."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Columns of text: the first flush left, the others flush right."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )


def cell(value: float, digits: int = 1) -> str:
    """A dash for NaN, and never a negative zero."""
    return "-" if math.isnan(value) else f"{round(value, digits) + 0:.{digits}f}"


def _plain(value: Any) -> Any:
    """JSON has no NumPy types, and no NaN or infinity: those become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show(as_json: bool, result: Mapping[str, Any], text: str) -> None:
    print(json.dumps(_plain(result)) if as_json else text, flush=True)
