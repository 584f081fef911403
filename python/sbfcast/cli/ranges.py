# SPDX-License-Identifier: GPL-3.0-or-later
"""Lists of numbers on the command line: `3`, `1,2,4` or `-2:9:0.5`."""

import argparse
import math

MAX_POINTS = 1000
SYNTAX = "a number, a list such as 1,2,4, or FIRST:LAST[:STEP]"


def _expand(part: str, most: int) -> list[float]:
    values = [float(field) for field in part.split(":")]
    if len(values) > 3 or not all(map(math.isfinite, values)):
        raise ValueError(part)
    if len(values) == 1:
        return values
    first, last, step = (*values, 1.0)[:3]
    if not step or (last - first) / step < 0:
        raise argparse.ArgumentTypeError(
            f"'{part}' is empty: a range must rise by a positive step, or fall by a negative one"
        )
    steps = (last - first) / step + 1e-9
    if steps >= most:
        raise argparse.ArgumentTypeError(f"'{part}' has over {most} points; take fewer")
    return [round(first + index * step, 9) for index in range(int(steps) + 1)]


def in_order(text: str, most: int) -> list[float]:
    """The values as they are written. A range includes its last value."""
    try:
        return [value for part in text.split(",") for value in _expand(part, most)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not {SYNTAX}") from None


def numbers(text: str) -> list[float]:
    """The values in rising order, each once."""
    values = sorted(set(in_order(text, MAX_POINTS)))
    if len(values) > MAX_POINTS:
        raise argparse.ArgumentTypeError(f"'{text}' has over {MAX_POINTS} points; take fewer")
    return values


def counts(text: str) -> list[int]:
    values = numbers(text)
    if not all(value.is_integer() and value >= 1 for value in values):
        raise argparse.ArgumentTypeError(f"'{text}' must hold whole numbers from 1 up")
    return [int(value) for value in values]
