# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a coder object in GNU Radio's stock FEC blocks."""

import threading

import numpy as np
import pmt
from gnuradio import blocks, gr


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


def random_bits(count):
    return np.random.default_rng(count).integers(2, size=count, dtype=np.uint8)


def received(coded):
    """LLRs in which every 41st bit is wrong."""
    llrs = 2 * np.asarray(coded, np.float32) - 1
    llrs[20::41] *= -0.5
    return llrs


def same(first, second):
    return len(first) == len(second) and all(map(np.array_equal, first, second))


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
