# SPDX-License-Identifier: GPL-3.0-or-later
"""Speed of the sample path inside running flowgraphs, beside peers in the same run.

    ./run python bench/speed.py [--repeats 5] [--only WORD]

Every figure is items per CPU-second of the whole process, sources and sinks included.
"""

import argparse
import os
import platform
import re
import statistics
import sys
import threading
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, gr, pdu, sbfcast
from gnuradio import filter as filters
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.native import native
from gnuradio.sbfcast.schemes import CODEBOOK
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import ofdm_air

COMPLEX = gr.sizeof_gr_complex
SBF = [name for name in sbfcast.SCHEMES if name.startswith("sbf") and name != CODEBOOK]
LONG_OUTPUT = 131_072  # samples; four times a transmitter's own
PATIENCE = 300  # seconds for one flowgraph, enough for a slow processor
ELLIPTIC = "sbf-alamouti-elliptic"
RNG = np.random.default_rng(0)

SLOW, FAST = ("qpsk", "ctc-1/3"), ("64qam", "ctc-2/3")
OFDM_PACKETS = {SLOW: 17, FAST: 104}  # in a frame
OUR_PACKET, LONG_PACKET = 230, 480  # bytes; 1000 overflow ofdm_tx's default buffers
# The peers have our 256 points and 208 subcarriers, and send uncoded QPSK from one antenna.
_PILOTS = [k for k in range(-100, 101, 16)]
STOCK_OFDM = {
    "fft_len": 256,
    "cp_len": 24,
    "packet_length_tag_key": "length",
    "occupied_carriers": ([k for k in range(-104, 105) if k and k not in _PILOTS],),
    "pilot_carriers": (_PILOTS,),
    "pilot_symbols": ([1] * len(_PILOTS),),
    "bps_payload": 2,
}

# Builds a flowgraph that handles `count` items. It may return a check to run afterwards.
Build = Callable[[gr.top_block, int], Callable[[], bool] | None]


def gaussian(*shape: int) -> np.ndarray:
    return (RNG.standard_normal(shape) + 1j * RNG.standard_normal(shape)) / np.sqrt(2)


def design_for(scheme: str, antennas: int = 8) -> Any:
    """A design of rank 3, or of full rank on fewer antennas."""
    rank = min(3, antennas)
    channels = (
        np.linalg.qr(gaussian(antennas, rank))[0].conj().T * np.linspace(1, 1.3, rank)[:, None]
    )
    design = sbfcast.make_design(channels, scheme)
    assert design.factor.shape[1] == rank
    return design


def repeat(top: gr.top_block, items: np.ndarray, count: int, long_buffer: bool = True) -> Any:
    """With the default buffer, the source and the head cost as much as a precoder does."""
    make = blocks.vector_source_b if items.dtype == np.uint8 else blocks.vector_source_c
    source = make(items.tolist(), True)
    head = blocks.head(1 if items.dtype == np.uint8 else COMPLEX, count)
    if long_buffer:
        for block in (source, head):
            block.set_min_output_buffer(0, 32768)
    top.connect(source, head)
    return head


def drain(top: gr.top_block, ports: list[Any]) -> None:
    sink = blocks.null_sink(COMPLEX)
    for n, port in enumerate(ports):
        top.connect(port, (sink, n))


class NumpyPrecoder(gr.sync_block):
    def __init__(self, factor: np.ndarray) -> None:
        super().__init__("numpy_precoder", [np.complex64], [np.complex64] * len(factor))
        self.factor = (factor * np.sqrt(factor.shape[1])).astype(np.complex64)
        self.rng = np.random.Generator(np.random.Philox(0))

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        symbols = inputs[0]
        shape = (self.factor.shape[1], 2 * len(symbols))
        alpha = self.rng.standard_normal(shape, np.float32).view(np.complex64)
        alpha *= symbols / np.sqrt(np.sum(alpha.real**2 + alpha.imag**2, axis=0))
        for output, row in zip(outputs, self.factor @ alpha, strict=True):
            output[:] = row
        return len(symbols)


class NumpyCodebookPrecoder(gr.sync_block):
    def __init__(self, factor: np.ndarray) -> None:
        super().__init__("numpy_codebook", [np.complex64], [np.complex64] * len(factor))
        self.size = factor.shape[1] // 2
        scaled = (factor * np.sqrt(self.size)).astype(np.complex64)
        self.first, self.second = scaled[:, 0::2].copy(), scaled[:, 1::2].copy()
        self.rng = np.random.Generator(np.random.Philox(0))
        self.set_output_multiple(2 * self.size)

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        symbols = inputs[0]
        runs = np.tile(np.arange(self.size), (len(symbols) // (2 * self.size), 1))
        pairs = self.rng.permuted(runs, axis=1).ravel().repeat(2)
        swapped = np.empty_like(symbols)
        swapped[0::2], swapped[1::2] = -symbols[1::2].conj(), symbols[0::2].conj()
        for output, p, q in zip(outputs, self.first, self.second, strict=True):
            np.add(p[pairs] * symbols, q[pairs] * swapped, out=output)
        return len(symbols)


def fan_out(make: Callable[[], Any], antennas: int = 8, long_buffer: bool = True) -> Build:
    def build(top: gr.top_block, count: int) -> None:
        block = top.kept = make()
        top.connect(repeat(top, gaussian(4096), count, long_buffer), block)
        drain(top, [(block, n) for n in range(antennas)])

    return build


def lengthen_outputs(block: Any, antennas: int) -> None:
    for port in range(antennas):
        block.set_min_output_buffer(port, LONG_OUTPUT)


def stock_transmitter(top: gr.top_block, count: int) -> None:
    matrix = blocks.multiply_matrix_cc(gaussian(8, 1).tolist())
    taps = filters.firdes.root_raised_cosine(2, 2, 1, 0.35, 23)
    shapers = [filters.interp_fir_filter_ccf(2, taps) for _ in range(8)]
    top.connect(repeat(top, gaussian(4096), count), matrix)
    for n, shaper in enumerate(shapers):
        top.connect((matrix, n), shaper)
    drain(top, shapers)


def transmitter(antennas: int, long_output: bool = False) -> Build:
    design = design_for(ELLIPTIC, antennas)

    def build(top: gr.top_block, count: int) -> Callable[[], bool]:
        block = sbfcast.transmitter(antennas, design)
        if long_output:
            lengthen_outputs(block, antennas)
        data = RNG.integers(0, 256, 4096, np.uint8)
        top.connect(repeat(top, data, -(-count // 19280) * 1380), block)
        drain(top, [(block, n) for n in range(antennas)])
        return lambda: block.counts()["samples"] >= 2 * count

    return build


def received(snr_db: float, fec: str = "ctc-1/3") -> np.ndarray:
    """20 frames, back to back, through the lab channel."""
    design = design_for(ELLIPTIC)
    h = gaussian(1, 8)
    h /= np.sqrt(design.mean_gains(h))
    top, sink = gr.top_block(), blocks.vector_sink_c()
    sender = sbfcast.transmitter(8, design, amplitude=0.1)
    if fec == "external":
        for bits in RNG.integers(0, 2, (20, 34560)).tolist():
            sender._post(pmt.intern("coded"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(34560, bits)))
        sender.finish()
    else:
        top.connect(blocks.vector_source_b(list(RNG.bytes(20 * 1380))), sender)
    channel = sbfcast.channel(h, snr_db, 0.1, impairments="lab", covariance=design.covariance)
    for n in range(8):
        top.connect((sender, n), (channel, n))
    top.connect(channel, sink)
    top.run()
    return np.array(sink.data())


def stock_receiver(samples: np.ndarray) -> Build:
    def build(top: gr.top_block, count: int) -> None:
        qpsk = digital.constellation_qpsk().base()
        top.connect(
            repeat(top, samples / np.std(samples), count),
            filters.fir_filter_ccf(1, filters.firdes.root_raised_cosine(1, 2, 1, 0.35, 23)),
            digital.corr_est_cc(gaussian(256).tolist(), 2, 1, 0.9),
            digital.symbol_sync_cc(digital.TED_GARDNER, 2, 0.01, 1, 1, 0.1, 1, qpsk),
            digital.costas_loop_cc(0.01, 4),
            blocks.null_sink(COMPLEX),
        )

    return build


def receiver(samples: np.ndarray, key: str, each_frame: int) -> Build:
    """The check is that `key` counts `each_frame` for each whole frame, or stays 0."""

    def build(top: gr.top_block, count: int) -> Callable[[], bool]:
        block = sbfcast.receiver()
        top.connect(repeat(top, samples, count), block)
        if key == "frames":
            # A connected port, so that the LLRs are really published; this one drops them.
            top.msg_connect(block, "llrs", pdu.pdu_filter(pmt.intern("none"), pmt.PMT_T), "pdus")
        wanted = each_frame * count / 38560
        return lambda: abs(block.counts()[key] - wanted) <= 0.02 * wanted

    return build


def stock_ofdm_sender(top: gr.top_block, packets: int, size: int) -> Any:
    data = repeat(top, RNG.integers(0, 256, 4096, np.uint8), packets * size)
    sender = digital.ofdm_tx(**STOCK_OFDM)
    top.connect(data, blocks.stream_to_tagged_stream(1, 1, size, "length"), sender)
    return sender


def stock_ofdm_samples(size: int) -> int:
    """Two sync symbols, the header, and the packet with its CRC on 195 subcarriers."""
    return 280 * (3 + -(-4 * (size + 4) // 195))


def stock_ofdm_transmitter(size: int) -> Build:
    def build(top: gr.top_block, count: int) -> Callable[[], bool]:
        sink = blocks.null_sink(COMPLEX)
        top.connect(stock_ofdm_sender(top, count // stock_ofdm_samples(size), size), sink)
        return lambda: abs(sink.nitems_read(0) / count - 1) < 0.02

    return build


def stock_ofdm_receiver(size: int) -> Build:
    """It loses an eighth of the packets that come back to back, so these have gaps."""
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(stock_ofdm_sender(top, 50, size), sink)
    top.run()
    packets = np.pad(np.reshape(sink.data(), (50, -1)), ((0, 0), (0, 100)))
    samples = ofdm_air.noisy(RNG, packets.ravel() / 256, 30)

    def build(top: gr.top_block, count: int) -> Callable[[], bool]:
        sink = blocks.null_sink(1)
        top.connect(repeat(top, samples, count), digital.ofdm_rx(**STOCK_OFDM), sink)
        return lambda: sink.nitems_read(0) > 0.9 * size * count / packets.shape[1]

    return build


def ofdm_transmitter(
    scheme: str, rank: int, mode: tuple[str, str], long_output: bool = False
) -> Build:
    design = ofdm_air.banded_design(scheme, 8, rank, bands=8)

    def build(top: gr.top_block, count: int) -> Callable[[], bool]:
        block = sbfcast.ofdm_transmitter(8, design, *mode)
        if long_output:
            lengthen_outputs(block, 8)
        size = -(-count // ofdm_air.FRAME_SAMPLES) * OFDM_PACKETS[mode] * OUR_PACKET
        top.connect(repeat(top, RNG.integers(0, 256, 4096, np.uint8), size), block)
        drain(top, [(block, n) for n in range(8)])
        return lambda: block.counts()["samples"] >= count

    return build


def ofdm_receiver(scheme: str, rank: int, mode: tuple[str, str], snr_db: float) -> Build:
    """Frames back to back, through a room and the lab's impairments. Every packet must arrive."""
    # A generator of its own, so that the room does not depend on which groups ran before.
    rng, design = np.random.default_rng(0), ofdm_air.banded_design(scheme, 8, rank, 8)
    data = rng.bytes(6 * OFDM_PACKETS[mode] * OUR_PACKET)
    streams = ofdm_air.send(data, design, modulation=mode[0], fec=mode[1])
    samples = ofdm_air.lab(rng, ofdm_air.through(streams, ofdm_air.room(rng, 8)), snr_db)

    def build(top: gr.top_block, count: int) -> Callable[[], bool]:
        block = sbfcast.ofdm_receiver(threads=1)
        top.connect(repeat(top, samples, count), block)
        return lambda: block.counts()["packets"] >= count // len(samples) * 6 * OFDM_PACKETS[mode]

    return build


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
    design = sbfcast.make_design(gaussian(128, 8), CODEBOOK, codebook_size=4)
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
        ("  receiver, searching noise", receiver(gaussian(500_000), "frames", 0), 4e7, 1.5),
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
