# SPDX-License-Identifier: GPL-3.0-or-later
"""What the transmitter has reported of itself.

It backs off from its amplitude where a design and modulation would clip, and soundings go at the
level of the data. That must not pass for a change of the channels.
"""

from collections import OrderedDict
from collections.abc import Sequence

import numpy as np

from ...design import Design
from ..policy.modes import LDPC_MODES, Mode
from ..wire.transmitter_report import TransmitterReport

# Designs that a receiver's report may still name.
_REMEMBERED = 256
# It reports with each sounding. After so many rounds without that, another has taken its place.
_SILENT_ROUNDS = 8
# No user's name has a space.
TRANSMITTER = "the transmitter"


class Transmitter:
    """Until it reports, it is taken to send the turbo code's modes, and never to back off."""

    def __init__(self) -> None:
        self.latest: TransmitterReport | None = None
        self._silent_rounds = 0
        # By the design's id, and the newest of each scheme by its name.
        self._reports: OrderedDict[int | str, TransmitterReport] = OrderedDict()

    def note(self, report: TransmitterReport) -> None:
        self.latest, self._silent_rounds = report, 0
        for key in (report.design_id, report.scheme):
            self._reports[key] = report
            self._reports.move_to_end(key)
        while len(self._reports) > _REMEMBERED:
            self._reports.popitem(last=False)

    def count_round(self) -> None:
        """Forgets one that has gone quiet, and with it its levels, its modes and its stream."""
        self._silent_rounds += 1
        if self._silent_rounds > _SILENT_ROUNDS:
            self.latest = None
            self._reports.clear()

    @property
    def has_ldpc(self) -> bool:
        return self.latest is not None and any(map(self.can_send, LDPC_MODES))

    def can_send(self, mode: Mode) -> bool:
        latest = self.latest
        return not latest or (mode.modulation in latest.levels and mode.fec in latest.codes)

    def backoff_db(self, design_id: int, modulation: str, scheme: str = "") -> float:
        """0 or less. A design not yet sent is taken to be like the last of its scheme."""
        report = self._reports.get(design_id) or self._reports.get(scheme) or self.latest
        return report.backoff_db(modulation) if report else 0.0

    def backoffs_db(self, design: Design, modes: Sequence[Mode]) -> np.ndarray:
        names = [mode.modulation for mode in modes]
        known = {name: self.backoff_db(design.id, name, design.scheme) for name in set(names)}
        return np.array([known[name] for name in names])
