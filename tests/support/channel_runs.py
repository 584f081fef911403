# SPDX-License-Identifier: GPL-3.0-or-later
"""Test signals, and running the simulated channel on them."""

import numpy as np
from gnuradio import blocks, gr
from gnuradio.sbfcast import channel


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def db(power):
    return 10 * np.log10(power)


def power(x):
    return np.mean(np.abs(x) ** 2)


def run(block, x, most=100_000):
    top = gr.top_block()
    for port, row in enumerate(np.atleast_2d(x)):
        top.connect(blocks.vector_source_c(np.asarray(row, complex).tolist()), (block, port))
    sinks = [blocks.vector_sink_c() for _ in block.matrix()]
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    top.run(most)
    return [np.array(sink.data()) for sink in sinks]


def clean(x, H=((1,),), **settings):
    """The outputs at unit power with no noise."""
    return run(channel(H, 0, impairments={"noise": 0, **settings}), x)


def tones(time):
    """A signal known at any time, flat to the edge of a pulse of roll-off 0.35."""
    frequencies = np.linspace(-0.3375, 0.3375, 24)
    return np.exp(2j * np.pi * np.outer(time, frequencies)) @ gaussian(24)
