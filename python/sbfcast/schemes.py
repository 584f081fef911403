# SPDX-License-Identifier: GPL-3.0-or-later
"""The one table of schemes, modulations, codes and the format's constants.

The build turns it into the C++ header `tables.h` (see cmake/tables.py), and the GRC definitions are
tested against it. A row's place in its table is its number on the air, so new rows go last.
"""

import math
from collections.abc import Sequence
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
    """A constellation of mean power 1, whose largest symbol has the magnitude `peak`.

    `levels` are the positive ones of I, and but for BPSK of Q. `even` says they are evenly spaced.
    """

    name: str
    bits: int
    peak: float
    levels: tuple[float, ...]
    even: bool


def _square(name: str, steps: Sequence[int]) -> Modulation:
    """The constellation whose positive levels on each axis are in proportion to `steps`."""
    rms = math.sqrt(sum(step**2 for step in steps) / len(steps))
    peak = math.ceil(1e4 * steps[-1] / rms) / 1e4
    levels = tuple(step / rms / math.sqrt(2) for step in steps)
    return Modulation(name, 2 * len(steps).bit_length(), peak, levels, isinstance(steps, range))


class Code(NamedTuple):
    """A code of the rate numerator / denominator. `family` names its codec in lib/fec/codec.cc.

    It loses 1% of its packets where a coded bit carries `gap` bits more than the rate. A
    codeword holds up to `word_bits` bits. Packets share those longer than CODEWORD_BITS.
    """

    name: str
    family: str
    numerator: int
    denominator: int
    gap: float
    tail_bits: int = 0
    word_bits: int = 960

    @property
    def rate(self) -> float:
        return self.numerator / self.denominator

    def coded_bits(self, info_bits: int, bits_per_symbol: int = 1) -> int:
        """An LDPC codeword is rounded up to whole symbols."""
        if self.family == "ldpc":
            return bits_per_symbol * -(
                -info_bits * self.denominator // (self.numerator * bits_per_symbol)
            )
        return info_bits * self.denominator // self.numerator + self.tail_bits


def _ldpc(numerator: int, denominator: int) -> Code:
    """5G NR's code, which uses its smaller graph at rates of 1/4 and under."""
    longest = 3840 if 4 * numerator <= denominator else 8448
    return Code(f"ldpc-{numerator}/{denominator}", "ldpc", numerator, denominator, 0.05, 0, longest)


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
MODULATION_TABLE = (
    Modulation("bpsk", 1, 1.0, (1.0,), True),
    _square("qpsk", range(1, 2, 2)),
    _square("16qam", range(1, 4, 2)),
    _square("64qam", range(1, 8, 2)),
    _square("256qam", range(1, 16, 2)),
    _square("1024qam", range(1, 32, 2)),
    # Non-uniform constellations, from bench/link/constellations.py.
    _square("64nuc", (149, 370, 717, 1152)),
    _square("256nuc", (109, 129, 340, 394, 608, 755, 1005, 1323)),
    _square(
        "1024nuc", (58, 61, 178, 181, 297, 307, 417, 442, 552, 608, 717, 810, 931, 1064, 1225, 1425)
    ),
)
CODE_TABLE = (
    Code("ctc-1/3", "turbo", 1, 3, 0.1),
    Code("ctc-1/2", "turbo", 1, 2, 0.1),
    Code("ctc-2/3", "turbo", 2, 3, 0.1),
    Code("ctc-3/4", "turbo", 3, 4, 0.1),
    Code("cc", "convolutional", 1, 2, 0.28, tail_bits=12),
    Code("external", "external", 1, 1, 0.0),  # the user's own code, whose length counts in bits
    *(_ldpc(*rate) for rate in ((1, 5), (1, 4), (1, 3), (2, 5), (4, 9), (1, 2), (5, 9), (3, 5))),
    *(_ldpc(*rate) for rate in ((5, 8), (2, 3), (7, 10), (11, 15), (3, 4), (7, 9), (4, 5), (5, 6))),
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

# Twice as many would gain about 0.1 dB. Half a decibel over the threshold, a codeword takes 7 or 8.
LDPC_ITERATIONS = 25

ROLL_OFF = 0.35  # of the single carrier's root-raised-cosine pulse

SCHEMES = tuple(scheme.name for scheme in SCHEME_TABLE)
LAWS = {scheme.name: scheme for scheme in SCHEME_TABLE}
BITS_PER_SYMBOL = {modulation.name: modulation.bits for modulation in MODULATION_TABLE}
CODES_BY_NAME = {code.name: code for code in CODE_TABLE if code.family != "external"}
CODES = tuple(CODES_BY_NAME)
