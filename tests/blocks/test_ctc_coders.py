# SPDX-License-Identifier: GPL-3.0-or-later
"""The turbo coder objects in the stock FEC blocks."""

import json
from fractions import Fraction

import numpy as np
import pytest
from gnuradio import fec, sbfcast

from tests.support.coder_runs import messages, random_bits, received, same, stream
from tests.support.paths import GOLDEN

VECTORS = json.loads((GOLDEN / "ctc-vectors.json").read_text())
RATES = ["1/3", "1/2", "2/3", "3/4"]


def unpack(text):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8))


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["info_bits"])
@pytest.mark.parametrize("rate", RATES)
def test_streaming_blocks_match_the_vectors(vector, rate):
    size, bits = vector["info_bits"], unpack(vector["info"])
    word = unpack(vector["coded"])[: int(size / Fraction(rate))]
    encoder = fec.extended_encoder(sbfcast.ctc_encoder.make(size, rate), None, "11")
    assert np.array_equal(stream(encoder, [bits] * 5), np.tile(word, 5))
    decoder = fec.extended_decoder(sbfcast.ctc_decoder.make(size, rate, 10), None)
    assert np.array_equal(stream(decoder, [received(word)] * 5), np.tile(bits, 5))


@pytest.mark.parametrize("threads", ["capillary", "ordinary"])
def test_threaded_blocks(threads):
    bits = random_bits(16 * 960)
    encoders = [sbfcast.ctc_encoder.make(960, "1/2") for _ in range(4)]
    decoders = [sbfcast.ctc_decoder.make(960, "1/2", 8, True) for _ in range(4)]
    coded = stream(fec.extended_encoder(encoders, threads, "11"), [bits])
    assert np.array_equal(stream(fec.extended_decoder(decoders, threads), [received(coded)]), bits)


@pytest.mark.parametrize("size", [48, 960, 4800])
@pytest.mark.parametrize("rate", RATES)
def test_tagged_packets_of_any_length_come_back(size, rate):
    lengths = [size, 1, 8, 47, 480, 961, 962, 1000, 2880, 4799, size]
    packets = [random_bits(length) for length in lengths]
    encoder = fec.extended_tagged_encoder(sbfcast.ctc_encoder.make(size, rate), "11", "length")
    coded = stream(encoder, packets, tagged=True)
    assert list(map(len, coded)) == [length // Fraction(rate) for length in lengths]
    coder = sbfcast.ctc_decoder.make(size, rate, 10)
    decoder = fec.extended_tagged_decoder(coder, lentagname="length")
    assert same(stream(decoder, list(map(received, coded)), tagged=True), packets)


def test_packets_of_a_block_size_or_of_whole_blocks_are_standard_codewords():
    small, large = (next(v for v in VECTORS if v["info_bits"] == size) for size in (288, 960))
    encoder = fec.extended_tagged_encoder(sbfcast.ctc_encoder.make(960, "1/3"), "11", "length")
    coded = stream(encoder, [unpack(small["info"]), unpack(large["info"] * 3)], tagged=True)
    assert same(coded, [unpack(small["coded"]), unpack(large["coded"] * 3)])


def test_shortened_words_keep_their_format():
    golden = json.loads((GOLDEN / "ctc-shortened.json").read_text())
    encoder = fec.async_encoder(sbfcast.ctc_encoder.make(golden["info_bits"], golden["rate"]))
    assert same(messages(encoder, [unpack(golden["info"])]), [unpack(golden["coded"])])


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("rate", RATES)
def test_async_packets_come_back_up_to_the_mtu(rate, packed):
    packets = [random_bits(length) for length in (960, 48, 1008, 1920, 12000, 960)]
    if packed:
        packets = list(map(np.packbits, packets))
    encoder = fec.async_encoder(sbfcast.ctc_encoder.make(960, rate), packed, False, False)
    coded = messages(encoder, packets)
    llrs = [received(np.unpackbits(word) if packed else word) for word in coded]
    decoder = fec.async_decoder(sbfcast.ctc_decoder.make(960, rate, 10), packed, False)
    assert same(messages(decoder, llrs), packets)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ((1000, "1/3"), "choose from 48 72"),
        ((-48, "1/3"), "whole number"),
        ((2**40, "1/3"), "whole number"),
        ((float("nan"), "1/3"), "whole number"),
        (("960", "1/3"), "whole number"),
        ((960, "5/6"), "choose from 1/3"),
        ((960, 0.5), "choose from 1/3"),
    ],
)
def test_bad_codes_are_refused(arguments, remedy):
    for coder in (sbfcast.ctc_encoder, sbfcast.ctc_decoder):
        with pytest.raises(sbfcast.InputError, match=remedy):
            coder.make(*arguments)


@pytest.mark.parametrize("iterations", [0, -1, 2.5, 10**6])
def test_bad_iterations_are_refused(iterations):
    with pytest.raises(sbfcast.InputError, match="iterations"):
        sbfcast.ctc_decoder.make(960, "1/3", iterations)
