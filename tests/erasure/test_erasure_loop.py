# SPDX-License-Identifier: GPL-3.0-or-later
"""The erasure code's blocks, and what the control plane knows of them."""

import gc
import json

import numpy as np
import pmt
import pytest
from gnuradio import gr, pdu, sbfcast
from gnuradio.sbfcast.blocks.messages import deliveries_to_pmt
from gnuradio.sbfcast.control.state.file_progress import Delivery, Ledger, Progress
from gnuradio.sbfcast.control.wire import messages

from tests.support.loop_tools import Tap, report

DATA = np.random.default_rng(0).bytes(30_000)


def needing(needed, run=7):
    return Progress("0123abcd", run, needed, 100)


def account(ledger, run=7):
    (found,) = (each for each in ledger.deliveries() if each.run == run)
    return found.finished, found.complete, found.waiting_users, found.left_users


def test_a_delivery_waits_for_every_reporting_user_and_names_those_that_left():
    ledger = Ledger(10)
    for user, progress in (("a", needing(0)), ("b", needing(3)), ("silent", None)):
        ledger.note(user, progress)
    assert account(ledger) == (False, 1, ("b", "silent"), ())
    ledger.forget(["a", "b", "silent"])
    assert account(ledger) == (True, 1, (), ("b", "silent"))
    ledger.note("b", needing(1))
    assert account(ledger) == (False, 1, ("b",), ("silent",))


def test_a_carousel_that_all_have_left_goes_on():
    ledger = Ledger(10)
    ledger.note("a", needing(5))
    ledger.forget(["a"])
    assert account(ledger) == (False, 0, (), ("a",))


def test_an_earlier_run_neither_ends_nor_holds_up_the_next():
    ledger = Ledger(10)
    for user in ("gone", "stays"):
        ledger.note(user, needing(0, run=6))
    ledger.note("new", needing(0))
    assert ledger.note("stays", needing(0, run=6))
    assert account(ledger) == (False, 1, ("stays",), ())
    ledger.note("stays", needing(0))
    ledger.forget(["gone"])
    assert account(ledger) == (True, 2, (), ())


def test_the_new_fields_are_optional_within_version_1():
    plain = messages.decode_report(report("a", [1j]))
    assert plain.progress is None and plain.loss is None
    progress = {"object": "0123abcd", "run": 7, "needed": 3, "total": 100}
    full = messages.decode_report(report("a", [1j], progress=progress, loss=0.25))
    assert (full.progress, full.loss) == (needing(3), 0.25)
    sent = json.loads(messages.encode_report(full))
    assert (sent["version"], sent["progress"]) == (1, progress)
    for wrong in ({"progress": 3}, {"progress": progress | {"total": 0}}, {"loss": 2}):
        with pytest.raises(messages.MessageError):
            messages.decode_report(report("a", [1j], **wrong))


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)


@pytest.fixture
def top(tmp_path):
    (tmp_path / "sent").write_bytes(DATA)
    graph = gr.top_block()
    yield graph
    graph.stop()
    graph.wait()


def test_an_endless_encoder_keeps_to_its_window_and_ends_on_its_own_delivery(top, tmp_path):
    encoder = sbfcast.file_encoder(tmp_path / "sent", window=5, send_eof=False)
    packets = Tap(top, encoder, "packets")
    top.start()
    first, *_ = (packets.until()[1] for _ in range(5))
    post(encoder, "taken", pmt.from_long(2))
    post(encoder, "taken", pmt.PMT_T)
    assert all(packets.until()[0] == {"more": True} for _ in range(3))
    assert encoder.counts()["packets"] == 8
    name, run = bytes(first[2:6]).hex(), int(first[1])
    post(encoder, "delivery", deliveries_to_pmt((Delivery(name, run % 255 + 1, 1, 0, 0),)))
    post(encoder, "delivery", deliveries_to_pmt((Delivery(name, run, 2, 0, 0),)))
    # Like a modem, this goes on taking what it is given.
    post(encoder, "taken", pmt.PMT_T)
    packets.until(lambda packet: packet[0].get("last") or post(encoder, "taken", pmt.PMT_T))
    assert encoder.counts()["delivery"]["complete"] == 2


def test_the_transmitter_holds_an_endless_source_back(top, tmp_path):
    encoder = sbfcast.file_encoder(tmp_path / "sent", window=16)
    tx, rx = sbfcast.transmitter(1), sbfcast.receiver()
    decoder = sbfcast.erasure_decoder(tmp_path / "out")
    top.msg_connect(encoder, "packets", tx, "repair")
    top.msg_connect(tx, "taken", encoder, "taken")
    top.connect(tx, rx)
    top.msg_connect(rx, "repair", decoder, "packets")
    progress = Tap(top, decoder, "progress")
    top.start()
    progress.until(lambda each: each["needed"] == 0)
    made = encoder.counts()["packets"]
    assert made <= tx.counts()["packets"] + 16 and not tx.counts()["dropped"]
    top.stop()
    top.wait()
    assert (tmp_path / "out/sent").read_bytes() == DATA


def test_an_encoder_that_only_the_flowgraph_holds_goes_on(top, tmp_path):
    encoder = sbfcast.file_encoder(tmp_path / "sent", 0.1, send_eof=False)
    relay = pdu.pdu_set(pmt.intern("key"), pmt.PMT_T)
    top.msg_connect(encoder, "packets", relay, "pdus")
    packets = Tap(top, relay, "pdus")
    del encoder
    gc.collect()
    top.start()
    packets.until(lambda packet: packet[0].get("last"))


def test_a_gap_that_no_repair_follows_is_given_up_after_the_delay(top):
    encoder, decoder = sbfcast.stream_encoder(0, delay=5), sbfcast.erasure_decoder()
    packets, datagrams = Tap(top, encoder, "packets"), Tap(top, decoder, "datagrams")
    top.start()
    post(decoder, "packets", pmt.intern("no PDU"))
    for value in range(3):
        post(encoder, "datagrams", pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(1, [value])))
        packet = packets.until()[1].tolist()
        packet[2] = 1  # the delay, so that the test waits 20 ms
        if value != 1:
            post(decoder, "packets", pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(packet), packet)))
    assert [datagrams.until()[1].tolist() for _ in range(2)] == [[0], [2]]
    top.stop()
    top.wait()
    assert (decoder.counts()["missing"], decoder.counts()["malformed"]) == (1, 1)
