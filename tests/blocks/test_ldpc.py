# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC code against an independent encoder, and its coder objects in the stock FEC blocks."""

from fractions import Fraction

import numpy as np
import pytest
from gnuradio import fec, sbfcast
from gnuradio.sbfcast.control.policy.modes import LDPC_MODES
from gnuradio.sbfcast.native import native
from gnuradio.sbfcast.schemes import BITS_PER_SYMBOL, CODES_BY_NAME
from hypothesis import given
from hypothesis import strategies as st

from tests.support import frame_oracle
from tests.support.coder_runs import messages, random_bits, received, same, stream
from tests.support.ldpc_words import noisy_words, word_loss

CODES = [code for code in CODES_BY_NAME.values() if code.family == "ldpc"]
# The largest lifting size of each of the standard's eight sets.
LIFTINGS = (256, 384, 320, 224, 288, 352, 208, 240)


def coder(info_bits, coded_bits, width=1, iterations=25):
    return native.LdpcCoder(info_bits, coded_bits, width, iterations, True)


@pytest.mark.parametrize("lifting", LIFTINGS)
@pytest.mark.parametrize(("columns", "sent"), [(22, 70), (10, 55)], ids=["graph 1", "graph 2"])
def test_every_entry_of_both_graphs_agrees_with_py3gpp(lifting, columns, sent):
    """More is sent than the circular buffer holds, so every row counts and some bits repeat."""
    bits = random_bits(columns * lifting - 24)
    coded = coder(len(bits), sent * lifting).encode(bits[None])[0]
    assert np.array_equal(coded, frame_oracle.ldpc(bits, sent * lifting))


@pytest.mark.parametrize("name", ["QPSK", "16QAM", "64QAM", "256QAM"])
def test_the_bit_interleaver_is_the_standards(name):
    import py3gpp

    width, bits = BITS_PER_SYMBOL[name.lower()], random_bits(8448)
    word = py3gpp.nrLDPCEncode(bits[:, None].astype(int), 1, algo="thangaraj")
    # The standard's symbols take I and Q in turn, and ours all of I first.
    theirs = py3gpp.nrRateMatchLDPC(word, 12672, 0, name, 1).reshape(-1, width // 2, 2)
    ours = coder(8448, 12672, width).encode(bits[None])[0]
    assert np.array_equal(ours, theirs.swapaxes(1, 2).ravel())


@given(
    st.sampled_from(CODES),
    st.integers(40, 3840) | st.integers(40, 300),
    st.sampled_from([1, 2, 4, 6, 8, 10]),
)
def test_a_clean_word_of_any_size_comes_back(code, size, width):
    bits = random_bits(size)[None]
    both = coder(size, code.coded_bits(size, width), width)
    assert np.array_equal(both.decode(2.0 * both.encode(bits) - 1), bits)


@pytest.mark.parametrize("mode", [*LDPC_MODES[::9], LDPC_MODES[-1]], ids=str)
def test_a_modes_threshold_is_right_to_a_few_tenths_of_a_decibel(mode):
    assert word_loss(mode.modulation, mode.fec, mode.threshold_db + 0.1, 200) <= 0.01
    assert word_loss(mode.modulation, mode.fec, mode.threshold_db - 0.25, 200) > 0.05


def test_a_strong_wrong_llr_is_outvoted():
    """Each batch has a word that kept one wrong bit while an LLR could outweigh a message."""
    for seed in (1048, 1054, 1113):
        both, bits, llrs = noisy_words("256nuc", "ldpc-3/4", 20.16, 100, seed=seed)
        assert np.array_equal(both.decode(llrs), bits)


def test_the_ladder_rises_in_small_steps_to_8_bits():
    steps_db = np.diff([mode.threshold_db for mode in LDPC_MODES])
    assert steps_db.min() > 0.3 and steps_db.max() < 1.4
    assert np.all(np.diff([mode.bits for mode in LDPC_MODES]) > 0) and LDPC_MODES[-1].bits == 8


def test_every_simd_level_gives_the_same_bits_even_where_it_fails(simd_levels):
    both, bits, llrs = noisy_words("64nuc", "ldpc-2/3", 13.2, 8, size=4500)
    first, *others = (both.decode(llrs) for _ in simd_levels)
    assert 0 < (first != bits).any(axis=1).sum() < len(bits)
    assert all(np.array_equal(first, other) for other in others)


def test_no_simd_level_stops_early_on_a_few_wrong_bits(simd_levels):
    """Only a word's last errors can lie in a part of the checks, so this takes many words."""
    both, bits, llrs = noisy_words("256nuc", "ldpc-3/4", 20.6, 500)
    for _ in simd_levels:
        if native.simd_level() != "portable":
            assert np.array_equal(both.decode(llrs), bits)


@pytest.mark.parametrize("scale", [1e-20, 0.03, 700, 1e20])
def test_the_scale_of_the_llrs_does_not_matter_nor_a_few_wild_ones(scale):
    both, bits, llrs = noisy_words("qpsk", "ldpc-1/2", 1.6, 20)
    llrs *= np.float32(scale)
    llrs[:, 5::997] = np.nan
    llrs[:, 100::4001] = np.inf
    assert np.array_equal(both.decode(llrs), bits)


@pytest.mark.parametrize("rate", ["1/5", "1/2", "7/10", "5/6"])
def test_streaming_blocks_carry_standard_codewords(rate):
    bits = random_bits(3780)
    word = frame_oracle.ldpc(bits, 3780 // Fraction(rate))
    encoder = fec.extended_encoder(sbfcast.ldpc_encoder.make(3780, rate), None, "11")
    assert np.array_equal(stream(encoder, [bits] * 3), np.tile(word, 3))
    decoder = fec.extended_decoder(sbfcast.ldpc_decoder.make(3780, rate), None)
    assert np.array_equal(stream(decoder, [received(word)] * 3), np.tile(bits, 3))


@pytest.mark.parametrize("rate", ["1/3", "7/10", "11/15"])
def test_tagged_and_async_packets_of_other_lengths_come_back(rate):
    packets = [random_bits(77 * n) for n in (3, 13, 14, 90, 3)]
    encoder = fec.extended_tagged_encoder(sbfcast.ldpc_encoder.make(1000, rate), "11", "length")
    coded = stream(encoder, packets, tagged=True)
    assert list(map(len, coded)) == [len(packet) / Fraction(rate) for packet in packets]
    llrs = list(map(received, coded))
    decoder = fec.extended_tagged_decoder(
        sbfcast.ldpc_decoder.make(1000, rate), lentagname="length"
    )
    assert same(stream(decoder, llrs, tagged=True), packets)
    decoder = fec.async_decoder(sbfcast.ldpc_decoder.make(1000, rate), False, False)
    assert same(messages(decoder, llrs), packets)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [((8449, "1/2"), "80 to 8448"), ((3841, "1/4"), "80 to 3840"), ((960, "8/9"), "1/5, 1/4")],
)
def test_bad_codes_are_refused(arguments, remedy):
    for make in (sbfcast.ldpc_encoder.make, sbfcast.ldpc_decoder.make):
        with pytest.raises(sbfcast.InputError, match=remedy):
            make(*arguments)
