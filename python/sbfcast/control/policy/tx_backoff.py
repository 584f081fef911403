# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter's level, which follows the design and the modulation, and is no channel change.

It sends at min(A, c), where A is its amplitude and c the highest level at which that design and
modulation do not clip. Soundings go at the level of the data. The designer can work out c, and it
learns A from the step that all users' reports take together when c changes.
"""

import math

import numpy as np

from ...design import Design
from ...schemes import LAWS, MODULATION_TABLE

# These follow lib/single_carrier/shaper.cc and lib/ofdm/frame_sender.cc, which explain them.
# tests/control/test_levels.py holds the two sides together.
_PULSE_PEAK, _GAUSSIAN_PEAK, _OFDM_PEAK = 1.6, 3.7, 3.5
# The amplitudes that are tried. No design is lowered to the first, even with 64-QAM.
_AMPLITUDES_DB = np.arange(-20, 20, 0.02)
# The error of a step that is measured in a still room, and with one moving user.
_STILL_DB, _MOVING_DB = 0.05, 1.5
# In squared deviations: the most that one step counts, and the proof that the level is lowered.
_MOST_COST, _PROOF = 100.0, 16.0
# Old steps fade, since the transmitter may be given another amplitude.
_FADE = 0.99


def _data_peaks(design: Design, sizes: np.ndarray, rms: np.ndarray) -> np.ndarray:
    """For each antenna, with symbols of magnitude 1."""
    law, rank = LAWS[design.scheme], sizes.shape[1]
    beams_may_align = law.alamouti and (law.draw != "orthogonal" or rank == 1)
    pulse = _PULSE_PEAK * (math.sqrt(2) if beams_may_align else 1)
    if law.draw == "fixed":
        peaks = _PULSE_PEAK * sizes.sum(axis=1)
    elif law.draw == "codebook":
        peaks = _PULSE_PEAK * math.sqrt(rank / 2) * (sizes[:, 0::2] + sizes[:, 1::2]).max(axis=1)
    elif law.draw == "bingham":
        powers = (sizes**2).sum(axis=0)
        peaks = pulse * np.sqrt((sizes**2 / np.maximum(powers, 1e-30)).sum(axis=1) * powers.sum())
    elif law.draw == "gaussian":
        peaks = _GAUSSIAN_PEAK * rms
    else:
        peaks = min(_GAUSSIAN_PEAK, pulse * math.sqrt(rank)) * rms
    return np.asarray(peaks)


def ceilings_db(design: Design) -> dict[str, float]:
    """c for each modulation, in dB of full scale."""
    sizes = np.abs(design.factors)
    rms = np.sqrt((sizes**2).sum(axis=2).mean(axis=0))
    data, known = 0.0, _OFDM_PEAK * rms.max()
    if not design.banded:
        data = _data_peaks(design, sizes[0], rms).max()
        known = np.minimum(_PULSE_PEAK * sizes[0].sum(axis=1), _GAUSSIAN_PEAK * rms).max()
    return {each.name: -20 * math.log10(max(data * each.peak, known)) for each in MODULATION_TABLE}


class Amplitude:
    """The least A that explains the steps so far. `db` is -inf while none shows a lowered level."""

    def __init__(self) -> None:
        self.db = -math.inf
        self._costs = np.zeros(len(_AMPLITUDES_DB))

    def learn(
        self, before_db: float, after_db: float, steps_db: np.ndarray, moving: np.ndarray
    ) -> None:
        """c went from `before_db` to `after_db`, and these users' powers took these steps."""
        if not moving.all():
            steps_db, moving = steps_db[~moving], moving[~moving]
        variance = _STILL_DB**2 + (steps_db.var() + moving.any() * _MOVING_DB**2) / len(steps_db)
        expected_db = np.minimum(_AMPLITUDES_DB, after_db) - np.minimum(_AMPLITUDES_DB, before_db)
        costs = (np.median(steps_db) - expected_db) ** 2 / variance
        # A step that no amplitude explains was the channel's, or the operator's.
        if costs.min() > _MOST_COST:
            return
        self._costs = _FADE * self._costs + np.minimum(costs - costs.min(), _MOST_COST)
        excess = self._costs - self._costs.min()
        is_lowered = excess[0] > (_PROOF if self.db == -math.inf else 1)
        self.db = float(_AMPLITUDES_DB[np.argmax(excess <= 1)]) if is_lowered else -math.inf
