# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.blocks.messages import design_to_pmt
from gnuradio.sbfcast.schemes import BITS_PER_SYMBOL

from tests.support import oracle
from tests.support.air import worst_user
from tests.support.oracle import complex_normal


def frame_tag(offset, frame):
    return gr.python_to_tag(
        {
            "offset": offset,
            "key": pmt.intern("frame"),
            "value": pmt.from_long(frame),
            "srcid": pmt.PMT_F,
        }
    )


def run(block, items, outputs, tags=(), max_items=100_000):
    top = gr.top_block()
    top.connect(blocks.vector_source_c(items, tags=list(tags)), block)
    sinks = [blocks.vector_sink_c() for _ in range(outputs)]
    for n, sink in enumerate(sinks):
        top.connect((block, n), sink)
    top.run(max_items)
    return np.array([sink.data() for sink in sinks])


def expected(design, frames):
    return np.hstack(
        [oracle.precode(design.scheme, design.seed, design.factor, *f) for f in frames]
    )


@pytest.mark.parametrize("scheme", sbfcast.SCHEMES)
def test_precoder_matches_the_oracle_however_the_stream_is_cut(scheme, simd_levels):
    design, _ = worst_user(scheme)
    symbols = complex_normal(np.random.default_rng(0), 3, 334)
    wanted = expected(design, enumerate(symbols))
    for _ in simd_levels:
        for max_items in (2, 7, 131, 100_000):
            sent = run(sbfcast.precoder(design, 334), symbols.ravel(), 8, max_items=max_items)
            np.testing.assert_allclose(sent, wanted, atol=2e-5)


def test_an_odd_stream_keeps_its_last_symbol_without_alamouti():
    design, _ = worst_user("sbf-elliptic")
    assert run(sbfcast.precoder(design), np.ones(101), 8).shape == (8, 101)


@pytest.mark.parametrize("cut", [40, 41])
def test_a_tag_starts_a_frame(cut):
    design, _ = worst_user("sbf-alamouti-elliptic")
    s = complex_normal(np.random.default_rng(1), cut + 160)
    sent = run(sbfcast.precoder(design, 100), s, 8, [frame_tag(cut, 900)])
    np.testing.assert_allclose(sent[:, :40], expected(design, [(0, s[:40])]), atol=2e-5)
    wanted = expected(design, [(900, s[cut : cut + 100]), (901, s[cut + 100 :])])
    np.testing.assert_allclose(sent[:, cut : cut + 158], wanted[:, :158], atol=2e-5)


def test_a_new_design_waits_for_the_next_frame():
    first, second = worst_user("sbf-gaussian")[0], worst_user("sbf-alamouti-bingham", seed=1)[0]
    s = complex_normal(np.random.default_rng(2), 300)
    block = sbfcast.precoder(first, 100)
    before = run(block, s[:150], 8)
    block._post(pmt.intern("design"), pmt.intern("not a design"))
    block._post(pmt.intern("design"), design_to_pmt(second))
    sent = np.hstack([before, run(block, s[150:], 8)])
    wanted = [expected(first, [(0, s[:100]), (1, s[100:200])]), expected(second, [(2, s[200:])])]
    np.testing.assert_allclose(sent, np.hstack(wanted), atol=2e-5)


@pytest.mark.parametrize("scheme", ["beamforming", "sbf-bingham", "open-loop"])
def test_combiner_and_demapper_give_each_symbols_llrs(scheme):
    design, h = worst_user(scheme)
    bits = np.random.default_rng(3).integers(0, 2, (2000, 2))
    symbols = (2 * bits - 1) @ [1, 1j] / np.sqrt(2)
    received = h @ run(sbfcast.precoder(design, 2000), symbols, 8)
    top, sink = gr.top_block(), blocks.vector_sink_f()
    combiner = sbfcast.combiner(design, h @ design.factor, 0.5, 2000)
    demapper = sbfcast.demapper("qpsk")
    source = blocks.vector_source_c(received, tags=[frame_tag(0, 0)])
    top.connect(source, combiner, demapper, sink)
    top.connect((combiner, 1), (demapper, 1))
    top.run(333)
    a = oracle.coefficients(scheme, design.seed, design.factor, 0, 2000)
    gains = np.sum(abs(h @ design.factor @ a) ** 2, axis=1).repeat(a.shape[2])[:2000]
    wanted = 2 * (2 * bits - 1) * gains[:, None] / 0.5
    np.testing.assert_allclose(sink.data(), wanted.ravel(), atol=1e-3)
    assert len(sink.tags()) == 1


def test_bad_arguments_name_their_cause():
    design, _ = worst_user("sbf-elliptic")
    for make, cause in [
        (lambda: sbfcast.precoder(design, 101), "even"),
        (lambda: sbfcast.precoder(np.eye(2)), "make_design"),
        (lambda: sbfcast.precoder(design).set_design(worst_user("alamouti", 4)[0]), "4 antennas"),
        (lambda: sbfcast.combiner(design, np.ones(8)), "g = h F"),
        (lambda: sbfcast.combiner(design, np.ones(3), noise=0), "noise"),
        (lambda: sbfcast.demapper("8psk"), "16qam"),
        (lambda: sbfcast.transmitter(65), "1 to 64"),
        (lambda: sbfcast.transmitter(4, design), "8 antennas"),
        (lambda: sbfcast.transmitter(2, fec="ldpc"), "ctc-1/3"),
        (lambda: sbfcast.transmitter(2, samples_per_symbol=1), "samples_per_symbol"),
        (lambda: sbfcast.transmitter(2, amplitude=float("nan")), "amplitude"),
        (lambda: sbfcast.transmitter(2, mode="fast"), "continuous"),
        (lambda: sbfcast.receiver(max_offset=3000), "fraction of the symbol rate"),
    ]:
        with pytest.raises(sbfcast.InputError, match=cause):
            make()


def test_a_tag_that_is_no_number_is_ignored_and_a_buffer_limit_is_kept():
    design, _ = worst_user("sbf-alamouti-elliptic")
    tag, block = frame_tag(101, 0), sbfcast.precoder(design)
    tag.value = pmt.PMT_T
    block.set_max_output_buffer(4096)
    symbols = np.ones((2, 1440))
    sent = run(block, symbols.ravel(), 8, [tag])
    np.testing.assert_allclose(sent, expected(design, enumerate(symbols)), atol=2e-5)


@pytest.mark.parametrize("modulation", BITS_PER_SYMBOL)
def test_the_demapper_undoes_the_mapper(modulation):
    bits = np.random.default_rng(0).integers(2, size=6000 * BITS_PER_SYMBOL[modulation])
    mapper, demapper = sbfcast.mapper(modulation), sbfcast.demapper(modulation)
    top, symbols, llrs = gr.top_block(), blocks.vector_sink_c(), blocks.vector_sink_f()
    # Only the lowest bit counts, so text such as "0110" will do.
    top.connect(blocks.vector_source_b((bits + ord("0")).tolist()), mapper, demapper, llrs)
    top.connect(blocks.vector_source_f([1.0] * 6000), (demapper, 1))
    top.connect(mapper, symbols)
    top.run()
    assert np.array_equal(np.array(llrs.data()) > 0, bits)
    assert np.mean(np.abs(symbols.data()) ** 2) == pytest.approx(1, abs=0.04)
