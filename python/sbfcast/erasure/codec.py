# SPDX-License-Identifier: GPL-3.0-or-later
"""RaptorQ (RFC 6330) on one source block, by the `raptorq` package.

Symbols are numbered as in the RFC: the K source symbols first, and repair symbols from K on.
The format's limits keep the package to one source block and one sub-block.
"""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

from ..install_errors import explaining_imports

# The package's packets open with the RFC's payload id: a block number, and 24 bits of symbol
# number. Our symbol numbers have 16 bits.
_ID_BYTES, _ID_START = 4, bytes(2)
NUMBER_BYTES = 2


def library() -> Any:
    """Loaded on first use, so that plain transmissions do not need it."""
    with explaining_imports():
        return import_module("raptorq")


def encode(block: bytes, size: int, numbers: range) -> list[bytes]:
    """The repair symbols with these numbers. The package also makes all that come before them."""
    encoder = library().Encoder.with_defaults(block, size)
    packets = encoder.get_encoded_packets(numbers.stop - len(block) // size)
    return [packet[_ID_BYTES:] for packet in packets[numbers.start :]]


def decode(records: Iterable[bytes], symbols: int, size: int) -> bytes | None:
    """The block, or None if more are needed. A record is a symbol's number, then the symbol."""
    take = library().Decoder.with_defaults(symbols * size, size).decode
    try:
        for record in records:
            if block := take(_ID_START + record):
                return bytes(block)
    except BaseException as error:
        # No well-formed packet is known to cause one, but a Rust panic is no Exception.
        if type(error).__name__ != "PanicException":
            raise
    return None
