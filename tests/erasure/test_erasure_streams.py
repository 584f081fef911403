# SPDX-License-Identifier: GPL-3.0-or-later
"""Live datagrams under the erasure code, with no modem and no clock."""

import numpy as np
from gnuradio.sbfcast.erasure.inbox import Inbox
from gnuradio.sbfcast.erasure.stream import StreamSender
from hypothesis import given, settings
from hypothesis import strategies as st


def numbered(count, size=1316):
    return [index.to_bytes(4, "big") * (size // 4) for index in range(count)]


def test_datagrams_in_order_pass_at_once_and_the_rest_wait_for_their_repair():
    sender, inbox, sent = StreamSender(0.25, 0.2), Inbox(), numbered(4)
    packets = [sender.add(datagram) for datagram in sent]
    assert inbox.add(packets[0]) == sent[:1]
    assert inbox.add(packets[2] + packets[3]) == [] and inbox.stream.is_holding()
    assert inbox.add(sender.close_group()) == sent[1:]
    assert inbox.stream.counts == {"datagrams": 4, "mended": 1, "missing": 0}


def test_what_cannot_be_mended_is_counted_and_holds_nothing_back():
    sender, inbox, sent = StreamSender(0.1, 0.2), Inbox(), numbered(9)
    first = [sender.add(datagram) for datagram in sent[:5]] + [sender.close_group()]
    assert inbox.add(first[0][1:] + first[3] + first[4][:-1] + first[5]) == []
    assert inbox.stream.give_up() == [sent[3]]
    for datagram in sent[5:8]:
        sender.add(datagram)
    sender.close_group()
    assert inbox.add(sender.add(sent[8]) + first[1]) == [sent[8]]
    assert inbox.stream.counts["missing"] == 7


def test_a_restarted_sender_is_followed_and_short_datagrams_have_short_repair():
    inbox = Inbox()
    for _ in range(2):
        sender = StreamSender(1, 0.2)
        sender.add(b"lost")
        (repair,) = sender.close_group()
        assert len(repair) <= 14 + 2 + 4 and inbox.add([repair]) == [b"lost"]


def test_5_percent_of_frames_lost_leaves_under_a_thousandth_missing():
    """Each datagram fills a frame, and a group is what 100 a second give in the default delay."""
    sender, inbox, sent = StreamSender(0.3, 0.2), Inbox(), numbered(6000)
    packets = []
    for index, datagram in enumerate(sent, 1):
        packets += sender.add(datagram)
        if index % int(100 * sender.window) == 0:
            packets += sender.close_group()
    lost = np.random.default_rng(0).random(len(packets) // 4 + 1) < 0.05
    got = inbox.add(packet for index, packet in enumerate(packets) if not lost[index // 4])
    assert got == sorted(set(got)) and set(got) <= set(sent)
    assert len(got) > 0.999 * len(sent) and inbox.stream.counts["mended"] > 0.04 * len(sent)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.binary(max_size=150), max_size=20), st.sets(st.integers(0, 80), max_size=20))
def test_whatever_is_lost_the_output_is_the_input_less_some(sent, lost):
    sender, inbox, packets = StreamSender(0.5, 0.2, 62), Inbox(), []
    for index, datagram in enumerate(sent):
        packets += sender.add(datagram) + (sender.close_group() if index % 4 == 3 else [])
    got = inbox.add(packet for index, packet in enumerate(packets) if index not in lost)
    got += inbox.stream.give_up()
    rest = iter(sent)
    assert all(datagram in rest for datagram in got)
    assert Inbox().add(packets) == sent


@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(*[st.sampled_from([0, 1, 2, 3, 2048, 65535])] * 3, st.binary(max_size=50)))
)
def test_generated_packets_cannot_crash_it(fields):
    inbox = Inbox()
    for first, count, number, symbol in fields:
        place = first.to_bytes(4, "big") + count.to_bytes(2, "big") + number.to_bytes(2, "big")
        inbox.add([b"\x13\x06\x00abc" + place + symbol])
    inbox.stream.give_up()
    assert not inbox.stream.is_holding()
    assert inbox.add(StreamSender(0, 0.2).add(b"real"))[-1] == b"real"
