# SPDX-License-Identifier: GPL-3.0-or-later
"""The one table of schemes, modulations, codes and the format's constants.

The build turns it into the C++ header `tables.h` (see cmake/tables.py), and the GRC definitions are
tested against it. A row's place in its table is its number on the air, so new rows go last.
"""

import math
from typing import NamedTuple


class Scheme(NamedTuple):
    """A law of a in w = F a. `draw` names its kernel in lib/beam/weights.cc."""

    name: str
    draw: str
    alamouti: bool

    @property
    def beams(self) -> int:
        """The columns of a."""
        return 2 if self.alamouti else 1


class Modulation(NamedTuple):
    """`peak` is the magnitude of the largest symbol, at a mean power of 1."""

    name: str
    bits: int
    peak: float


class Code(NamedTuple):
    """A code of the rate numerator / denominator. `family` names its codec in lib/fec/codec.cc.

    It loses 1% of its packets where a coded bit carries `gap` bits more than the rate.
    """

    name: str
    family: str
    numerator: int
    denominator: int
    gap: float
    tail_bits: int = 0

    @property
    def rate(self) -> float:
        return self.numerator / self.denominator

    def coded_bits(self, info_bits: int) -> int:
        return info_bits * self.denominator // self.numerator + self.tail_bits


OPEN_LOOP = "open-loop"
CODEBOOK = "sbf-alamouti-codebook"
SCHEME_TABLE = (
    Scheme("beamforming", "fixed", False),
    Scheme("alamouti", "fixed", True),
    Scheme("sbf-gaussian", "gaussian", False),
    Scheme("sbf-elliptic", "elliptic", False),
    Scheme("sbf-bingham", "bingham", False),
    Scheme("sbf-alamouti-gaussian", "gaussian", True),
    Scheme("sbf-alamouti-elliptic", "elliptic", True),
    Scheme("sbf-alamouti-bingham", "bingham", True),
    Scheme("sbf-alamouti-orthogonal", "orthogonal", True),
    Scheme(OPEN_LOOP, "orthogonal", True),
    Scheme(CODEBOOK, "codebook", True),
)
# A square constellation of L levels an axis has the peak power 3 (L - 1) / (L + 1).
MODULATION_TABLE = (
    Modulation("bpsk", 1, 1.0),
    Modulation("qpsk", 2, 1.0),
    Modulation("16qam", 4, math.ceil(1e4 * math.sqrt(9 / 5)) / 1e4),
    Modulation("64qam", 6, math.ceil(1e4 * math.sqrt(21 / 9)) / 1e4),
)
CODE_TABLE = (
    Code("ctc-1/3", "turbo", 1, 3, 0.1),
    Code("ctc-1/2", "turbo", 1, 2, 0.1),
    Code("ctc-2/3", "turbo", 2, 3, 0.1),
    Code("ctc-3/4", "turbo", 3, 4, 0.1),
    Code("cc", "convolutional", 1, 2, 0.28, tail_bits=12),
    Code("external", "external", 1, 1, 0.0),  # the user's own code, whose length counts in bits
)

# Each number from here on is in C++ too: MAX_ANTENNAS as kMaxAntennas, and so on.
MAX_ANTENNAS = 64
MAX_RANK = 64
MAX_SEED = 2**32 - 1

CODEWORD_BYTES = 120
CODEWORD_BITS = 8 * CODEWORD_BYTES
MAX_PAYLOAD = 2048  # bytes in a packet
PACKET_OVERHEAD = 4 + 2 + 4  # bytes of sequence number, length and CRC
# A stream's packets fill two codewords: 4% overhead, and a bad codeword costs little.
STREAM_PAYLOAD = 2 * CODEWORD_BYTES - PACKET_OVERHEAD

ROLL_OFF = 0.35  # of the single carrier's root-raised-cosine pulse

SCHEMES = tuple(scheme.name for scheme in SCHEME_TABLE)
LAWS = {scheme.name: scheme for scheme in SCHEME_TABLE}
BITS_PER_SYMBOL = {modulation.name: modulation.bits for modulation in MODULATION_TABLE}
CODES_BY_NAME = {code.name: code for code in CODE_TABLE if code.family != "external"}
CODES = tuple(CODES_BY_NAME)
