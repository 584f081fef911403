# SPDX-License-Identifier: GPL-3.0-or-later
"""Turning what a radio's driver refuses, or would silently change, into errors with a remedy."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from ..errors import InputError

_WAIT_SECONDS = 3.0
_POLL_SECONDS = 0.01
# What pybind11 makes of a driver's exceptions.
DRIVER_ERRORS = (RuntimeError, ValueError, LookupError)


@contextmanager
def explained(cause: str, remedy: str, driver: str = "UHD") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except DRIVER_ERRORS as error:
        detail = str(error).strip().partition("\n")[0].rstrip(" ->.!")
        raise InputError(f"{cause} ({driver}: {detail}); {remedy}") from error


def becomes_true(condition: Callable[[], bool], seconds: float = _WAIT_SECONDS) -> bool:
    for _ in range(round(seconds / _POLL_SECONDS)):
        if condition():
            return True
        time.sleep(_POLL_SECONDS)
    return False


def check_choice(what: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        remedy = f"use one of {', '.join(choices)}" if choices else "it offers no choice"
        raise InputError(f"the radio has no {what} {value!r}; {remedy}")


def check_range(what: str, value: float, least: float, most: float, unit: str) -> None:
    if not least <= value <= most:
        raise InputError(
            f"the radio cannot do a {what} of {value:g} {unit}; use {least:g} to {most:g} {unit}"
        )
