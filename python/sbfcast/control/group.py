# SPDX-License-Identifier: GPL-3.0-or-later
"""The users at one moment, as the planner sees them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..wideband import Response
from .messages import Report
from .prediction import Channels, subcarrier_gain_db
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Group:
    """`channels` is M x N, or M x N x S at `frequencies`.

    `given` marks channels from the caller, all of which are served.
    """

    users: tuple[str, ...]
    channels: np.ndarray
    variances: np.ndarray
    given: bool = False
    frequencies: np.ndarray | None = None

    @classmethod
    def from_reports(cls, reports: Sequence[Report]) -> "Group":
        return cls(
            tuple(report.user for report in reports),
            np.array([report.channel for report in reports]),
            np.array([report.variance for report in reports]),
            frequencies=reports[0].frequencies,
        )

    @classmethod
    def from_matrix(cls, H: Channels) -> "Group":
        values, frequencies = (H.values, H.frequencies) if isinstance(H, Response) else (H, None)
        return cls(tuple(map(str, range(len(H)))), values, np.zeros(len(H)), True, frequencies)

    @property
    def antennas(self) -> int:
        return int(self.channels.shape[1])

    def of(self, users: Any = slice(None)) -> Channels:
        """The channels of these users, or of all, as `make_design` takes them."""
        chosen = self.channels[users]
        return chosen if self.frequencies is None else Response(chosen, self.frequencies)

    def power_db(self, settings: Settings) -> float:
        """The P to design for. Reports already include the transmit power."""
        return settings.power_db if self.given else 0.0

    def received_db(self, settings: Settings) -> float:
        """The P that makes |h w|^2 the SNR which a receiver measures, as it is in a report."""
        return settings.power_db + subcarrier_gain_db(settings.waveform) if self.given else 0.0
