# SPDX-License-Identifier: GPL-3.0-or-later
"""The end-to-end check of a plain file, as docs/air-format.md specifies it."""

import numpy as np
import pytest
from gnuradio import sbfcast

from tests.support import air, frame_oracle
from tests.support.air import FRAME_BYTES, PACKET_BYTES
from tests.support.paths import GOLDEN


def send(data, make=sbfcast.transmitter, check=True, **options):
    """The samples, and where each frame starts."""
    block = make(1, **options)
    block.set_file_check(check)
    streams, tags = air.run_transmitter(block, data)
    return streams[0], [offset for offset, _ in tags]


def verdict(counts):
    return counts["checks_passed"], counts["checks_failed"]


@pytest.mark.parametrize(
    ("size", "packets"),
    [(0, 1), (102, 1), (103, 2), (110, 2), (111, 1), (222, 1), (223, 2), (FRAME_BYTES, 7)],
)
def test_a_file_of_any_size_is_checked(size, packets):
    data = air.payload(size)
    got = air.receive(send(data)[0])
    assert got.data == data and got.counts["packets"] == packets
    assert verdict(got.counts) == (1, 0) and not got.counts["bad_codewords"]


def test_ofdm_carries_the_check_too():
    samples, _ = send(air.payload(20 * PACKET_BYTES), sbfcast.ofdm_transmitter)
    assert verdict(air.receive(samples, make=sbfcast.ofdm_receiver).counts) == (1, 0)


@pytest.mark.parametrize("senders", ["ABBB", "ABAA", "BBBA"])
def test_frames_of_two_files_fail_it_though_no_packet_is_missing(senders):
    files = {name: send(air.payload(4 * FRAME_BYTES - 50, ord(name))) for name in "AB"}
    frames = [np.split(files[name][0], files[name][1][1:])[k] for k, name in enumerate(senders)]
    counts = air.receive(np.concatenate(frames)).counts
    assert counts["last_seen"] and not counts["lost"] and verdict(counts) == (0, 1)


def test_a_gap_is_no_failed_check_and_spares_the_next_file():
    samples, starts = send(air.payload(3 * FRAME_BYTES - 50))
    counts = air.receive(np.r_[samples[: starts[1]], samples[starts[2] :], samples]).counts
    assert counts["lost"] == 6 and verdict(counts) == (1, 0)


def test_a_file_with_no_check_is_neither_passed_nor_failed():
    assert verdict(air.receive(send(b"plain", check=False)[0]).counts) == (0, 0)


@pytest.mark.parametrize("code", [0, 11], ids=["turbo", "ldpc"])
def test_the_check_is_as_specified(code):
    data, check = air.payload(300), bytes(4)
    pieces = data[:PACKET_BYTES], data[PACKET_BYTES:]
    for piece in pieces:
        check = frame_oracle.crc(int.from_bytes(check, "big"), piece)
    design = sbfcast.make_design([[1]], "open-loop")
    frame = frame_oracle.data_frame(
        design,
        [(0, False, pieces[0]), (1, True, pieces[1])],
        code=code,
        padding=check + frame_oracle.crc(1, check),
    )
    assert verdict(air.receive(frame_oracle.shaped(frame)[0]).counts) == (1, 0)


def test_version_1_of_the_check_still_passes():
    """Two full packets and the empty one that carries their check, as 8-bit I and Q."""
    stored = np.fromfile(GOLDEN / "file-check-v1.ci8", np.int8)
    got = air.receive(stored.astype(np.float32).view(np.complex64))
    assert got.data == 46 * b"file check" and verdict(got.counts) == (1, 0)
