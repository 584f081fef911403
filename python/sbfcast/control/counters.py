# SPDX-License-Identifier: GPL-3.0-or-later
"""Counting messages, and saying once why a kind of them is dropped."""

import logging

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
