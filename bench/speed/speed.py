# SPDX-License-Identifier: GPL-3.0-or-later
"""Speed of the sample path inside running flowgraphs, beside peers in the same run.

    ./run python bench/speed/speed.py [--repeats 5] [--only WORD]

Every figure is items per CPU-second of the whole process, sources and sinks included.
"""

import argparse
import os
import platform
import re
import statistics
import threading
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.native import native
from gnuradio.sbfcast.schemes import CODEBOOK
from threadpoolctl import threadpool_limits

from bench.speed.speed_graphs import (
    COMPLEX,
    ELLIPTIC,
    FAST,
    LONG_PACKET,
    OUR_PACKET,
    RNG,
    SLOW,
    Build,
    NumpyCodebookPrecoder,
    NumpyPrecoder,
    design_for,
    fading_receiver,
    fan_out,
    ofdm_receiver,
    ofdm_receiver_in,
    ofdm_transmitter,
    received,
    receiver,
    stock_ofdm_receiver,
    stock_ofdm_transmitter,
    stock_receiver,
    stock_transmitter,
    transmitter,
)
from tests.support.oracle import complex_normal

SBF = [name for name in sbfcast.SCHEMES if name.startswith("sbf") and name != CODEBOOK]
PATIENCE = 300  # seconds for one flowgraph, enough for a slow processor


def rate(name: str, build: Build, count: int) -> float:
    top = gr.top_block()
    check = build(top, count)
    running = threading.Thread(target=top.run, daemon=True)
    start = time.process_time()
    running.start()
    running.join(PATIENCE)
    spent = time.process_time() - start
    if running.is_alive():
        # GNU Radio names each block's thread after it.
        threads = {path.read_text().strip() for path in Path("/proc/self/task").glob("*/comm")}
        top.stop()
        raise SystemExit(f"'{name.strip()}' did not end; its threads: {' '.join(sorted(threads))}")
    if check and not check():
        raise SystemExit(f"'{name.strip()}' did not do the work that was timed")
    return count / spent / 1e6


def measure(cases: list[tuple[str, Build, float, float | None]], repeats: int) -> list[list[str]]:
    """Rows for the cases, run in turn. The first is the peer of the others."""
    runs = np.array(
        [[rate(name, build, int(count)) for name, build, count, _ in cases] for _ in range(repeats)]
    )
    rows = []
    for (name, _, _, target), rates in zip(cases, runs.T, strict=True):
        spread = f"{rates.min():.1f} to {rates.max():.1f}"
        ratio = statistics.median(rates / runs[:, 0])
        verdict = f"{target}: {'met' if ratio >= target else 'MISSED'}" if target else ""
        rows.append([name, f"{statistics.median(rates):.1f}", spread, f"{ratio:.2f}", verdict])
    return rows


def precoder_cases() -> list[Any]:
    factor = design_for("sbf-elliptic").factor
    ours = [(name, design_for(name)) for name in SBF]
    return [
        ("NumPy elliptic precoder, Msym/s", fan_out(lambda: NumpyPrecoder(factor)), 2e6, None),
        *[(f"  {n}", fan_out(lambda d=d: sbfcast.precoder(d)), 4e7, 15) for n, d in ours],
        (
            "  sbf-elliptic, source with default buffers",
            fan_out(lambda: sbfcast.precoder(ours[1][1]), 8, False),
            4e7,
            None,
        ),
        (
            "  stock copy, source with default buffers",
            fan_out(lambda: blocks.copy(COMPLEX), 1, False),
            4e7,
            None,
        ),
    ]


def codebook_cases() -> list[Any]:
    design = sbfcast.make_design(complex_normal(RNG, 128, 8), CODEBOOK, codebook_size=4)
    factor, root = design.factor, design_for("sbf-elliptic").factor
    return [
        ("NumPy codebook precoder, Msym/s", fan_out(lambda: NumpyCodebookPrecoder(factor)), 2e6, 0),
        (f"  {CODEBOOK}, K = 4", fan_out(lambda: sbfcast.precoder(design)), 4e7, 20),
        ("  NumPy elliptic precoder", fan_out(lambda: NumpyPrecoder(root)), 2e6, None),
    ]


def transmitter_cases() -> list[Any]:
    return [
        ("stock matrix and 8 filters, Msym/s", stock_transmitter, 1e6, None),
        ("  transmitter, N = 8", transmitter(8), 2e7, 14),
        ("  the same, with long output buffers", transmitter(8, True), 2e7, None),
    ]


def receiver_cases() -> list[Any]:
    coded = received(3)
    return [
        ("stock synchronisers, MS/s", stock_receiver(coded), 4e6, None),
        ("  receiver, to LLRs", receiver(received(3, "external"), "frames", 1), 4e7, 4),
        (
            "  receiver, searching noise",
            receiver(complex_normal(RNG, 500_000), "frames", 0),
            4e7,
            1.5,
        ),
        ("  receiver, turbo at 3 dB", receiver(coded, "packets", 6), 4e7, 8),
    ]


def scaling_cases() -> list[Any]:
    """N = 64 should take at most 4 times as long as N = 16."""
    targets = {64: 0.25}
    return [
        *[
            (f"transmitter, N = {n}, Msym/s", transmitter(n), 1.6e8 / max(n, 4), targets.get(n))
            for n in (16, 2, 4, 8, 32, 64)
        ],
        ("  N = 8, ten times as long", transmitter(8), 2e8, None),
    ]


def ofdm_transmitter_cases() -> list[Any]:
    return [
        ("ofdm_tx, one antenna, MS/s", stock_ofdm_transmitter(OUR_PACKET), 4e6, None),
        ("  the same, with 480-byte packets", stock_ofdm_transmitter(LONG_PACKET), 4e6, None),
        ("  N = 8, pairs, QPSK 1/3", ofdm_transmitter("alamouti", 2, SLOW), 1e7, 2),
        ("  N = 8, pairs, 64-QAM 2/3", ofdm_transmitter("alamouti", 2, FAST), 1e7, 2),
        ("  N = 8, elliptic, r = 3, QPSK 1/3", ofdm_transmitter(ELLIPTIC, 3, SLOW), 1e7, 2),
        ("  N = 8, codebook, K = 4, QPSK 1/3", ofdm_transmitter(CODEBOOK, 4, SLOW), 1e7, 2),
        ("  N = 8, open loop, QPSK 1/3", ofdm_transmitter("open-loop", 8, SLOW), 1e7, 2),
        ("  pairs, long output buffers", ofdm_transmitter("alamouti", 2, SLOW, True), 1e7, None),
        ("  elliptic, the same", ofdm_transmitter(ELLIPTIC, 3, SLOW, True), 1e7, None),
    ]


def ofdm_receiver_cases() -> list[Any]:
    return [
        ("ofdm_rx, uncoded, MS/s", stock_ofdm_receiver(OUR_PACKET), 5e5, None),
        ("  pairs, QPSK 1/3 at 3 dB", ofdm_receiver("alamouti", 2, SLOW, 3), 1e7, 10),
        ("  elliptic, r = 3, the same", ofdm_receiver(ELLIPTIC, 3, SLOW, 3), 1e7, 10),
        ("  codebook, K = 4, the same", ofdm_receiver(CODEBOOK, 4, SLOW, 3), 1e7, 10),
        ("  open loop, N = 8, the same", ofdm_receiver("open-loop", 8, SLOW, 3), 1e7, 10),
        ("  pairs, 64-QAM 2/3 at 19 dB", ofdm_receiver("alamouti", 2, FAST, 19), 1e7, None),
    ]


def office_cases() -> list[Any]:
    """Interference should cost at most 1.4 times the time of quiet air."""
    return [
        ("OFDM in the lab, MS/s", ofdm_receiver_in("lab"), 1e7, None),
        ("  in the office", ofdm_receiver_in("office"), 1e7, 0.71),
    ]


def fading_cases() -> list[Any]:
    """Half a core at 1 MS/s is a rate of 2."""
    return [
        (f"single carrier in fading, N = {n}, MS/s", fading_receiver(n), 1e6, None)
        for n in (8, 16, 32, 64)
    ]


def processor() -> str:
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{models[0] if models else platform.machine()}, SIMD level {native.simd_level()}"


def packet_latency() -> float:
    """The median time for one 1316-byte PDU to cross an idle link with no air in it, in ms."""
    top, sender, listener = gr.top_block(), sbfcast.transmitter(1), sbfcast.receiver()
    arrived, written = os.pipe()
    top.connect(sender, listener, blocks.file_descriptor_sink(1, written))
    top.start()
    packet = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(1316, list(RNG.bytes(1316))))
    times = []
    with open(arrived, "rb") as pipe:
        for _ in range(200):
            start = time.perf_counter()
            sender._post(pmt.intern("packets"), packet)
            pipe.read(1316)
            times.append(time.perf_counter() - start)
        sender.finish()
        top.wait()
    return 1e3 * statistics.median(times)


def machine_limits() -> str:
    """What one core does at best: fill memory the size of 8 stream buffers, and multiply."""

    def best(work: Callable[[], Any], amount: float) -> float:
        return amount / min(timeit.repeat(work, number=20, repeat=10)) * 20 / 1e9

    buffers, matrix = np.empty(8 * 32768 * COMPLEX, np.uint8), np.ones((512, 512), np.float32)
    writes = best(lambda: buffers.fill(1), buffers.nbytes)
    return f"{writes:.0f} GB/s of writes, {best(lambda: matrix @ matrix, 2 * 512**3):.0f} GFLOP/s"


def main() -> None:
    groups = {
        "precoder": precoder_cases,
        "codebook": codebook_cases,
        "transmitter": transmitter_cases,
        "receiver": receiver_cases,
        "scaling": scaling_cases,
        "ofdm-transmitter": ofdm_transmitter_cases,
        "ofdm-receiver": ofdm_receiver_cases,
        "office": office_cases,
        "fading": fading_cases,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", choices=groups)
    args = parser.parse_args()
    # Spinning BLAS threads would count against the NumPy peer.
    threadpool_limits(1)
    gr.logging().set_default_level(gr.log_levels.warn)
    print(f"{processor()}; one core: {machine_limits()}")
    print(f"packet latency, less air time: {packet_latency():.2f} ms")
    for name in [args.only] if args.only else groups:
        rows = measure(groups[name](), args.repeats)
        print(table([name, "median", "range", "ratio", "target"], rows), flush=True)


if __name__ == "__main__":
    main()
