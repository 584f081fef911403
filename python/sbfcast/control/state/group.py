# SPDX-License-Identifier: GPL-3.0-or-later
"""The users at one moment, as the planner sees them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...design import Design
from ...schemes import BITS_PER_SYMBOL
from ...wideband import Response
from ..policy.motion.forecast import Forecast
from ..policy.prediction import Channels, subcarrier_gain_db
from ..policy.tx_backoff import ceilings_db
from ..settings import Settings
from ..wire.messages import Report


class Motion(NamedTuple):
    """The forecast, and what the pace of sounding is chosen from. Times are in symbols."""

    forecast: Forecast
    spectra: np.ndarray
    noise: np.ndarray
    gap: float
    delay: float


@dataclass(frozen=True, eq=False)
class Group:
    """`channels` is M x N, or M x N x S at `frequencies`.

    `given` marks channels from the caller, all of which are served. Those from reports are as at
    the transmitter's full amplitude. While users move they are the best guess for the time when a
    design will be on the air, and `motion` says how good that is.
    """

    users: tuple[str, ...]
    channels: np.ndarray
    variances: np.ndarray
    given: bool = False
    frequencies: np.ndarray | None = None
    new: tuple[Report, ...] = ()
    """The reports that have come since the last group."""
    amplitude_db: float = -math.inf
    drift: np.ndarray | None = None
    """The share of each user's power by which its reports go stale; NaN until that is known."""
    delay: float | None = None
    motion: Motion | None = None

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

    def losses(self, key: tuple[int, str, str] | None = None) -> dict[str, float]:
        """The shares of packets just lost: all, or those under one design, modulation and code."""
        return {
            each.user: each.loss
            for each in self.new
            if each.loss is not None and key in (None, (each.design_id, each.modulation, each.fec))
        }

    def levels_db(self, design: Design) -> dict[str, float]:
        """For each modulation, what the transmitter takes off its amplitude so as not to clip."""
        if self.amplitude_db == -math.inf:
            return dict.fromkeys(BITS_PER_SYMBOL, 0.0)
        return {name: min(db - self.amplitude_db, 0.0) for name, db in ceilings_db(design).items()}

    def power_db(self, settings: Settings) -> float:
        """The P to design for. Reports already include the transmit power."""
        return settings.power_db if self.given else 0.0

    def received_db(self, settings: Settings) -> float:
        """The P that makes |h w|^2 the SNR which a receiver measures, as it is in a report."""
        return settings.power_db + subcarrier_gain_db(settings.waveform) if self.given else 0.0
