# SPDX-License-Identifier: GPL-3.0-or-later
"""The users at one moment, as the planner sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ...theory.rates import squared
from ...waveforms import WAVEFORMS
from ...wideband import Response
from ..policy.motion.forecast import Forecast
from ..policy.prediction import Channels, as_response
from ..settings import Settings
from ..wire.messages import HEADER_VERSION, Report
from .transmitter import TRANSMITTER, Transmitter

# A report's error counts as at most this share of its power, which costs its user about 3 dB.
_MOST_ERROR = 0.03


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
    reports: tuple[Report, ...] = ()
    """Each user's newest."""
    new: tuple[Report, ...] = ()
    """The reports that have come since the last group."""
    is_carousel: bool = False
    """Whether an endless carousel mends every loss."""
    transmitter: Transmitter = field(default_factory=Transmitter)
    drift: np.ndarray | None = None
    """The share of each user's power by which its reports go stale; NaN until that is known."""
    weak: np.ndarray | None = None
    """A mask of the users that are far weaker than all the rest."""
    erratic: np.ndarray | None = None
    """A mask of those among them whose every report is unrelated to the last."""
    delay: float | None = None
    motion: Motion | None = None

    @classmethod
    def from_reports(cls, reports: Sequence[Report]) -> "Group":
        return cls(
            tuple(report.user for report in reports),
            np.array([report.channel for report in reports]),
            np.array([report.variance for report in reports]),
            frequencies=reports[0].frequencies,
            reports=tuple(reports),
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

    def names(self, mask: np.ndarray) -> list[str]:
        return list(compress(self.users, mask))

    def released_peers(self, served: np.ndarray) -> list[str]:
        """Those that do not say that they know the newest header, and so LDPC and lean frames."""
        reports = compress(self.reports, served)
        users = [each.user for each in reports if (each.header_version or 1) < HEADER_VERSION]
        return [TRANSMITTER] * (bool(self.reports) and not self.transmitter.has_ldpc) + users

    @cached_property
    def forecast(self) -> Forecast:
        """A still user's is its report, and its only error is the report's noise."""
        if self.motion:
            return self.motion.forecast
        means, ones = as_response(self.of()), np.ones(len(self.users))
        powers = squared(means.values).mean(axis=(1, 2)) + 1e-30
        # The noise is part of the power that was reported.
        errors = np.minimum(self.variances, _MOST_ERROR * powers)
        values = means.values * np.sqrt(1 - errors / powers)[:, None, None]
        return Forecast(Response(values, means.frequencies), errors, powers, ones, ones < 0)

    def power_db(self, settings: Settings) -> float:
        """The P to design for. Reports already include the transmit power."""
        return settings.power_db if self.given else 0.0

    def received_db(self, settings: Settings) -> float:
        """The P that makes |h w|^2 the SNR which a receiver measures, as it is in a report."""
        gain_db = WAVEFORMS[settings.waveform].subcarrier_gain_db
        return settings.power_db + gain_db if self.given else 0.0
