# SPDX-License-Identifier: GPL-3.0-or-later
"""Short flowgraphs on a virtual radio, whose address they find in `device`."""

import json
import textwrap

PADDING = 100  # samples of silence before each burst
PRELUDE = """
import json, sys
import numpy as np, pmt
from gnuradio import blocks, gr, sbfcast, uhd
device, top = sys.argv[1], gr.top_block()

def feed(sink, x, repeat=False, tags=()):
    for port, row in enumerate(x):
        top.connect(blocks.vector_source_c(row, repeat, 1, [] if port else tags), (sink, port))

def report(**results):
    print("\\nresult", json.dumps(results))
"""


def start(radio, body, device=None, **options):
    return radio.start("-c", PRELUDE + textwrap.dedent(body), device or radio.args, **options)


def result(program):
    return json.loads(program.finish().stdout.partition("result ")[2].splitlines()[0])
