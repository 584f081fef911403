# SPDX-License-Identifier: GPL-3.0-or-later
"""Decoding on worker threads: the same results, in order, and none left behind."""

import os
import select

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.errors import InputError

from tests.support import air, ofdm_air
from tests.support.heap import heap_mb
from tests.support.loop_tools import wait_for

PORTS = ("frames", "packets", "llrs", "symbols", "sounding")


def spoilt(rng, samples):
    """With a burst, a fade and lost samples, so that frames are examined and guessed too."""
    part = len(samples) // 8
    samples[2 * part : 2 * part + 1500] += 20 * np.std(samples) * rng.standard_normal(1500)
    faded = samples[4 * part : 5 * part]
    faded[:] = air.noisy(rng, faded, -4)
    return np.delete(samples, np.s_[6 * part : 6 * part + 777])


def single_carrier_samples(rng):
    design = sbfcast.make_design(rng.standard_normal((8, 4)) + 0j, "sbf-alamouti-bingham")
    data = air.payload(14 * air.FRAME_BYTES)
    sent = air.send(data, design, np.ones(4), sounding_interval=50_000)
    return air.lab(rng, np.ravel(sent), 8)


def ofdm_samples(rng, scheme):
    design = ofdm_air.banded_design(scheme)
    data = air.payload(9 * ofdm_air.FRAME_BYTES)
    streams = ofdm_air.send(data, design, sounding_interval=200_000)
    return ofdm_air.lab(rng, ofdm_air.through(streams, ofdm_air.room(rng, 4)), 8)


@pytest.mark.parametrize("scheme", [None, "sbf-alamouti-elliptic", "sbf-bingham"])
def test_every_message_is_the_same_on_any_number_of_threads(scheme):
    rng = np.random.default_rng(0)
    samples = spoilt(rng, ofdm_samples(rng, scheme) if scheme else single_carrier_samples(rng))
    make = sbfcast.ofdm_receiver if scheme else sbfcast.receiver
    one, *others = (air.receive(samples, PORTS, make=make, threads=n) for n in (1, 2, 5))
    assert {"ok", "damaged"} <= {report["status"] for report in one.reports()}
    assert one.messages["sounding"]
    for other in others:
        assert (other.data, other.counts) == (one.data, one.counts)
        for port in PORTS:
            pairs = zip(one.messages[port], other.messages[port], strict=True)
            assert all(pmt.serialize_str(a) == pmt.serialize_str(b) for a, b in pairs), port


@pytest.mark.parametrize(
    ("sender", "listener"),
    [(sbfcast.transmitter, sbfcast.receiver), (sbfcast.ofdm_transmitter, sbfcast.ofdm_receiver)],
)
def test_a_lone_packet_comes_out_with_no_samples_behind_it_and_after_a_restart(sender, listener):
    top, tx, rx = gr.top_block(), sender(1), listener(threads=3)
    arrived, written = os.pipe()
    top.connect(tx, rx, blocks.file_descriptor_sink(1, written))
    with open(arrived, "rb", buffering=0) as pipe:
        for seed in range(3):
            top.start()
            try:
                data = air.payload(100, seed)
                tx._post(pmt.intern("packets"), air.pdu(data))
                assert select.select([pipe], [], [], 60)[0]
                assert pipe.read(100) == data
            finally:
                top.stop()
                top.wait()


@pytest.mark.parametrize("threads", [-1, 17, 1.5, "2"])
def test_a_bad_number_of_threads_is_named(threads):
    with pytest.raises(InputError, match="threads"):
        sbfcast.receiver(threads=threads)


def test_a_late_backlog_takes_no_more_memory():
    """Frames come one at a time, and then all at once, so that the workers fall behind."""
    calm, frames = 10, 30
    data = air.payload(frames * ofdm_air.FRAME_BYTES)
    (sent,) = ofdm_air.send(data, sbfcast.make_design([[1]], "open-loop"))
    samples = ofdm_air.noisy(np.random.default_rng(0), sent, 0).astype(np.complex64)
    top, receiver = gr.top_block(), sbfcast.ofdm_receiver(threads=4)
    reader, writer = os.pipe()
    top.connect(blocks.file_descriptor_source(gr.sizeof_gr_complex, reader), receiver)
    top.start()
    with open(writer, "wb") as pipe:
        written = 0

        def heap_after(count):
            # Half of the next frame follows, since the receiver reads a little past a frame's end.
            nonlocal written
            end = int((count + 0.5) * len(samples) / frames)
            pipe.write(samples[written:end])
            pipe.flush()
            written = end
            wait_for(lambda: receiver.counts()["frames"] >= count)
            return heap_mb()

        *_, before = [heap_after(count) for count in range(1, calm + 1)]
        growth = heap_after(frames - 1) - before
    top.wait()
    assert growth < 0.5  # each further reading would take megabytes
