# SPDX-License-Identifier: GPL-3.0-or-later
"""The designer's table: the newest report of each user that is still reporting."""

from collections import OrderedDict
from collections.abc import KeysView

import numpy as np

from .messages import MessageError, Report, is_stale


class UserTable:
    """With `antennas` = 0, the first user sets the number, and most of the users can change it."""

    def __init__(self, antennas: int, expiry: float, capacity: int) -> None:
        self._antennas = antennas
        self._expiry = expiry
        self._capacity = capacity
        # Least recently heard first, so that expiry looks at one entry.
        self._entries: OrderedDict[str, tuple[float, Report]] = OrderedDict()
        # Users in the table whose last report had another size.
        self._dissenters: set[str] = set()

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, report: Report, now: float) -> bool:
        """Hold the report, and say whether its user is new. Raises MessageError to refuse it."""
        size = report.channel.size
        wanted = self._antennas or (self._oldest()[1].channel.size if self else size)
        if size != wanted:
            if not self._antennas and report.user in self._entries:
                self._dissenters.add(report.user)
            if 2 * len(self._dissenters) <= len(self):
                raise MessageError(f"{report.user} has {size} antennas, not {wanted}", "wrong_size")
            self._entries.clear()
            self._dissenters.clear()
        _, held = self._entries.get(report.user, (now, None))
        if is_stale(report, held):
            raise MessageError(f"{report.user} has sent a newer one", "stale")
        if held is None and len(self) >= self._capacity:
            raise MessageError(f"no room for {report.user} among {len(self)} users", "table_full")
        self._dissenters.discard(report.user)
        self._entries[report.user] = now, report
        self._entries.move_to_end(report.user)
        return held is None

    def holds_channel(self, report: Report) -> bool:
        """Whether the user's last report, in the same session, had this very channel."""
        _, held = self._entries.get(report.user, (0.0, None))
        return bool(
            held and held.session == report.session and np.array_equal(held.channel, report.channel)
        )

    def users(self) -> KeysView[str]:
        return self._entries.keys()

    def expire(self, now: float) -> list[str]:
        """Remove and name the users that have gone quiet."""
        gone = []
        while self and now - self._oldest()[0] > self._expiry:
            gone.append(self._entries.popitem(last=False)[0])
        self._dissenters.difference_update(gone)
        return gone

    def reports(self) -> list[Report]:
        """In order of name, so that a design does not depend on who reported first."""
        return [self._entries[user][1] for user in sorted(self._entries)]

    def _oldest(self) -> tuple[float, Report]:
        return next(iter(self._entries.values()))
