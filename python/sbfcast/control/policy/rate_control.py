# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing modulation and code rate from the users' SNRs."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...design import Design
from ...design.codebook import estimation_loss_db
from ...schemes import BITS_PER_SYMBOL, CODES_BY_NAME


class Mode(NamedTuple):
    """A modulation and code, with the SNR at which the real link delivers 99% of its packets.

    `steady_db` is for a constant gain. Stochastic weights add fading, which by the rate formulas
    costs some loss in dB; this code pays `fading_cost` times that. Both come from
    bench/link/rate_thresholds.py.
    """

    modulation: str
    fec: str
    steady_db: float
    fading_cost: float

    @property
    def bits(self) -> float:
        """Data bits in each symbol."""
        return BITS_PER_SYMBOL[self.modulation] * CODES_BY_NAME[self.fec].rate


# Slowest first.
MODES = (
    Mode("bpsk", "ctc-1/3", -3.7, 1.9),
    Mode("bpsk", "ctc-1/2", -1.6, 2.6),
    Mode("qpsk", "ctc-1/3", -0.7, 1.3),
    Mode("qpsk", "ctc-1/2", 1.5, 1.7),
    Mode("qpsk", "ctc-2/3", 3.7, 2.2),
    Mode("qpsk", "ctc-3/4", 4.7, 2.6),
    Mode("16qam", "ctc-1/2", 7.0, 1.3),
    Mode("16qam", "ctc-2/3", 9.7, 1.6),
    Mode("16qam", "ctc-3/4", 11.1, 1.8),
    Mode("64qam", "ctc-2/3", 15.0, 1.6),
    Mode("64qam", "ctc-3/4", 16.7, 1.6),
)
# A step up needs this much to spare, so that noise in the reports does not flip the mode.
HYSTERESIS_DB = 0.5
# The convolutional code needs about this much more than the turbo code of its rate.
_CONVOLUTIONAL_DB = 3.0
# For each modulation, the dB by which the transmitter's level changes: here it never does.
FULL_LEVELS: Mapping[str, float] = dict.fromkeys(BITS_PER_SYMBOL, 0.0)


def mode_named(modulation: str, fec: str) -> Mode:
    """A mode that is not in the table is given the figures of its neighbours in rate."""
    if fec == "cc":
        turbo = mode_named(modulation, "ctc-1/2")
        return turbo._replace(steady_db=turbo.steady_db + _CONVOLUTIONAL_DB)
    bits = Mode(modulation, fec, 0, 0).bits
    rates, steady_db, costs = zip(*((each.bits, *each[2:]) for each in MODES), strict=True)
    figures = (float(np.interp(bits, rates, column)) for column in (steady_db, costs))
    return Mode(modulation, fec, *figures)


def receiver_loss_db(design: Design) -> float:
    """What estimating g costs, once in each band."""
    return design.bands * estimation_loss_db(design.factor.shape[-1] / 2)


def spare_db(mode: Mode, mean_db: np.ndarray, fading_loss_db: np.ndarray) -> float:
    """How far the worst user is above this mode's threshold."""
    return float(np.min(mean_db - mode.fading_cost * fading_loss_db)) - mode.steady_db


def choose_mode(
    mean_db: np.ndarray,
    fading_loss_db: np.ndarray,
    margin_db: float,
    current: Mode | None,
    levels_db: Mapping[str, float] = FULL_LEVELS,
) -> Mode:
    """The fastest mode that every user decodes with the margin, or else the slowest."""
    held = MODES.index(current) if current else len(MODES)
    for index in range(len(MODES) - 1, 0, -1):
        needed = margin_db + (HYSTERESIS_DB if index > held else 0)
        mode = MODES[index]
        if spare_db(mode, mean_db + levels_db[mode.modulation], fading_loss_db) >= needed:
            return mode
    return MODES[0]
