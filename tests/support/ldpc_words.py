# SPDX-License-Identifier: GPL-3.0-or-later
"""LDPC codewords through white noise, to a receiver that knows the SNR."""

import numpy as np
from gnuradio.sbfcast.native import native
from gnuradio.sbfcast.schemes import BITS_PER_SYMBOL, CODES_BY_NAME, LDPC_ITERATIONS

BATCH = 50


def noisy_words(modulation, fec, snr_db, count, size=None, seed=1):
    """The coder, the information bits and their codewords' LLRs. `snr_db` is Es/N0."""
    rng, width, code = np.random.default_rng(seed), BITS_PER_SYMBOL[modulation], CODES_BY_NAME[fec]
    size = size or code.word_bits
    coder = native.LdpcCoder(size, code.coded_bits(size, width), width, LDPC_ITERATIONS, True)
    bits = rng.integers(2, size=(count, size), dtype=np.uint8)
    symbols = native.map_bits(coder.encode(bits).ravel(), modulation)
    snr = np.float32(10 ** (snr_db / 10))
    symbols += (
        rng.standard_normal(2 * len(symbols), np.float32).view(np.complex64) / (2 * snr) ** 0.5
    )
    llrs = native.demap(symbols, np.full(len(symbols), snr), modulation)
    return coder, bits, llrs.reshape(count, -1)


def word_loss(modulation, fec, snr_db, words):
    """The share of the longest codewords that is lost. It stops early once that is clearly high."""
    lost = sent = 0
    while sent < words and lost < words // 25:
        coder, bits, llrs = noisy_words(modulation, fec, snr_db, BATCH, seed=sent)
        lost += np.count_nonzero((coder.decode(llrs) != bits).any(axis=1))
        sent += BATCH
    return lost / sent
