# SPDX-License-Identifier: GPL-3.0-or-later
"""The error that users are meant to read."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


@contextmanager
def os_errors(failure: str, remedy: str) -> Iterator[None]:
    """Turns an OSError into an InputError that gives the system's reason between these two."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{failure}: {error.strerror}; {remedy}") from error


@contextmanager
def errors_at(place: str) -> Iterator[None]:
    """Starts the message of an InputError with the place where it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{error}") from error
