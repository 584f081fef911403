# SPDX-License-Identifier: GPL-3.0-or-later
"""Our RaptorQ library beside Debian's liblcrq: encoding speed, and whether their symbols agree.

Needs the package liblcrq-dev.
"""

import ctypes
import socket
import time

import numpy as np
from gnuradio.sbfcast.erasure import codec

SYMBOL_BYTES, REPAIR_SYMBOLS = 336, 20


def encode_with_lcrq(block: bytes, numbers: range) -> list[bytes]:
    lcrq = ctypes.CDLL("liblcrq.so")
    lcrq.rq_init.restype = ctypes.c_void_p
    length = ctypes.c_uint64(len(block))
    context = ctypes.c_void_p(lcrq.rq_init(length, ctypes.c_uint16(SYMBOL_BYTES)))
    lcrq.rq_encode(context, block, length)
    symbols, symbol = [], ctypes.create_string_buffer(SYMBOL_BYTES)
    for number in numbers:
        payload_id = ctypes.c_uint32(socket.htonl(number) >> 8)
        lcrq.rq_symbol(context, ctypes.byref(payload_id), symbol, 0)
        symbols.append(symbol.raw)
    lcrq.rq_free(context)
    return symbols


def main() -> None:
    print("source symbols  raptorq Mb/s  liblcrq Mb/s  same symbols")
    for count in (10, 100, 1000, 2000):
        block = np.random.default_rng(count).bytes(count * SYMBOL_BYTES)
        numbers = range(count, count + REPAIR_SYMBOLS)
        start = time.process_time()
        ours = codec.encode(block, SYMBOL_BYTES, numbers)
        middle = time.process_time()
        theirs = encode_with_lcrq(block, numbers)
        rates = 8e-6 * len(block) / np.array([middle - start, time.process_time() - middle])
        print(f"{count:14} {rates[0]:13.1f} {rates[1]:13.1f}  {ours == theirs}", flush=True)


if __name__ == "__main__":
    main()
