# SPDX-License-Identifier: GPL-3.0-or-later
"""Speed of the OFDM blocks, beside gr-digital's in the same run. The method is that of speed.py.

    ./run python bench/ofdm_speed.py [--repeats 5] [--only transmitter|receiver]

The peers have our 256 points and 208 subcarriers, and send uncoded QPSK from one antenna, in
packets as long as ours.
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr, sbfcast
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.native import native
from speed import COMPLEX, RNG, Build, drain, measure, repeat

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import ofdm_air

SLOW, FAST = ("qpsk", "ctc-1/3"), ("64qam", "ctc-2/3")
PACKETS = {SLOW: 17, FAST: 104}  # in a frame
OUR_PACKET, LONG_PACKET = 230, 480  # bytes; 1000 overflow ofdm_tx's default buffers
_PILOTS = [k for k in range(-100, 101, 16)]
STOCK = {
    "fft_len": 256,
    "cp_len": 24,
    "packet_length_tag_key": "length",
    "occupied_carriers": ([k for k in range(-104, 105) if k and k not in _PILOTS],),
    "pilot_carriers": (_PILOTS,),
    "pilot_symbols": ([1] * len(_PILOTS),),
    "bps_payload": 2,
}


def stock_sender(top: gr.top_block, packets: int, size: int) -> Any:
    data = repeat(top, RNG.integers(0, 256, 4096, np.uint8), packets * size)
    sender = digital.ofdm_tx(**STOCK)
    top.connect(data, blocks.stream_to_tagged_stream(1, 1, size, "length"), sender)
    return sender


def stock_samples(size: int) -> int:
    """Two sync symbols, the header, and the packet with its CRC on 195 subcarriers."""
    return 280 * (3 + -(-4 * (size + 4) // 195))


def stock_transmitter(size: int) -> Build:
    def build(top: gr.top_block, count: int) -> Callable[[], bool]:
        sink = blocks.null_sink(COMPLEX)
        top.connect(stock_sender(top, count // stock_samples(size), size), sink)
        return lambda: abs(sink.nitems_read(0) / count - 1) < 0.02

    return build


def stock_receiver(size: int) -> Build:
    """It loses an eighth of the packets that come back to back, so these have gaps."""
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(stock_sender(top, 50, size), sink)
    top.run()
    packets = np.pad(np.reshape(sink.data(), (50, -1)), ((0, 0), (0, 100)))
    samples = ofdm_air.noisy(RNG, packets.ravel() / 256, 30)

    def build(top: gr.top_block, count: int) -> Callable[[], bool]:
        sink = blocks.null_sink(1)
        top.connect(repeat(top, samples, count), digital.ofdm_rx(**STOCK), sink)
        return lambda: sink.nitems_read(0) > 0.9 * size * count / packets.shape[1]

    return build


def transmitter(scheme: str, rank: int, mode: tuple[str, str]) -> Build:
    design = ofdm_air.banded_design(scheme, 8, rank, bands=8)

    def build(top: gr.top_block, count: int) -> Callable[[], bool]:
        block = sbfcast.ofdm_transmitter(8, design, *mode)
        size = -(-count // ofdm_air.FRAME_SAMPLES) * PACKETS[mode] * OUR_PACKET
        top.connect(repeat(top, RNG.integers(0, 256, 4096, np.uint8), size), block)
        drain(top, [(block, n) for n in range(8)])
        return lambda: block.counts()["samples"] >= count

    return build


def receiver(scheme: str, rank: int, mode: tuple[str, str], snr_db: float) -> Build:
    """Frames back to back, through a room and the lab's impairments. Every packet must arrive."""
    design, data = (
        ofdm_air.banded_design(scheme, 8, rank, 8),
        RNG.bytes(6 * PACKETS[mode] * OUR_PACKET),
    )
    streams = ofdm_air.send(data, design, modulation=mode[0], fec=mode[1])
    samples = ofdm_air.lab(RNG, ofdm_air.through(streams, ofdm_air.room(RNG, 8)), snr_db)

    def build(top: gr.top_block, count: int) -> Callable[[], bool]:
        block = sbfcast.ofdm_receiver(threads=1)
        top.connect(repeat(top, samples, count), block)
        return lambda: block.counts()["packets"] >= count // len(samples) * 6 * PACKETS[mode]

    return build


def transmitter_cases() -> list[Any]:
    codebook, elliptic = "sbf-alamouti-codebook", "sbf-alamouti-elliptic"
    return [
        ("ofdm_tx, one antenna, MS/s", stock_transmitter(OUR_PACKET), 4e6, None),
        ("  the same, with 480-byte packets", stock_transmitter(LONG_PACKET), 4e6, None),
        ("  N = 8, pairs, QPSK 1/3", transmitter("alamouti", 2, SLOW), 1e7, 2),
        ("  N = 8, pairs, 64-QAM 2/3", transmitter("alamouti", 2, FAST), 1e7, 2),
        ("  N = 8, elliptic, r = 3, QPSK 1/3", transmitter(elliptic, 3, SLOW), 1e7, 2),
        ("  N = 8, codebook, K = 4, QPSK 1/3", transmitter(codebook, 4, SLOW), 1e7, 2),
        ("  N = 8, open loop, QPSK 1/3", transmitter("open-loop", 8, SLOW), 1e7, 2),
    ]


def receiver_cases() -> list[Any]:
    codebook, elliptic = "sbf-alamouti-codebook", "sbf-alamouti-elliptic"
    return [
        ("ofdm_rx, uncoded, MS/s", stock_receiver(OUR_PACKET), 5e5, None),
        ("  pairs, QPSK 1/3 at 3 dB", receiver("alamouti", 2, SLOW, 3), 1e7, 10),
        ("  elliptic, r = 3, the same", receiver(elliptic, 3, SLOW, 3), 1e7, 10),
        ("  codebook, K = 4, the same", receiver(codebook, 4, SLOW, 3), 1e7, 10),
        ("  open loop, N = 8, the same", receiver("open-loop", 8, SLOW, 3), 1e7, 10),
        ("  pairs, 64-QAM 2/3 at 17 dB", receiver("alamouti", 2, FAST, 17), 1e7, None),
    ]


def main() -> None:
    groups = {"transmitter": transmitter_cases, "receiver": receiver_cases}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", choices=groups)
    args = parser.parse_args()
    rows = []
    for name in [args.only] if args.only else groups:
        rows += measure(groups[name](), args.repeats)
    print(f"SIMD level: {native.simd_level()}")
    print(table(["work", "median", "range", "ratio", "target"], rows))


if __name__ == "__main__":
    main()
