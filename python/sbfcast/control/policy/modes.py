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
# These need version 2 of the header. bench/link/mode_ladder.py measures them with a receiver that
# knows the channel, so what a real one loses comes on top.
LDPC_MODES = (
    Mode("qpsk", "ldpc-1/5", -3.85),
    Mode("qpsk", "ldpc-1/4", -2.73),
    Mode("qpsk", "ldpc-1/3", -1.35),
    Mode("qpsk", "ldpc-2/5", -0.26),
    Mode("qpsk", "ldpc-4/9", 0.33),
    Mode("qpsk", "ldpc-1/2", 1.01),
    Mode("qpsk", "ldpc-5/9", 1.72),
    Mode("qpsk", "ldpc-5/8", 2.59),
    Mode("qpsk", "ldpc-7/10", 3.50),
    Mode("qpsk", "ldpc-7/9", 4.44),
    Mode("16qam", "ldpc-4/9", 5.35),
    Mode("16qam", "ldpc-1/2", 6.26),
    Mode("16qam", "ldpc-5/9", 7.05),
    Mode("16qam", "ldpc-5/8", 8.17),
    Mode("16qam", "ldpc-7/10", 9.37),
    Mode("16qam", "ldpc-3/4", 10.12),
    Mode("64nuc", "ldpc-5/9", 11.37),
    Mode("64nuc", "ldpc-3/5", 12.14),
    Mode("64nuc", "ldpc-5/8", 12.61),
    Mode("64nuc", "ldpc-2/3", 13.44),
    Mode("64nuc", "ldpc-7/10", 14.06),
    Mode("64nuc", "ldpc-11/15", 14.74),
    Mode("256nuc", "ldpc-3/5", 15.92),
    Mode("256nuc", "ldpc-5/8", 16.48),
    Mode("256nuc", "ldpc-2/3", 17.54),
    Mode("256nuc", "ldpc-7/10", 18.40),
    Mode("256nuc", "ldpc-11/15", 19.32),
    Mode("256nuc", "ldpc-3/4", 19.76),
    Mode("1024nuc", "ldpc-5/8", 20.55),
    Mode("1024nuc", "ldpc-2/3", 21.67),
    Mode("1024nuc", "ldpc-7/10", 22.65),
    Mode("1024nuc", "ldpc-11/15", 23.65),
    Mode("1024nuc", "ldpc-3/4", 24.19),
    Mode("1024nuc", "ldpc-7/9", 25.16),
    Mode("1024nuc", "ldpc-4/5", 26.03),
)


def mode_named(modulation: str, fec: str) -> Mode:
    """A mode that is not in the table takes its threshold from its neighbours in rate."""
    for mode in MODES + LDPC_MODES:
        if (mode.modulation, mode.fec) == (modulation, fec):
            return mode
    rates, thresholds_db = zip(*((mode.bits, mode.threshold_db) for mode in MODES), strict=True)
    threshold_db = float(np.interp(Mode(modulation, fec, 0).bits, rates, thresholds_db))
    return Mode(modulation, fec, threshold_db + _CONVOLUTIONAL_DB * (fec == "cc"))


# What a transmitter sends unless it is told otherwise.
DEFAULT_MODE = mode_named("qpsk", "ctc-1/3")
