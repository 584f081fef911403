# SPDX-License-Identifier: GPL-3.0-or-later
"""The live search, which runs a flowgraph of its own from within a block."""

import threading

import numpy as np
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.blocks.tuning.carrier_finder import finder_with_listener
from gnuradio.sbfcast.blocks.tuning.listener import Listener
from gnuradio.sbfcast.waveforms import SINGLE_CARRIER, WAVEFORMS

from tests.support.air import noisy, payload, send


def test_a_stop_in_the_middle_of_a_search_lets_the_search_end():
    searching, stopped = threading.Event(), threading.Event()

    class Witness(Listener):
        found = None

        def hear(self, *arguments):
            searching.set()
            stopped.wait(60)
            self.found = super().hear(*arguments) or self.found
            return self.found

    sent = send(payload(3000), sbfcast.make_design([[1]]))[0]
    aside = sent * np.exp(2j * np.pi * 0.1 * np.arange(len(sent)))
    samples = noisy(np.random.default_rng(0), aside, 10)
    top, listener = gr.top_block(), Witness(WAVEFORMS[SINGLE_CARRIER])
    finder = finder_with_listener(1e6, 500e3, 0, 150e3, listener)
    source = blocks.vector_source_c(samples, repeat=True)
    top.connect(source, finder, blocks.null_sink(gr.sizeof_gr_complex))
    top.start()
    assert searching.wait(60)
    top.stop()
    stopped.set()
    top.wait()
    assert abs(listener.found.shift - 0.1) < 1e-3
