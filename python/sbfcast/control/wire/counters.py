# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeping the log short: a kind of dropped message is named once, and a crowd in part."""

import logging
from collections.abc import Sequence

from .messages import MessageError

logger = logging.getLogger(__name__)


class Counters(dict[str, int]):
    """A fixed set of counts, which other threads may copy at any time."""

    def __init__(self, *names: str) -> None:
        super().__init__(dict.fromkeys(names, 0))

    def drop(self, what: str, error: MessageError) -> None:
        self[error.kind] += 1
        if self[error.kind] == 1:
            logger.warning("dropped a %s: %s; more of this kind are only counted", what, error)


def name_some(users: Sequence[str], most: int = 8) -> str:
    """Names for a log line, which stays short however many there are."""
    more = f" and {len(users) - most} more" if len(users) > most else ""
    return ", ".join(users[:most]) + more
