# SPDX-License-Identifier: GPL-3.0-or-later
"""The modes that rate control chooses from. A new mode needs only its row."""

from typing import NamedTuple

import numpy as np

from ...schemes import BITS_PER_SYMBOL, CODES_BY_NAME

# The convolutional code needs about this much more than the turbo code of its rate.
_CONVOLUTIONAL_DB = 3.0
# The share of packets that is lost at a mode's threshold.
THRESHOLD_LOSS = 0.01


class Mode(NamedTuple):
    """A modulation and code, and the constant SNR at which 99% of its packets arrive."""

    modulation: str
    fec: str
    threshold_db: float

    @property
    def bits(self) -> float:
        """Data bits in each symbol."""
        return BITS_PER_SYMBOL[self.modulation] * CODES_BY_NAME[self.fec].rate


# Slowest first. bench/link/rate_thresholds.py measures them on the real link.
MODES = (
    Mode("bpsk", "ctc-1/3", -3.7),
    Mode("bpsk", "ctc-1/2", -1.6),
    Mode("qpsk", "ctc-1/3", -0.7),
    Mode("qpsk", "ctc-1/2", 1.5),
    Mode("qpsk", "ctc-2/3", 3.7),
    Mode("qpsk", "ctc-3/4", 4.7),
    Mode("16qam", "ctc-1/2", 7.0),
    Mode("16qam", "ctc-2/3", 9.7),
    Mode("16qam", "ctc-3/4", 11.1),
    Mode("64qam", "ctc-2/3", 15.0),
    Mode("64qam", "ctc-3/4", 16.7),
)


def mode_named(modulation: str, fec: str) -> Mode:
    """A mode that is not in the table takes its threshold from its neighbours in rate."""
    for mode in MODES:
        if (mode.modulation, mode.fec) == (modulation, fec):
            return mode
    rates, thresholds_db = zip(*((mode.bits, mode.threshold_db) for mode in MODES), strict=True)
    threshold_db = float(np.interp(Mode(modulation, fec, 0).bits, rates, thresholds_db))
    return Mode(modulation, fec, threshold_db + _CONVOLUTIONAL_DB * (fec == "cc"))


# What a transmitter sends unless it is told otherwise.
DEFAULT_MODE = mode_named("qpsk", "ctc-1/3")
