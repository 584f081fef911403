# SPDX-License-Identifier: GPL-3.0-or-later
"""The turbo coder objects in the stock FEC blocks."""

import json
import threading
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, fec, gr, sbfcast

from tests.support.paths import GOLDEN

VECTORS = json.loads((GOLDEN / "ctc-vectors.json").read_text())
RATES = ["1/3", "1/2", "2/3", "3/4"]


def unpack(text):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8))


def random_bits(count):
    return np.random.default_rng(count).integers(2, size=count, dtype=np.uint8)


def received(coded):
    """LLRs in which every 41st bit is wrong."""
    llrs = 2 * np.asarray(coded, np.float32) - 1
    llrs[20::41] *= -0.5
    return llrs


def stream(block, packets, tagged=False):
    """Run `block` over the packets, and return its output: as packets if they are tagged."""
    data = np.concatenate(packets)
    starts = np.cumsum([0, *map(len, packets)])
    tags = [
        gr.python_to_tag((int(start), pmt.intern("length"), pmt.from_long(len(packet))))
        for start, packet in zip(starts, packets if tagged else [], strict=False)
    ]
    make = blocks.vector_source_b if data.dtype == np.uint8 else blocks.vector_source_f
    top, source, sink = gr.top_block(), make(data.tolist(), tags=tags), blocks.vector_sink_b()
    top.connect(source, block, sink)
    top.run()
    out = np.array(sink.data(), np.uint8)
    return np.split(out, [tag.offset for tag in sink.tags()][1:]) if tagged else out


class Collector(gr.basic_block):
    def __init__(self):
        super().__init__("collector", None, None)
        self.pdus, self.arrived = [], threading.Semaphore(0)
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.collect)

    def collect(self, pdu):
        self.pdus.append(pdu)
        self.arrived.release()


def messages(block, packets):
    top, collector = gr.top_block(), Collector()
    top.msg_connect(block, "out", collector, "in")
    top.start()
    try:
        for packet in packets:
            block._post(pmt.intern("in"), pmt.cons(pmt.make_dict(), pmt.to_pmt(packet)))
            assert collector.arrived.acquire(timeout=30)
    finally:
        top.stop()
        top.wait()
    return [np.array(pmt.u8vector_elements(pmt.cdr(pdu)), np.uint8) for pdu in collector.pdus]


def same(first, second):
    return len(first) == len(second) and all(map(np.array_equal, first, second))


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
