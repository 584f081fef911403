# SPDX-License-Identifier: GPL-3.0-or-later
"""Passing a user's arguments to C++, so that a bad one raises InputError."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

from ..errors import InputError


def as_int(name: str, value: Any, least: int = -(2**31)) -> int:
    """A whole number that fits a C++ int. The block checks its own range."""
    is_number = isinstance(value, Real)
    if is_number and least <= value < 2**31 and value == int(value):
        return int(value)
    raise InputError(f"{name} is {value!r:.40}; give a positive whole number under 2^31")


@contextmanager
def input_errors() -> Iterator[None]:
    """Turn a C++ block's refusal of an argument into an InputError."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from None
