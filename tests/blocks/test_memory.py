# SPDX-License-Identifier: GPL-3.0-or-later
"""The link's buffers stay where they are when frames change."""

import ctypes
import gc

import numpy as np
import pytest
from gnuradio import blocks, gr, sbfcast

from tests.support import air, ofdm_air
from tests.support.air import FRAME_BYTES, payload, worst_user
from tests.support.heap import heap_mb

pytestmark = pytest.mark.skipif(
    hasattr(ctypes.CDLL(None), "__asan_init"), reason="ASan has its own heap"
)


def test_a_longer_frame_takes_no_new_buffers():
    """Bingham's eigenvalues make a full frame 4% longer."""
    data = payload(3 * FRAME_BYTES)
    top, source = gr.top_block(), blocks.vector_source_b(list(data))
    sender, receiver = sbfcast.transmitter(8), sbfcast.receiver()
    top.connect(source, sender, receiver)
    for antenna in range(1, 8):
        top.connect((sender, antenna), blocks.null_sink(gr.sizeof_gr_complex))
    heaps = []
    for design, _ in [worst_user("sbf-elliptic"), worst_user("sbf-bingham")]:
        sender.set_design(design)
        source.rewind()
        top.run()
        gc.collect()
        heaps.append(heap_mb())
    counts = receiver.counts()
    assert (counts["scheme"], counts["bytes"]) == ("sbf-bingham", 2 * len(data))
    assert heaps[1] - heaps[0] < 0.1


def growth_mb(receiver, first, second):
    """What a receiver that has read the first samples takes for the second, and its counts."""
    top, source = gr.top_block(), blocks.vector_source_c([])
    top.connect(source, receiver)
    source.set_data(np.zeros(max(len(first), len(second))))
    heaps = []
    for samples in (first, second):
        source.set_data(samples)
        top.run()
        gc.collect()
        heaps.append(heap_mb())
    return heaps[1] - heaps[0], receiver.counts()


def ofdm_frames(size, snr_db, **options):
    (sent,) = ofdm_air.send(payload(size), sbfcast.make_design([[1]], "open-loop"), **options)
    return ofdm_air.lab(np.random.default_rng(0), sent, snr_db)


def test_a_denser_mode_in_a_longer_layout_takes_no_new_frame_buffers():
    first = ofdm_frames(10_000, 35, fec="ldpc-1/2")
    layout = {"fft_size": 1024, "pilot_period": 128}
    second = ofdm_frames(80_000, 35, modulation="1024nuc", fec="ldpc-2/3", **layout)
    growth, counts = growth_mb(sbfcast.ofdm_receiver(threads=1), first, second)
    assert counts["bytes"] == 90_000
    assert growth < 1.5  # the layout's tables take 1 MB, and new LLRs would take 4


def test_a_long_rise_and_a_loss_take_no_new_frame_buffers():
    first = ofdm_frames(2 * ofdm_air.FRAME_BYTES, 20)
    second = first.copy()
    second[30_000:36_000] *= 4
    second[90_000:140_000] = ofdm_air.noisy(np.random.default_rng(1), second[90_000:140_000], -20)
    growth, counts = growth_mb(sbfcast.ofdm_receiver(threads=1), first, second)
    assert counts["gain_steps"] and counts["bad_codewords"]
    assert growth < 0.5  # a copy of a frame takes more


def test_the_first_deep_fades_take_no_new_frame_buffers():
    design, rng = sbfcast.make_design([[1]], "open-loop"), np.random.default_rng(0)
    sent = air.send(payload(3 * FRAME_BYTES), design, [1])
    faded = sent * (0.05 + np.cos(2 * np.pi * 5e-5 * np.arange(len(sent))) ** 2)
    first, second = (air.noisy(rng, each, 30) for each in (sent, faded))
    growth, counts = growth_mb(sbfcast.receiver(threads=1), first, second)
    assert counts["bytes"] == 6 * FRAME_BYTES
    assert growth < 0.5
