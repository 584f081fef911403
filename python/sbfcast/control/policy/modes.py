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
    Mode("qpsk", "ldpc-1/5", -3.81),
    Mode("qpsk", "ldpc-1/4", -2.71),
    Mode("qpsk", "ldpc-1/3", -1.33),
    Mode("qpsk", "ldpc-2/5", -0.27),
    Mode("qpsk", "ldpc-4/9", 0.34),
    Mode("qpsk", "ldpc-1/2", 1.02),
    Mode("qpsk", "ldpc-5/9", 1.72),
    Mode("qpsk", "ldpc-5/8", 2.62),
    Mode("qpsk", "ldpc-7/10", 3.53),
    Mode("qpsk", "ldpc-7/9", 4.46),
    Mode("16qam", "ldpc-4/9", 5.35),
    Mode("16qam", "ldpc-1/2", 6.25),
    Mode("16qam", "ldpc-5/9", 7.03),
    Mode("16qam", "ldpc-3/5", 7.77),
    Mode("16qam", "ldpc-5/8", 8.19),
    Mode("16qam", "ldpc-2/3", 8.82),
    Mode("16qam", "ldpc-7/10", 9.38),
    Mode("16qam", "ldpc-3/4", 10.15),
    Mode("64nuc", "ldpc-5/9", 11.31),
    Mode("64nuc", "ldpc-3/5", 12.12),
    Mode("64nuc", "ldpc-5/8", 12.63),
    Mode("64nuc", "ldpc-2/3", 13.39),
    Mode("64nuc", "ldpc-7/10", 14.05),
    Mode("64nuc", "ldpc-11/15", 14.72),
    Mode("64nuc", "ldpc-3/4", 15.08),
    Mode("256nuc", "ldpc-3/5", 15.92),
    Mode("256nuc", "ldpc-5/8", 16.53),
    Mode("256nuc", "ldpc-2/3", 17.53),
    Mode("256nuc", "ldpc-7/10", 18.43),
    Mode("256nuc", "ldpc-11/15", 19.34),
    Mode("256nuc", "ldpc-3/4", 19.80),
    Mode("1024nuc", "ldpc-5/8", 20.53),
    Mode("1024nuc", "ldpc-2/3", 21.66),
    Mode("1024nuc", "ldpc-7/10", 22.64),
    Mode("1024nuc", "ldpc-11/15", 23.68),
    Mode("1024nuc", "ldpc-3/4", 24.20),
    Mode("1024nuc", "ldpc-7/9", 25.14),
    Mode("1024nuc", "ldpc-4/5", 26.07),
)
# Each needs a little more than its neighbours above. But where the SNR varies within a codeword,
# their constellations are full at its peaks, and a denser one under a lower code rate needs less.
FADING_MODES = (
    Mode("16qam", "ldpc-1/3", 3.40),
    Mode("16qam", "ldpc-2/5", 4.60),
    Mode("64nuc", "ldpc-4/9", 9.21),
    Mode("64nuc", "ldpc-1/2", 10.27),
    Mode("256nuc", "ldpc-1/2", 13.60),
    Mode("256nuc", "ldpc-5/9", 14.84),
    Mode("1024nuc", "ldpc-1/2", 17.03),
    Mode("1024nuc", "ldpc-5/9", 18.55),
    Mode("1024nuc", "ldpc-3/5", 19.79),
)
# For a group that knows LDPC. The turbo code's slowest stays, so that the same users are served.
FINE_MODES = (MODES[0], *sorted(LDPC_MODES + FADING_MODES, key=lambda mode: mode.bits))


def mode_named(modulation: str, fec: str) -> Mode:
    """A mode that is not in the table takes its threshold from its neighbours in rate."""
    for mode in MODES + FINE_MODES:
        if (mode.modulation, mode.fec) == (modulation, fec):
            return mode
    known = LDPC_MODES if CODES_BY_NAME[fec].family == "ldpc" else MODES
    rates, thresholds_db = zip(*((mode.bits, mode.threshold_db) for mode in known), strict=True)
    threshold_db = float(np.interp(Mode(modulation, fec, 0).bits, rates, thresholds_db))
    return Mode(modulation, fec, threshold_db + _CONVOLUTIONAL_DB * (fec == "cc"))


# What a transmitter sends unless it is told otherwise.
DEFAULT_MODE = mode_named("qpsk", "ctc-1/3")
