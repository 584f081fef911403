# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated channel's speed with 8 antennas and 32 users, beside stock blocks.

The peer is `multiply_matrix_cc` and one `channels.channel_model` for each user, which has noise,
carrier offset and clock offset. Each figure is CPU time in a running flowgraph, all threads.
"""

import statistics
import time

import numpy as np
from gnuradio import blocks, channels, gr, sbfcast
from gnuradio.sbfcast.cli.output import table

ANTENNAS, USERS, RUNS = 8, 32, 5
H = np.random.default_rng(0).normal(size=(USERS, ANTENNAS, 2)) @ [1, 1j]
# 80 ns at 20 MS/s, an office.
ROOM = {"preset": "lab", "delay_spread": 1.6}


def ours(impairments, waveform="single-carrier"):
    def build(top):
        block = sbfcast.channel(H, impairments=impairments, waveform=waveform)
        return block, [(block, user) for user in range(USERS)]

    return build


def stock(top):
    matrix = blocks.multiply_matrix_cc(H.tolist(), gr.TPP_DONT)
    models = [channels.channel_model(1, 0.01, 1 + 25e-6, [1], user) for user in range(USERS)]
    for user, model in enumerate(models):
        top.connect((matrix, user), model)
    return matrix, models


def speed(build, samples):
    """Millions of input samples in a CPU-second."""
    top, size = gr.top_block(), gr.sizeof_gr_complex
    first, outputs = build(top)
    head = blocks.head(size, samples)
    top.connect(blocks.vector_source_c(np.exp(1j * np.arange(4096)).tolist(), True), head)
    for antenna in range(ANTENNAS):
        top.connect(head, (first, antenna))
    for output in outputs:
        top.connect(output, blocks.null_sink(size))
    start = time.process_time()
    top.run()
    return samples / (time.process_time() - start) / 1e6


def main():
    cases = {
        "stock blocks": (stock, 500_000),
        "noise only": (ours("none"), 4_000_000),
        "lab": (ours("lab"), 4_000_000),
        "lab, echo and fading": (
            ours({"preset": "lab", "echo_db": -15, "doppler": 1e-5}),
            4_000_000,
        ),
        "OFDM, lab and 15 paths": (ours(ROOM, "ofdm"), 1_000_000),
        "OFDM, lab and 15 fading paths": (ours(ROOM | {"doppler": 1e-6}, "ofdm"), 1_000_000),
    }
    runs = [{name: speed(*case) for name, case in cases.items()} for _ in range(RUNS)]
    rows = []
    for name in cases:
        speeds = [run[name] for run in runs]
        ratio = statistics.median(run[name] / run["stock blocks"] for run in runs)
        spread = f"{min(speeds):.2f} to {max(speeds):.2f}"
        rows.append([name, f"{statistics.median(speeds):.2f}", spread, f"{ratio:.1f}"])
    print(table(["channel", "MS/s to all users", "range", "times stock"], rows))


if __name__ == "__main__":
    main()
