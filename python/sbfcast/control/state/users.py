# SPDX-License-Identifier: GPL-3.0-or-later
"""The designer's table: the newest report of each user that is still reporting."""

from collections import OrderedDict
from collections.abc import KeysView

import numpy as np

from ...wideband import SINGLE_CARRIER
from ..wire.messages import MessageError, Report, is_stale


class UserTable:
    """The first user sets the layout of the reports, and most of the users can change it.

    The waveform is fixed, and so is the number of `antennas` unless that is 0.
    """

    def __init__(
        self, antennas: int, expiry: float, capacity: int, waveform: str = SINGLE_CARRIER
    ) -> None:
        self._waveform = waveform
        self._antennas = antennas
        self._expiry = expiry
        self._capacity = capacity
        # Least recently heard first, so that expiry looks at one entry.
        self._entries: OrderedDict[str, tuple[float, Report]] = OrderedDict()
        # Users in the table whose last report had another layout.
        self._dissenters: set[str] = set()

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, report: Report, now: float) -> bool:
        """Hold the report, and say whether its user is new. Raises MessageError to refuse it."""
        self._check_fixed(report)
        wanted = self._oldest()[1].layout if self else report.layout
        if report.layout != wanted:
            if report.user in self._entries:
                self._dissenters.add(report.user)
            if 2 * len(self._dissenters) <= len(self):
                raise MessageError(f"{report.user} has {report.layout}, not {wanted}", "wrong_size")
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

    def _check_fixed(self, report: Report) -> None:
        if report.waveform != self._waveform:
            raise MessageError(
                f"{report.user} hears {report.waveform} and this designer is for {self._waveform}; "
                "give the designer, the transmitter and the receivers one --waveform",
                "wrong_waveform",
            )
        size = len(report.channel)
        if self._antennas not in (0, size):
            raise MessageError(
                f"{report.user} has {size} antennas, not {self._antennas}", "wrong_size"
            )

    def _oldest(self) -> tuple[float, Report]:
        return next(iter(self._entries.values()))
