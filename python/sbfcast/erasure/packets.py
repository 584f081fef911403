# SPDX-License-Identifier: GPL-3.0-or-later
"""The header of each coded packet, and the format's limits. See docs/air-format.md."""

import struct
from dataclasses import dataclass

from .. import inputs
from ..errors import InputError

VERSION = 1
# The first byte: the version in its high half, and what the packet carries in its low half.
FILE, FOLDER, STREAM = (VERSION << 4 | kind for kind in (1, 2, 3))

# kind, run, object id, blocks, source symbols in each, block, symbol number
OBJECT_HEADER = struct.Struct(">BBIHHHH")
# kind, symbol bytes / 8, delay in steps, stream id, first datagram, source symbols, symbol number
STREAM_HEADER = struct.Struct(">BBB3sIHH")
HEADER_BYTES = OBJECT_HEADER.size

# Fills three of the link's codewords. The header then costs 2.7% over plain packets, where with
# two codewords it would cost 6.5%.
PACKET_BYTES = 350
MIN_PACKET_BYTES, MAX_PACKET_BYTES = 62, 2048
# The codec's symbol alignment, Al in RFC 6330.
ALIGNMENT = 8

# The codec slows as blocks grow, and one of this size takes it under 0.1 s.
_MAX_BLOCK_SYMBOLS, _MAX_BLOCK_BYTES = 8192, 4 << 20
MAX_BLOCKS = 8192
# K + n symbols fail to decode once in 256^(n + 1), so more than this many point to false ones.
SPARE_SYMBOLS = 8


def symbol_bytes(packet_bytes: int) -> int:
    """The largest symbol that fits in a packet of this size."""
    size = inputs.whole_number("the packet size", packet_bytes, MIN_PACKET_BYTES, MAX_PACKET_BYTES)
    return (size - HEADER_BYTES) // ALIGNMENT * ALIGNMENT


def is_symbol_size(size: int) -> bool:
    return MIN_PACKET_BYTES <= HEADER_BYTES + size <= MAX_PACKET_BYTES and not size % ALIGNMENT


def most_symbols(size: int) -> int:
    """How many source symbols of this size a block may have."""
    return min(_MAX_BLOCK_SYMBOLS, _MAX_BLOCK_BYTES // size)


@dataclass(frozen=True)
class Layout:
    """An object as Z `blocks`, each of K source `symbols`, each of T bytes (`size`)."""

    blocks: int
    symbols: int
    size: int

    @classmethod
    def for_length(cls, length: int, size: int) -> "Layout":
        """The fewest blocks, since a packet helps only its own."""
        symbols = -(-length // size)
        blocks = -(-symbols // most_symbols(size))
        if blocks > MAX_BLOCKS:
            limit = MAX_BLOCKS * most_symbols(size) * size
            raise InputError(
                f"{length / 1e9:.1f} GB is over the {limit / 1e9:.1f} GB that one transmission "
                "holds; send it in parts"
            )
        return cls(blocks, -(-symbols // blocks), size)

    def is_valid(self) -> bool:
        return (
            is_symbol_size(self.size)
            and 1 <= self.blocks <= MAX_BLOCKS
            and 1 <= self.symbols <= most_symbols(self.size)
        )

    @property
    def packets(self) -> int:
        """The source packets, which is the fewest that can give the object."""
        return self.blocks * self.symbols

    @property
    def block_bytes(self) -> int:
        return self.symbols * self.size
