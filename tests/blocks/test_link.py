# SPDX-License-Identifier: GPL-3.0-or-later
"""What crosses the link, and what the receiver says of it."""

import dataclasses
import itertools

import numpy as np
import pmt
import pytest
from gnuradio import blocks, fec, gr, sbfcast
from gnuradio.sbfcast.blocks.messages import design_to_pmt
from gnuradio.sbfcast.design import open_loop_design
from gnuradio.sbfcast.schemes import BITS_PER_SYMBOL, CODES

from tests.support.air import (
    FRAME_BYTES,
    PACKET_BYTES,
    lab,
    noisy,
    payload,
    pdu,
    receive,
    run_transmitter,
    send,
    stored,
    worst_user,
)
from tests.support.oracle import complex_normal, random_factor


@pytest.fixture
def rng():
    return np.random.default_rng(5)


# Every pair that version 1 of the header has, and then each later code with some modulation.
MODES = [
    *itertools.product(list(BITS_PER_SYMBOL)[:4], CODES[:5]),
    *zip(itertools.cycle(BITS_PER_SYMBOL), CODES[5:]),
]


@pytest.mark.parametrize(("modulation", "code"), MODES)
def test_modulation_and_code_come_from_the_air(modulation, code, rng):
    design, h = worst_user("sbf-alamouti-elliptic")
    data = payload(3000)
    snr_db = 25 if BITS_PER_SYMBOL[modulation] <= 6 else 35
    got = receive(lab(rng, send(data, design, h, modulation=modulation, fec=code), snr_db))
    assert got.data == data
    assert {(r["modulation"], r["fec"]) for r in got.reports()} == {(modulation, code)}


@pytest.mark.parametrize("size", [0, 1, PACKET_BYTES, FRAME_BYTES, FRAME_BYTES + 1])
def test_the_end_of_a_file_is_flagged(size, rng):
    design, h = worst_user("beamforming")
    got = receive(lab(rng, send(payload(size), design, h), 3))
    assert got.data == payload(size)
    assert got.counts["last_seen"]
    assert got.counts["packets"] == max(1, -(-size // PACKET_BYTES))


@pytest.mark.parametrize("scheme", ["sbf-bingham", "sbf-alamouti-orthogonal"])
@pytest.mark.parametrize("rank", [1, 13, 64])
def test_any_rank(scheme, rank, rng):
    design = dataclasses.replace(
        open_loop_design(rank), scheme=scheme, factor=random_factor(rng, scheme, rank, rank)
    )
    got = receive(lab(rng, send(b"ranks" * 50, design, complex_normal(rng, rank)), 4))
    assert got.data == b"ranks" * 50


def test_every_simd_level_and_any_cut_give_the_same_llrs(rng, simd_levels):
    design, h = worst_user("sbf-alamouti-bingham")
    samples = lab(rng, send(payload(2000), design, h), 3)
    results = [receive(samples, ["llrs"], max_items=97)]
    results += [receive(samples, ["llrs"]) for _ in simd_levels]
    llrs = [np.concatenate([values for _, values in got.pdus("llrs")]) for got in results]
    for got, values in zip(results, llrs, strict=True):
        assert got.data == payload(2000)
        assert np.std(values - llrs[0]) < 0.02 * np.std(llrs[0])


@pytest.mark.parametrize(
    "change", [lambda d: {"seed": d.seed + 1}, lambda d: {"factor": d.factor[::-1]}]
)
def test_a_wrong_design_is_refused_and_named(change, rng):
    design, h = worst_user("sbf-elliptic")
    wrong = dataclasses.replace(design, **change(design))
    samples = lab(rng, send(payload(2000), design, h), 15)
    refused = receive(samples, design=wrong, only_known=True)
    assert (refused.data, refused.counts["unknown_design"]) == (b"", 2)
    assert {(r["status"], r["design_id"]) for r in refused.reports()} == {
        ("unknown design", design.id)
    }
    assert receive(samples, design=design, only_known=True).data == payload(2000)


def test_joining_mid_stream_decodes_from_the_next_frame(rng):
    design, h = worst_user("sbf-bingham")
    data = payload(3 * FRAME_BYTES)
    got = receive(lab(rng, send(data, design, h), 10)[5000:])
    assert got.data == data[FRAME_BYTES:]
    assert got.counts["missing"] == [[0, 5]]


def test_a_cut_off_frame_gives_the_packets_that_it_holds(rng):
    design, h = worst_user("sbf-elliptic")
    data = payload(FRAME_BYTES)
    got = receive(noisy(rng, send(data, design, h), 10)[: 2 * (1280 + 3 * 3000 + 100)])
    assert got.data == data[: 3 * PACKET_BYTES]
    assert not got.counts["last_seen"]


def test_a_restarted_transmitter_is_counted(rng):
    design, h = worst_user("alamouti")
    got = receive(noisy(rng, np.tile(send(payload(500), design, h), 2), 10))
    assert (got.data, got.counts["restarts"], got.counts["lost"]) == (payload(500) * 2, 1, 0)


@pytest.mark.parametrize("snr_db", [0, 10, 25])
def test_frame_reports(snr_db, rng):
    design, h = worst_user("sbf-alamouti-elliptic")
    samples = lab(rng, send(payload(4 * FRAME_BYTES), design, h), snr_db, -0.027, 25)
    got = receive(samples, ["frames", "symbols"])
    g = h @ design.factor
    assert [report["frame"] for report in got.reports()] == [0, 1, 2, 3]
    for report in got.reports():
        assert report["snr_db"] == pytest.approx(snr_db, abs=0.5)
        assert 20 * np.log10(report["evm"]) == pytest.approx(-snr_db, abs=1)
        assert report["frequency_offset"] == pytest.approx(-0.027, abs=3e-5)
        assert report["clock_offset_ppm"] == pytest.approx(25, abs=5)
        assert report["design_id"] == design.id
        estimate = report["channel"]
        assert abs(np.vdot(estimate, g)) > 0.99 * np.linalg.norm(estimate) * np.linalg.norm(g)
    if snr_db == 25:
        symbols = got.pdus("symbols")[0][1]
        assert len(symbols) == 17280
        assert np.median(abs(abs(symbols.view(np.float32)) - 0.5**0.5)) < 0.04


@pytest.mark.parametrize(("antennas", "snr_db"), [(1, 10), (4, -7), (8, 0), (64, 10)])
def test_sounding_gives_the_channel_with_its_stated_error(antennas, snr_db, rng):
    h = complex_normal(rng, antennas)
    h *= np.sqrt(antennas * 10 ** (snr_db / 10)) / np.linalg.norm(h)
    block = sbfcast.transmitter(antennas)
    block.sound()
    block.finish()
    samples = lab(rng, np.tile(run_transmitter(block, h=h)[0], 40), snr_db)
    reports = receive(samples, ["sounding"]).reports("sounding")
    assert len(reports) >= 38
    estimates = np.array([report["channel"] for report in reports])
    overlap = estimates @ h.conj() / np.vdot(h, h)
    assert np.mean(abs(overlap)) == pytest.approx(1, abs=0.04)
    across = np.sum(abs(estimates - overlap[:, None] * h) ** 2) / len(reports)
    assert across == pytest.approx((antennas - 1) * reports[0]["variance"], rel=0.5, abs=1e-9)


def test_llrs_feed_a_stock_ldpc_decoder(rng):
    alist = f"{gr.prefix()}/share/gnuradio/fec/ldpc/n_0300_k_0152_gap_03.alist"
    bits = rng.integers(0, 2, 152 * 20).tolist()

    def through(source, block, sink):
        top = gr.top_block()
        top.connect(source, block, sink)
        top.run()
        return list(sink.data())

    encoder = fec.extended_encoder(fec.ldpc_encoder_make(alist), None, "11")
    coded = through(blocks.vector_source_b(bits), encoder, blocks.vector_sink_b())
    design, h = worst_user("sbf-alamouti-elliptic")
    block = sbfcast.transmitter(8, design)
    block._post(pmt.intern("coded"), pdu(coded))
    block.finish()
    ((meta, llrs),) = receive(lab(rng, run_transmitter(block, h=h)[0], 7), ["llrs"]).pdus("llrs")
    assert meta["fec"] == "external"
    assert 0.005 < np.mean((llrs > 0) != coded) < 0.1
    decoder = fec.extended_decoder(fec.ldpc_decoder.make(alist), None, None, "11")
    # The stock decoder of GNU Radio 3.10.5 doubles its input.
    assert through(blocks.vector_source_f(llrs / 2), decoder, blocks.vector_sink_b()) == bits


class Redesigner(gr.sync_block):
    """Passes a stream on, and posts the next design at each frame that it sees.

    A frame is longer than the buffer before it, so each design is in time for the next frame.
    """

    def __init__(self, transmitter, designs):
        super().__init__("redesigner", [np.complex64], [np.complex64])
        self.transmitter, self.designs = transmitter, itertools.cycle(designs)

    def work(self, inputs, outputs):
        for _ in self.get_tags_in_window(0, 0, len(inputs[0])):
            self.transmitter._post(pmt.intern("design"), next(self.designs))
        outputs[0][:] = inputs[0]
        return len(inputs[0])


def test_a_thousand_design_changes_lose_no_packet(rng):
    channels = [complex_normal(rng, users, 4) for users in (2, 9, 40, 200)]
    designs = [sbfcast.make_design(H, s, seed=len(H)) for H in channels for s in sbfcast.SCHEMES]
    assert {design.factor.shape[1] for design in designs} >= {1, 2, 3, 4}
    data = payload(1010 * FRAME_BYTES)
    top, sender, receiver = gr.top_block(), sbfcast.transmitter(4), sbfcast.receiver()
    mixer = blocks.multiply_matrix_cc([[1, 1j, -0.5, 0.7]], gr.TPP_ALL_TO_ALL)
    changer = Redesigner(sender, [design_to_pmt(design) for design in designs])
    sink, reports = blocks.vector_sink_b(), blocks.message_debug()
    top.connect(blocks.vector_source_b(list(data)), sender, changer, mixer, receiver, sink)
    for n in range(1, 4):
        top.connect((sender, n), (mixer, n))
    top.msg_connect(receiver, "frames", reports, "store")
    top.run()
    ids = [pmt.to_python(message)["design_id"] for message in stored(reports)]
    assert np.count_nonzero(np.diff(ids)) >= 1000
    assert bytes(sink.data()) == data


@pytest.mark.parametrize("limit", [None, 4096])
def test_a_flowgraph_can_run_again_and_take_a_buffer_limit(limit):
    data = payload(20_000)
    top, source, sink = gr.top_block(), blocks.vector_source_b(list(data)), blocks.vector_sink_b()
    sender, receiver = sbfcast.transmitter(1), sbfcast.receiver()
    if limit:
        sender.set_max_output_buffer(limit)
        receiver.set_max_output_buffer(limit)
    top.connect(source, sender, receiver, sink)
    for _ in range(3):
        source.rewind()
        top.run()
    assert bytes(sink.data()) == 3 * data


def test_a_frame_without_its_eigenvalues_is_damaged(rng):
    design, h = worst_user("sbf-bingham")
    block = sbfcast.transmitter(8, design)
    block._post(pmt.intern("coded"), pdu([1] * 8000))
    block.finish()
    samples = run_transmitter(block, h=h)[0]
    samples[2600:4200] = 0
    assert [report["status"] for report in receive(noisy(rng, samples, 15)).reports()] == [
        "damaged"
    ]
