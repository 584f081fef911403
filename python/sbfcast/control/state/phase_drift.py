# SPDX-License-Identifier: GPL-3.0-or-later
"""How fast the phases between the transmitter's antennas drift, as between radios of one array.

If antenna n turns by theta_n between two soundings, user m's new channel times the conjugate of its
old one is z_mn = |h_mn|^2 exp(j theta_n), up to a phase of the user's own. That phase cancels in
the sum over users of z_m z_m^H, whose principal eigenvector therefore has the phases theta.
A line is fitted to the sum of these steps. Users that move look like drift that is not steady.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ...wideband.alignment import aligned
from ..wire.messages import Report

_USERS = 8  # more would cost time, and add little
_LEAST_STEPS, _MOST_STEPS = 8, 64
# A step this many median deviations from the median is a jump, as after a retune or a restart.
_JUMP = 8
# An antenna that users hear this much below the average has a phase that is mostly noise.
_FAINT = 0.05
# A drift is steady if its mean step is this many standard errors.
_STEADY = 4


def _turns(new: np.ndarray, old: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each antenna's theta in radians, and its share of the power. The channels are M x N x S."""
    z = np.sum(aligned(new, old) * old.conj(), axis=-1)
    z /= np.abs(z).sum() or 1
    vector = np.linalg.eigh(z.T @ z.conj())[1][:, -1]
    return np.angle(vector), np.abs(z).sum(axis=0)


class PhaseDrift:
    """Its figures are those of the two antennas that part fastest."""

    def __init__(self) -> None:
        self.degrees_per_second: float | None = None
        self.is_steady = False
        self._degrees_per_symbol = self._gap = self._time = 0.0
        self._last: dict[tuple[str, str | None, str], Report] = {}
        # For each step: theta, each antenna's share of the power, and its symbols and seconds.
        self._steps: deque[tuple[np.ndarray, np.ndarray, int, float]] = deque(maxlen=_MOST_STEPS)

    def degrees_before_redesign(self, loop_delay: float) -> float:
        """How far they part from a sounding until the design of the next one is on the air."""
        return self._degrees_per_symbol * (self._gap + loop_delay)

    def update(self, reports: Sequence[Report], now: float) -> None:
        """`reports` has each user's newest, and `now` is in seconds."""
        newest = {(r.user, r.session, r.layout): r for r in reports[:_USERS] if r.time is not None}
        pairs = [(new, self._last[key]) for key, new in newest.items() if key in self._last]
        gaps = [(new.time or 0) - (old.time or 0) for new, old in pairs]
        if gaps and not any(gaps):
            return
        self._last, seconds, self._time = newest, now - self._time, now
        if not gaps or max(gaps) <= 0 or len(pairs[0][0].channel) < 2:
            self._steps.clear()
            self.degrees_per_second, self.is_steady = None, False
            return
        gap = min(each for each in gaps if each > 0)
        # The receivers' clocks differ a little, and some may have missed a sounding.
        alike = [pair for pair, own in zip(pairs, gaps, strict=True) if round(own / gap) == 1]
        channels = np.array([[report.channel for report in pair] for pair in alike])
        new, old = np.swapaxes(channels.reshape(*channels.shape[:3], -1), 0, 1)
        if not np.any(new * old):
            return
        # A large turn misleads the alignment, so it is taken out and the rest is measured again.
        first, _ = _turns(new, old)
        rest, shares = _turns(new * np.exp(-1j * first)[:, None], old)
        self._steps.append((np.degrees(first + rest), shares, gap, seconds))
        if len(self._steps) >= _LEAST_STEPS:
            self._fit()

    def _fit(self) -> None:
        theta, shares, symbols, seconds = map(np.array, zip(*self._steps, strict=True))
        power = shares.mean(axis=0)
        theta = (theta - theta[:, [np.argmax(power)]] + 180) % 360 - 180
        rates = theta[:, power >= _FAINT * power.mean()] / symbols[:, None]
        apart = np.abs(rates - np.median(rates, axis=0)).max(axis=1)
        is_jump = apart > _JUMP * np.median(apart)
        # One slope for each antenna, and a new intercept after each jump.
        stretch = np.cumsum(is_jump)
        terms = np.column_stack([np.cumsum(symbols), stretch[:, None] == np.unique(stretch)])
        phases = np.cumsum(rates * symbols[:, None], axis=0)
        slopes = np.linalg.lstsq(terms, phases, rcond=None)[0][0]
        parting = rates[~is_jump, np.argmax(slopes)] - rates[~is_jump, np.argmin(slopes)]
        self.is_steady = bool(parting.mean() > _STEADY * parting.std() / np.sqrt(len(parting)))
        self._degrees_per_symbol, self._gap = float(np.ptp(slopes)), float(np.median(symbols))
        if seconds.sum() > 0:
            self.degrees_per_second = float(np.ptp(slopes) * symbols.sum() / seconds.sum())
