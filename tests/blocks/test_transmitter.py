# SPDX-License-Identifier: GPL-3.0-or-later
import os

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, sbfcast
from scipy import signal

from tests.support.air import (
    FRAME_BYTES,
    noisy,
    payload,
    pdu,
    receive,
    run_transmitter,
    send,
    worst_user,
)

PACKETS = pmt.intern("packets")


@pytest.mark.parametrize("scheme", sbfcast.SCHEMES)
@pytest.mark.parametrize(("antennas", "modulation"), [(8, "qpsk"), (2, "64qam")])
def test_spectrum_and_clipping_at_the_highest_level(scheme, antennas, modulation):
    design, _ = worst_user(scheme, antennas)
    block = sbfcast.transmitter(
        antennas, design, modulation, "cc", 4, 100, sounding_interval=50_000
    )
    streams, _ = run_transmitter(block, payload(5000 if antennas == 8 else 60_000))
    assert block.counts()["clipped"] < 1e-5 * streams.size
    assert 0.5 < abs(streams.view(np.float32)).max() <= 1
    frequency, density = signal.welch(
        streams, 4, "blackmanharris", 512, return_onesided=False, detrend=False
    )
    inside = density[:, abs(frequency) < 0.3].mean(axis=1)
    outside = density[:, abs(frequency) > 1.25 * 1.35 / 2].max(axis=1)
    assert np.all(outside < 1e-4 * inside)


def test_amplitude_is_the_total_rms():
    design, _ = worst_user("sbf-alamouti-elliptic")
    streams = send(payload(3 * FRAME_BYTES), design, amplitude=0.1)
    assert np.sqrt(np.mean(np.sum(abs(streams) ** 2, axis=0))) == pytest.approx(0.1, rel=0.01)


def test_every_user_hears_the_preamble_as_well_as_the_data():
    design, _ = worst_user("sbf-elliptic")
    preamble = send(b"", design, amplitude=0.1)[:, 16 : 16 + 2560] / 0.1
    np.testing.assert_allclose(preamble @ preamble.conj().T / 2560, design.covariance, atol=5e-3)


def test_output_does_not_depend_on_the_scheduler():
    design, _ = worst_user("sbf-gaussian", 2)
    data = payload(2 * FRAME_BYTES + 1)
    cut, _ = run_transmitter(sbfcast.transmitter(2, design), data, max_items=62)
    np.testing.assert_allclose(cut, send(data, design), atol=1e-6)


def test_burst_tags_enclose_the_whole_waveform():
    block = sbfcast.transmitter(1, mode="burst", sounding_interval=10**6)
    block._post(PACKETS, pdu(b"one"))
    block.finish()
    streams, tags = run_transmitter(block)
    length = streams.shape[1]
    assert tags == [(0, "tx_sob"), (0, "sounding"), (6656, "frame"), (length - 1, "tx_eob")]
    assert not streams[0, -64:].any()


def test_pdus_of_every_size_arrive_and_bad_ones_are_counted():
    block = sbfcast.transmitter(2)
    packets = [payload(size, size) for size in (0, 1, 110, 111, 1316, 2048, 5)]
    for bad in (pdu(bytes(2049)), pmt.intern("text")):
        block._post(PACKETS, bad)
    for packet in packets:
        block._post(PACKETS, pdu(packet, last=len(packet) == 5))
    block.finish()
    got = receive(run_transmitter(block, h=[1, 1j])[0], ["packets"]).pdus()
    assert [bytes(data) for _, data in got] == packets
    assert [(meta["seq"], meta["last"]) for meta, _ in got] == [(i, i == 6) for i in range(7)]
    assert block.counts()["dropped"] == 2


@pytest.mark.parametrize("mode", ["continuous", "burst", "packed"])
def test_a_stalled_stream_holds_nothing_back(mode):
    reader, writer = os.pipe()
    top, block = gr.top_block(), sbfcast.transmitter(1, mode=mode)
    if mode == "packed":
        block._post(PACKETS, pdu(b"short"))
    else:
        os.write(writer, b"short")
    receiver, sink = sbfcast.receiver(), blocks.vector_sink_b()
    output, taken = os.pipe()
    top.connect(blocks.file_descriptor_source(1, reader), block, receiver, sink)
    top.connect(receiver, blocks.file_descriptor_sink(1, taken))
    top.start()
    assert os.read(output, 5) == b"short"
    os.close(writer)
    top.wait()
    assert receiver.counts()["last_seen"]
    assert bytes(sink.data()) == b"short"


def test_idle_frames_fill_the_air():
    top, sink = gr.top_block(), blocks.vector_sink_c()
    block = sbfcast.transmitter(1, mode="continuous")
    top.connect(block, blocks.head(gr.sizeof_gr_complex, 5 * 4560 + 64), sink)
    top.run()
    reports = receive(noisy(np.random.default_rng(0), np.array(sink.data()), 10)).reports()
    assert [(r["frame"], r["status"]) for r in reports] == [(i, "idle") for i in range(5)]
