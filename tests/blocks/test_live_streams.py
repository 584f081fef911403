# SPDX-License-Identifier: GPL-3.0-or-later
"""Deadlines, the stream's rate, and the short frames that a designer asks for."""

import json
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.blocks.arrays import array_source
from gnuradio.sbfcast.blocks.messages import announcement_to_pmt, stored_values
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.control.wire.messages import (
    Announcement,
    decode_announcement,
    encode_announcement,
)
from gnuradio.sbfcast.design import open_loop_design

from tests.support.loop_tools import wait_for
from tests.support.processes import free_port


def timed(data, seconds_left):
    now = time.monotonic()
    times = pmt.to_pmt({"arrival": now, "deadline": now + seconds_left})
    return pmt.cons(times, pmt.init_u8vector(len(data), list(data)))


def link(sender, receiver):
    """The flowgraph, and stores of the receiver's packets and frames."""
    top, stores = gr.top_block(), (blocks.message_debug(), blocks.message_debug())
    top.connect(sender, receiver)
    for port, store in zip(("packets", "frames"), stores, strict=True):
        top.msg_connect(receiver, port, store, "store")
    return top, *stores


def test_late_datagrams_are_dropped_and_counted_and_are_no_losses_of_the_air():
    sender, receiver = sbfcast.transmitter(1), sbfcast.receiver()
    top, packets, _ = link(sender, receiver)
    for number, seconds_left in enumerate([-2, -1, 600, 600]):
        sender.to_basic_block()._post(pmt.intern("packets"), timed([number] * 50, seconds_left))
    sender.finish()
    top.run()
    assert [data[0] for _, data in stored_values(packets)] == [2, 3]
    assert (sender.counts()["expired"], receiver.counts()["lost"]) == (2, 0)


def test_under_repair_each_late_datagram_counts_once():
    encoder, sender, top = sbfcast.stream_encoder(1, 5), sbfcast.transmitter(1), gr.top_block()
    top.msg_connect(encoder, "packets", sender, "repair")
    top.connect(sender, blocks.null_sink(gr.sizeof_gr_complex))
    for _ in range(3):
        encoder.to_basic_block()._post(pmt.intern("datagrams"), timed(bytes(1316), -1))
    encoder.finish()
    top.start()
    try:
        wait_for(lambda: encoder.counts()["packets"] == 24 and not sender.counts()["queued"])
        wait_for(lambda: sender.counts()["expired"] >= 3)
    finally:
        top.stop()
        top.wait()
    assert (sender.counts()["expired"], sender.counts()["packets"]) == (3, 0)


@pytest.mark.parametrize("share", [0.5, 0.25, 1e-9])
@pytest.mark.parametrize("mode", [("16qam", "ldpc-1/2"), ("bpsk", "ctc-1/3")])
@pytest.mark.parametrize("kind", ["", "ofdm_"])
def test_short_frames_carry_the_same_data(kind, mode, share):
    data, frames = bytes(range(250)) * 120, []
    for asked in (None, share):
        sender, receiver = (getattr(sbfcast, kind + each) for each in ("transmitter", "receiver"))
        sender, receiver = sender(1), receiver()
        sent = encode_announcement(Announcement(open_loop_design(1), *mode, frame_share=asked))
        message = announcement_to_pmt(decode_announcement(sent))
        sender.to_basic_block()._post(pmt.intern("design"), message)
        top, packets, _ = link(sender, receiver)
        top.connect(blocks.vector_source_b(list(data)), sender)
        top.run()
        assert b"".join(each.tobytes() for _, each in stored_values(packets)) == data
        frames.append(sender.counts()["frames"])
    # A full single-carrier frame of BPSK has room for only three packets, and none has under two.
    least = 1 if (kind, mode[0]) == ("", "bpsk") else 1.5
    assert frames[1] >= least * frames[0]


@pytest.mark.parametrize(("flags", "outcome"), [("", "grows"), ("--max-delay 0.5", "dropped")])
def test_a_stream_that_outruns_the_link_is_named_with_both_rates(tmp_path, flags, outcome):
    port, air, log = free_port(), f"ipc://{tmp_path}/air", tmp_path / "log"
    line = f"tx --antennas 1 --rate 2e5 --input udp://127.0.0.1:{port} -o {air} --json {flags}"
    command = [sys.executable, "-m", "gnuradio.sbfcast", *line.split()]
    with (
        log.open("w") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as tx,
        zmq.Context() as context,
        context.socket(zmq.SUB) as listener,
        socket.socket(type=socket.SOCK_DGRAM) as camera,
    ):
        try:
            listener.subscribe(b"")
            listener.connect(air)
            wait_for(lambda: "listening" in log.read_text())
            sent, end = 0, time.monotonic() + 60
            while "the link carries" not in log.read_text() and time.monotonic() < end:
                sent += bool(camera.sendto(bytes(500), ("127.0.0.1", port)))
                time.sleep(0.01)
            words = log.read_text().split("the stream brings ")[1].split()
            assert float(words[0]) > float(words[6]) > 0 and outcome in " ".join(words[:14])
            if flags:
                tx.send_signal(signal.SIGINT)
                counts = json.loads(tx.communicate(timeout=60)[0])
                assert counts["packets"] + counts["dropped"] == sent
                assert counts["dropped"] == counts["expired"] > 0
                assert "would have passed --max-delay" in log.read_text()
        finally:
            tx.kill()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--input - --max-delay 1", "needs a UDP input"),
        ("--input udp://:5000 --max-delay 0.01", "at least 0.079"),
        ("--input udp://:5000 --max-delay nan", "--max-delay is nan"),
        ("--input udp://:5000 --max-delay 0.5 --repair 1 --repair-delay 1", "shorten"),
        ("--input udp://:5000 --max-delay 0.2 --repair 0.1 --repair-delay 0.15", "shorten"),
        ("--input udp://:5000 --max-delay 0.08 --repair 0.1", "raise it"),
    ],
)
def test_a_deadline_that_cannot_hold_is_refused(tmp_path, capsys, flags, cause):
    assert main(f"tx --antennas 1 -o {tmp_path}/x.cf32 {flags}".split()) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("threads", [1, 3])
def test_a_sounding_names_the_frame_before_it_whoever_is_still_decoding_that(threads):
    design = sbfcast.Design.from_weights([1])
    sender = sbfcast.ofdm_transmitter(1, design, "64qam", "ctc-3/4", sounding_interval=1)
    receiver, soundings = sbfcast.ofdm_receiver(threads=threads), blocks.message_debug()
    top, _, frames = link(sender, receiver)
    top.msg_connect(receiver, "sounding", soundings, "store")
    top.connect(blocks.vector_source_b([0] * 100_000), sender)
    top.run()
    first, *later = (each["on_air"] for each in stored_values(soundings))
    since = stored_values(frames)[0]["offset"]
    told = {"design_id": design.id, "design_offset": since, "modulation": "64qam", "fec": "ctc-3/4"}
    assert first is None and later == [told] * 3


@pytest.mark.timeout(60)
def test_a_source_goes_on_at_once_after_a_pause():
    """GNU Radio would sleep for 0.25 s after each, and so for over four minutes."""
    arrays = [np.empty((0, 1), np.uint8)] * 1000 + [np.ones((2, 1), np.uint8)]
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(source := array_source(iter(arrays), np.uint8, [0]), sink)
    top.run()
    source.check()
    assert sink.data() == [1, 1]
