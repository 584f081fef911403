# SPDX-License-Identifier: GPL-3.0-or-later
"""The live search, which runs a flowgraph of its own from within a block."""

import threading

import numpy as np
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.blocks.carrier_finder import finder_of_shape
from gnuradio.sbfcast.blocks.listener import Listener

from tests.support.air import noisy, payload, send


def test_a_stop_in_the_middle_of_a_search_lets_the_search_end():
    searching, stopped = threading.Event(), threading.Event()

    def make_receiver(reach):
        searching.set()
        stopped.wait(60)
        return sbfcast.receiver(max_offset=reach)

    class Witness(Listener):
        found = None

        def hear(self, *arguments):
            self.found = super().hear(*arguments) or self.found
            return self.found

    sent = send(payload(3000), sbfcast.make_design([[1]]))[0]
    aside = sent * np.exp(2j * np.pi * 0.1 * np.arange(len(sent)))
    samples = noisy(np.random.default_rng(0), aside, 10)
    top, listener = gr.top_block(), Witness(make_receiver)
    finder = finder_of_shape(1e6, 500e3, 0, 150e3, listener)
    source = blocks.vector_source_c(samples, repeat=True)
    top.connect(source, finder, blocks.null_sink(gr.sizeof_gr_complex))
    top.start()
    assert searching.wait(60)
    top.stop()
    stopped.set()
    top.wait()
    assert abs(listener.found.shift - 0.1) < 1e-3
