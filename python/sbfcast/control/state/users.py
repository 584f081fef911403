# SPDX-License-Identifier: GPL-3.0-or-later
"""The designer's table: the newest report of each user that is still reporting."""

from collections import Counter, OrderedDict
from collections.abc import KeysView
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from ...waveforms import SINGLE_CARRIER
from ..wire.messages import MessageError, Report, is_stale

# An alias is a name cut to this length, a slash and a number.
_STEM = 56
SHARED_NAME = "shares its name with another receiver; give each its own --user"


class _Recent(OrderedDict[Any, tuple[float, Report]]):
    """Reports with their times, the least recently heard first."""

    def put(self, key: Any, report: Report, now: float, capacity: int) -> None:
        self[key] = now, report
        self.move_to_end(key)
        if len(self) > capacity:
            self.popitem(last=False)

    def drop_before(self, time: float) -> list[Any]:
        gone = []
        while self and next(iter(self.values()))[0] < time:
            gone.append(self.popitem(last=False)[0])
        return gone


class UserTable:
    """All reports have one layout: the first user's, until more users report another.

    The waveform is fixed, and so is the number of `antennas` unless that is 0.
    """

    def __init__(
        self, antennas: int, expiry: float, capacity: int, waveform: str = SINGLE_CARRIER
    ) -> None:
        self._waveform = waveform
        self._antennas = antennas
        self._expiry = expiry
        self._capacity = capacity
        self._entries = _Recent()
        # The users whose last report did not fit the group.
        self._misfits = _Recent()
        # By name and session: the last reports before another session took the name, and the
        # names under which those that reported again are held.
        self._replaced = _Recent()
        self._aliases: dict[tuple[str, str | None], str] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def named_apart(self, report: Report) -> Report:
        """A new session is a restart. If the old one reports again, two receivers share a name."""
        key = report.user, report.session
        if self._replaced.pop(key, None):
            aliases = (f"{report.user[:_STEM]}/{number}" for number in count(2))
            self._aliases[key] = next(each for each in aliases if each not in self._entries)
        return replace(report, user=self._aliases[key]) if key in self._aliases else report

    def add(self, report: Report, now: float) -> bool:
        """Hold the report, and say whether its user is new. Raises MessageError to refuse it."""
        if error := self._misfit(report):
            self._misfits.put(report.user, report, now, self._capacity)
            if not self._is_outvoted_by(report):
                raise error
            self._entries.clear()
            self._misfits.clear()
        heard_at, held = self._entries.get(report.user, (now, None))
        if is_stale(report, held):
            raise MessageError(f"{report.user} has sent a newer one", "stale")
        if held is None and len(self) >= self._capacity:
            raise MessageError(f"no room for {report.user} among {len(self)} users", "table_full")
        if held and held.session != report.session:
            self._replaced.put((held.user, held.session), held, heard_at, self._capacity)
        self._misfits.pop(report.user, None)
        self._entries.put(report.user, report, now, self._capacity)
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
        gone = self._entries.drop_before(now - self._expiry)
        self._misfits.drop_before(now - self._expiry)
        self._replaced.drop_before(now - self._expiry)
        self._aliases = {key: name for key, name in self._aliases.items() if name in self._entries}
        return gone

    def reports(self) -> list[Report]:
        """In order of name, so that a design does not depend on who reported first."""
        return [self._entries[user][1] for user in sorted(self._entries)]

    def replaced(self) -> list[Report]:
        """The last reports of receivers that have either restarted or lost their name to a twin."""
        return [report for _, report in self._replaced.values()]

    def faults(self) -> dict[str, str]:
        return dict.fromkeys(self._aliases.values(), SHARED_NAME) | {
            user: f"is refused, since its {report.layout} on {report.waveform} do not fit the group"
            for user, (_, report) in self._misfits.items()
        }

    def _misfit(self, report: Report) -> MessageError | None:
        if report.waveform != self._waveform:
            return MessageError(
                f"{report.user} hears {report.waveform} and this designer is for {self._waveform}; "
                "give the designer, the transmitter and the receivers one --waveform",
                "wrong_waveform",
            )
        wanted = next(iter(self._entries.values()))[1].layout if self else report.layout
        if self._antennas not in (0, len(report.channel)):
            wanted = f"{self._antennas} antennas"
        elif report.layout == wanted:
            return None
        return MessageError(f"{report.user} has {report.layout}, not {wanted}", "wrong_size")

    def _is_outvoted_by(self, report: Report) -> bool:
        if report.waveform != self._waveform or self._antennas not in (0, len(report.channel)):
            return False
        votes = Counter(each.layout for _, each in self._misfits.values())
        return votes[report.layout] > len(self._entries.keys() - self._misfits.keys())
