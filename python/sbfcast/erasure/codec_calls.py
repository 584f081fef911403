# SPDX-License-Identifier: GPL-3.0-or-later
"""The calls to `raptorq`. Run as a script, it makes them for the process that started it."""

import pickle
import sys
from importlib import import_module

# The package's packets open with the RFC's payload id: a block number, and 24 bits of symbol
# number, of which we use 16.
_ID_BYTES, _ID_START = 4, bytes(2)


def encode(block: bytes, size: int, numbers: range) -> list[bytes]:
    encoder = import_module("raptorq").Encoder.with_defaults(block, size)
    packets = encoder.get_encoded_packets(numbers.stop - len(block) // size)
    return [packet[_ID_BYTES:] for packet in packets[numbers.start :]]


def decode(records: list[bytes], symbols: int, size: int) -> bytes | None:
    take = import_module("raptorq").Decoder.with_defaults(symbols * size, size).decode
    try:
        for record in records:
            if block := take(_ID_START + record):
                return bytes(block)
    except BaseException as error:
        # No well-formed packet is known to cause one, but a Rust panic is no Exception.
        if type(error).__name__ != "PanicException":
            raise
    return None


if __name__ == "__main__":
    sys.path[:] = sys.argv[1:]
    # The end of the input ends it, by an error that nobody is shown.
    while True:
        name, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(globals()[name](*arguments), sys.stdout.buffer)
        sys.stdout.buffer.flush()
