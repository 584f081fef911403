# SPDX-License-Identifier: GPL-3.0-or-later
"""The names of the transmit schemes, modulations and codes."""

SCHEMES = (
    "beamforming",
    "alamouti",
    "sbf-gaussian",
    "sbf-elliptic",
    "sbf-bingham",
    "sbf-alamouti-gaussian",
    "sbf-alamouti-elliptic",
    "sbf-alamouti-bingham",
    "sbf-alamouti-orthogonal",
    "open-loop",
)
BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}
CODES = ("ctc-1/3", "ctc-1/2", "ctc-2/3", "ctc-3/4", "cc")
MAX_ANTENNAS = 64
MAX_SEED = 2**32 - 1
