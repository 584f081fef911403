# SPDX-License-Identifier: GPL-3.0-or-later
"""The payload that reaches each user, by its own counts of bytes and of time."""

from collections import deque
from collections.abc import Collection, Sequence

from ...waveforms import WAVEFORMS
from ..wire.messages import Report

# It is the mean over so many reports.
_REPORTS = 8


class Goodput:
    def __init__(self) -> None:
        self._counts: dict[tuple[str, str | None], deque[tuple[int, int]]] = {}

    def least_bits(self, reports: Sequence[Report], left_out: Collection[str]) -> float | None:
        """Takes each user's newest report. The result is in bit/s/Hz of the occupied band."""
        before, self._counts, rates = self._counts, {}, []
        for report in reports:
            key = report.user, report.session
            counts = self._counts[key] = before.get(key) or deque(maxlen=_REPORTS + 1)
            if report.time is None or report.payload_bytes is None:
                continue
            if not counts or report.time != counts[-1][0]:
                counts.append((report.time, report.payload_bytes))
            time, size = report.time - counts[0][0], report.payload_bytes - counts[0][1]
            if time > 0 and size >= 0 and report.user not in left_out:
                rates.append(8 * size / time / WAVEFORMS[report.waveform].occupied)
        return min(rates, default=None)
