# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraphs that speed.py times: our blocks, and their peers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, gr, pdu, sbfcast
from gnuradio import filter as filters

from tests.support import air, ofdm_air
from tests.support.oracle import complex_normal

COMPLEX = gr.sizeof_gr_complex
LONG_OUTPUT = 131_072  # samples; four times a transmitter's own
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


def design_for(scheme: str, antennas: int = 8) -> Any:
    """A design of rank 3, or of full rank on fewer antennas."""
    rank = min(3, antennas)
    channels = (
        np.linalg.qr(complex_normal(RNG, antennas, rank))[0].conj().T
        * np.linspace(1, 1.3, rank)[:, None]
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
        top.connect(repeat(top, complex_normal(RNG, 4096), count, long_buffer), block)
        drain(top, [(block, n) for n in range(antennas)])

    return build


def lengthen_outputs(block: Any, antennas: int) -> None:
    for port in range(antennas):
        block.set_min_output_buffer(port, LONG_OUTPUT)


def stock_transmitter(top: gr.top_block, count: int) -> None:
    matrix = blocks.multiply_matrix_cc(complex_normal(RNG, 8, 1).tolist())
    taps = filters.firdes.root_raised_cosine(2, 2, 1, 0.35, 23)
    shapers = [filters.interp_fir_filter_ccf(2, taps) for _ in range(8)]
    top.connect(repeat(top, complex_normal(RNG, 4096), count), matrix)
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
    h = complex_normal(RNG, 1, 8)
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
            digital.corr_est_cc(complex_normal(RNG, 256).tolist(), 2, 1, 0.9),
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


def ofdm_receiver_in(preset: str) -> Build:
    """Six draws of a preset at 10 dB, of four QPSK frames each. 99% of the packets must arrive."""
    rng, design = np.random.default_rng(0), ofdm_air.banded_design("alamouti", 8, 2, 8)
    packets, draws = 4 * OFDM_PACKETS[SLOW], 6
    streams = ofdm_air.send(rng.bytes(packets * OUR_PACKET), design)
    clean = ofdm_air.through(streams, ofdm_air.room(rng, 8))
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(draws)]
    channel = sbfcast.channel(
        np.ones((draws, 1)), 10, float(np.std(clean)), impairments={"preset": preset, "level_db": 0}
    )
    top.connect(blocks.vector_source_c(clean), channel)
    for draw, sink in enumerate(sinks):
        top.connect((channel, draw), sink)
    top.run()
    samples = np.concatenate([sink.data() for sink in sinks])

    def build(top: gr.top_block, count: int) -> Callable[[], bool]:
        block = sbfcast.ofdm_receiver(threads=1)
        top.connect(repeat(top, samples, count), block)
        return lambda: block.counts()["packets"] >= 0.99 * (count // len(samples)) * draws * packets

    return build


def fading_receiver(antennas: int) -> Build:
    """Open loop at 10 dB, with a Doppler of 2e-4 of the symbol rate."""
    rng, sender = np.random.default_rng(0), sbfcast.transmitter(antennas, amplitude=0.1)
    streams = ofdm_air.streams_of(sender, rng.bytes(13 * air.FRAME_BYTES))
    faded = np.sum(streams * air.fading(rng, antennas, streams.shape[1], 2e-4), axis=0)
    samples = air.lab(rng, faded, 10)

    def build(top: gr.top_block, count: int) -> Callable[[], bool]:
        block = sbfcast.receiver()
        top.connect(repeat(top, samples, count), block)
        return lambda: block.counts()["frames"] >= count // len(samples) * 13

    return build
