# SPDX-License-Identifier: GPL-3.0-or-later
"""Large blocks are coded in another process, so that no thread of this one waits for them."""

import numpy as np
from gnuradio.sbfcast.erasure import codec, codec_calls

SYMBOLS, SIZE = 500, 64
BLOCK, NUMBERS = np.random.default_rng(0).bytes(SYMBOLS * SIZE), range(SYMBOLS, 2 * SYMBOLS + 5)


def test_a_large_block_never_meets_the_codec_in_this_process(monkeypatch):
    expected = codec_calls.encode(BLOCK, SIZE, NUMBERS)
    for name in ("encode", "decode"):
        monkeypatch.delattr(codec_calls, name)
    assert codec.encode(BLOCK, SIZE, NUMBERS) == expected
    records = (n.to_bytes(2, "big") + each for n, each in zip(NUMBERS, expected, strict=True))
    assert codec.decode(records, SYMBOLS, SIZE) == BLOCK


def test_the_work_goes_on_if_that_process_dies():
    expected, first = codec.encode(BLOCK, SIZE, NUMBERS), codec._worker._process
    first.kill()
    first.wait()
    assert codec.encode(BLOCK, SIZE, NUMBERS) == codec.encode(BLOCK, SIZE, NUMBERS) == expected
    assert codec._worker._process.poll() is None
