# SPDX-License-Identifier: GPL-3.0-or-later
"""The highest sample rate that each receiver sustains, on one core and on two.

    ./run python bench/speed/receiver_cores.py [--repeats 5] [--only 64qam] [--cores 2]

Rates are by the wall clock, so nothing else may run. The whole flowgraph is held to the cores,
its source included. Frames come back to back with the lab's impairments, 2 dB above the SNR that
their mode needs, where the decoder has real work. The OFDM ones also cross a room.
"""

import argparse
import os
import time
from typing import Any

import numpy as np
from gnuradio import gr, sbfcast
from gnuradio.sbfcast.cli.output import table

from bench.speed.speed import processor
from bench.speed.speed_graphs import repeat
from tests.support import air, ofdm_air

SCHEME, FRAMES, SAMPLES = "sbf-alamouti-elliptic", 6, 15_000_000
# Waveform, modulation, code, SNR in dB, and packets in a frame.
MODES = [
    ("ofdm", "qpsk", "ctc-1/3", 3, 17),
    ("ofdm", "qpsk", "ctc-2/3", 7.5, 34),
    ("ofdm", "16qam", "ctc-1/2", 10.5, 52),
    ("ofdm", "16qam", "ctc-3/4", 15, 78),
    ("ofdm", "64qam", "ctc-2/3", 19, 104),
    ("ofdm", "64qam", "ctc-3/4", 21, 117),
    ("ofdm", "256nuc", "ldpc-3/4", 24, 159),
    ("single-carrier", "qpsk", "ctc-1/3", 3, 6),
    ("single-carrier", "64qam", "ctc-2/3", 19, 36),
]


def received(waveform: str, modulation: str, fec: str, snr_db: float, packets: int) -> np.ndarray:
    rng, data = np.random.default_rng(0), air.payload(FRAMES * packets * air.PACKET_BYTES)
    if waveform == "ofdm":
        design = ofdm_air.banded_design(SCHEME, 8, 3, 8)
        streams = ofdm_air.send(data, design, modulation=modulation, fec=fec)
        return ofdm_air.lab(rng, ofdm_air.through(streams, ofdm_air.room(rng, 8)), snr_db)
    design, h = air.worst_user(SCHEME)
    return air.lab(rng, air.send(data, design, h, modulation=modulation, fec=fec), snr_db)


def rate(make: Any, samples: np.ndarray, packets: int, cores: list[int]) -> float:
    """In MS/s, with a thread for each of these cores."""
    os.sched_setaffinity(0, cores)
    rounds = SAMPLES // len(samples)
    top, block = gr.top_block(), make(threads=len(cores))
    top.connect(repeat(top, samples, rounds * len(samples)), block)
    start = time.perf_counter()
    top.run()
    spent = time.perf_counter() - start
    if block.counts()["packets"] < 0.99 * rounds * FRAMES * packets:
        raise SystemExit("a receiver lost packets, so it did not do the work that was timed")
    return rounds * len(samples) / spent / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", default="", help="the modes whose name holds this")
    parser.add_argument("--cores", type=int, default=2, help="to compare with one")
    args = parser.parse_args()
    cores = sorted(os.sched_getaffinity(0))[: args.cores]
    if len(cores) < args.cores:
        raise SystemExit(f"there are only {len(cores)} cores")
    gr.logging().set_default_level(gr.log_levels.warn)
    rows = []
    for mode in MODES:
        name, packets = " ".join(mode[:3]), mode[-1]
        if args.only not in name:
            continue
        samples = received(*mode)
        make = sbfcast.ofdm_receiver if mode[0] == "ofdm" else sbfcast.receiver
        runs = np.array(
            [
                [rate(make, samples, packets, some) for some in (cores[:1], cores)]
                for _ in range(args.repeats)
            ]
        )
        one, more = np.median(runs, axis=0)
        low, gain, high = np.percentile(runs[:, 1] / runs[:, 0], [0, 50, 100])
        bits = 8 * FRAMES * packets * air.PACKET_BYTES / len(samples)
        gains = f"{gain:.2f} ({low:.2f} to {high:.2f})"
        rows.append([name, mode[3], f"{one:.1f}", f"{more:.1f}", f"{more * bits:.0f}", gains])
    print(f"{processor()}; medians of {args.repeats} runs; the target gain for 64-QAM OFDM is 1.6")
    print(table(["mode", "SNR, dB", "1 core, MS/s", f"{len(cores)} cores", "Mb/s", "gain"], rows))


if __name__ == "__main__":
    main()
