# SPDX-License-Identifier: GPL-3.0-or-later
"""The share of a core that the blocks beside a radio take, without the radio.

./run python bench/speed/radio.py
"""

import time
from typing import Any

import numpy as np
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.native import native

SECONDS = 1.0  # of signal in each case
# The radio's rate, the waveform's symbol rate, the range that is searched, and the waveform.
RECEIVING = [
    (3e6, 500e3, 0, "single-carrier"),
    (3e6, 500e3, 245e3, "single-carrier"),
    (6e6, 5e6, 0, "ofdm"),
    (20e6, 20e6, 0, "ofdm"),
    (125e6 / 6, 20e6, 0, "ofdm"),
]
# The rate asked for, and the ratio to the device's.
SENDING = [(20e6, 1, 1), (1e6, 5, 4), (25e6, 5, 4)]


def cpu_seconds(block: Any, rate: float) -> float:
    noise = np.random.default_rng(0).normal(0, 0.01, 1 << 21).astype(np.float32).view(np.complex64)
    top, size = gr.top_block(), gr.sizeof_gr_complex
    head = blocks.head(size, round(rate * SECONDS))
    head.set_min_output_buffer(0, 1 << 16)
    source = blocks.vector_source_c(noise, True)
    source.set_min_output_buffer(0, 1 << 16)
    top.connect(source, head, block, blocks.null_sink(size))
    before = time.process_time()
    top.run()
    return time.process_time() - before


def show(name: str, block: Any, rate: float) -> None:
    copying = cpu_seconds(blocks.copy(gr.sizeof_gr_complex), rate)
    print(f"{name:<62}{cpu_seconds(block, rate) / SECONDS:6.2f}{copying / SECONDS:12.2f}")


def main() -> None:
    print(f"{'':<62}{'cores':>6}{'stock Copy':>12}")
    for rate, symbol_rate, reach, waveform in RECEIVING:
        name = f"{waveform}, {symbol_rate / 1e6:g} Msym/s from {rate / 1e6:.4g} MS/s"
        finder = sbfcast.carrier_finder(rate, symbol_rate, 0, reach, waveform)
        show(name + ", searching noise" * bool(reach), finder, rate)
    for rate, up, down in SENDING:
        timer = native.burst_timer(1, rate * up / down, up, down, 0.05, lambda: 0.0, lambda: True)
        show(f"one channel of {rate / 1e6:g} MS/s, fed at {rate * up / down / 1e6:g}", timer, rate)


if __name__ == "__main__":
    main()
