# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames under version 2 of the header: LDPC, dense constellations, shared codewords, layouts."""

import numpy as np
import pmt
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.blocks.messages import design_to_pmt
from gnuradio.sbfcast.control.policy.information import bit_information
from gnuradio.sbfcast.schemes import BITS_PER_SYMBOL, CODE_TABLE

from tests.support import air, frame_oracle, ofdm_air, ofdm_oracle
from tests.support.ofdm_air import banded_design
from tests.support.ofdm_packets import expect_twin, packets_of
from tests.support.paths import GOLDEN

MODULATIONS, CODES = list(BITS_PER_SYMBOL), [code.name for code in CODE_TABLE]
LEAN = {"fft_size": 1024, "pilot_period": 64}


def numbers(modulation, fec):
    return MODULATIONS.index(modulation), CODES.index(fec)


@pytest.mark.parametrize(
    ("modulation", "fec", "size"),
    [
        ("qpsk", "ldpc-1/5", 600),
        ("bpsk", "ldpc-5/6", 10),
        ("64nuc", "ldpc-3/5", 2500),
        ("256qam", "ctc-1/2", 700),
        ("1024nuc", "ldpc-11/15", 3290),
    ],
)
def test_the_single_carrier_follows_the_specification(modulation, fec, size):
    (design, _), data = air.worst_user("sbf-alamouti-elliptic"), air.payload(size)
    sent = air.send(data, design, modulation=modulation, fec=fec, amplitude=0.1)
    frame = frame_oracle.data_frame(design, packets_of(data), 0, *numbers(modulation, fec))
    np.testing.assert_allclose(sent, 0.1 * frame_oracle.shaped(frame), atol=1e-5)


@pytest.mark.parametrize(
    ("modulation", "fec", "fft_size", "period", "size"),
    [
        ("256nuc", "ldpc-2/3", 256, 16, 2000),
        ("qpsk", "ldpc-1/4", 256, 32, 2990),
        ("qpsk", "ctc-1/3", 512, 64, 8050),
        ("qpsk", "ldpc-1/2", 1024, 128, 12650),
    ],
)
def test_ofdm_follows_the_specification_at_every_period(modulation, fec, fft_size, period, size):
    design, data = banded_design("sbf-alamouti-elliptic", 2, 2, 3), air.payload(size)
    mode = numbers(modulation, fec)
    symbols = ofdm_oracle.data_frame(design, packets_of(data), 0, *mode, fft_size, 24, period)
    sizes = {"fft_size": fft_size, "pilot_period": period}
    expect_twin(ofdm_air.send(data, design, modulation=modulation, fec=fec, **sizes), symbols)
    assert ofdm_air.receive(ofdm_oracle.joined(symbols).sum(axis=0)).data == data


# The frames of the golden samples: modulation, code, bytes, and OFDM's FFT size and pilot period.
STORED = [
    ("qpsk", "ldpc-1/4", 20, (256, 16)),
    ("64nuc", "ldpc-5/9", 1200, (512, 32)),
    ("256nuc", "ldpc-2/3", 2500, (1024, 16)),
    ("1024nuc", "ldpc-3/5", 700, (512, 64)),
    ("256qam", "ctc-1/2", 300, (512, 128)),
    ("1024qam", "ldpc-1/2", 300, (256, 16)),
]


def stored_text(modulation, fec, size):
    return (size * f"{modulation} {fec} ")[:size].encode()


@pytest.mark.parametrize(
    ("name", "receive"), [("frames-v2.ci8", air.receive), ("ofdm-frames-v2.ci8", ofdm_air.receive)]
)
def test_version_2_samples_still_decode(name, receive):
    got = receive(np.fromfile(GOLDEN / name, np.int8).astype(np.float32).view(np.complex64))
    assert got.data == b"".join(stored_text(*frame[:3]) for frame in STORED)
    assert [(r["modulation"], r["fec"]) for r in got.reports()] == [frame[:2] for frame in STORED]


def test_a_lean_frame_is_under_a_tenth_framing():
    """Of the samples, at 13/16 data symbols a sample and 6 bits a symbol."""
    data = air.payload(3 * 329 * air.PACKET_BYTES)
    streams = ofdm_air.send(data, None, 1, modulation="256nuc", fec="ldpc-3/4", **LEAN)
    assert 8 * len(data) / (6 * 13 / 16 * streams.shape[1]) > 0.9


def test_a_short_packet_gets_a_short_codeword_and_a_short_frame():
    streams = ofdm_air.send(b"hello", None, 1, modulation="qpsk", fec="ldpc-1/2", **LEAN)
    assert streams.shape[1] < ofdm_air.send(b"hello", None, 1).shape[1]
    got = ofdm_air.receive(streams[0], ["llrs"])
    assert got.data == b"hello"
    assert len(got.pdus("llrs")[0][1]) == 2 * (960 + 96)


def test_the_longest_packet_fits_a_frame_in_the_slowest_mode():
    block = sbfcast.transmitter(1, modulation="bpsk", fec="ldpc-1/5")
    block._post(pmt.intern("packets"), air.pdu(air.payload(2048)))
    block.finish()
    assert air.receive(air.run_transmitter(block)[0][0]).data == air.payload(2048)


def test_a_high_rank_gets_denser_pilots_than_were_asked_for():
    design, data = banded_design("sbf-elliptic", 24, 24, 1), air.payload(30_000)
    streams = ofdm_air.send(data, design, fec="ldpc-1/2", fft_size=1024, pilot_period=128)
    assert ofdm_air.receive(streams.sum(axis=0)).data == data


def test_the_design_message_changes_mode_and_layout_between_frames():
    design, packet = banded_design("alamouti", 2, 2), air.payload(2000)
    steps = [
        ("qpsk", "ctc-1/3", 256, 24, 32),
        ("qpsk", "ldpc-1/5", 1024, 100, 128),
        ("16qam", "ctc-1/2", 512, 60, 32),
    ]
    block, parts = sbfcast.ofdm_transmitter(2, design), []
    for modulation, fec, *layout in steps:
        block._post(pmt.intern("design"), design_to_pmt(design, modulation, fec, layout))
        block.finish()
        ofdm_air.streams_of(block)
        block._post(pmt.intern("packets"), air.pdu(packet))
        block.finish()
        parts.append(ofdm_air.streams_of(block).sum(axis=0))
    # The second is not full, so it is shortened to four periods of 16 symbols.
    bodies = [len(part) - ofdm_oracle.PREAMBLE_SAMPLES - 280 for part in parts]
    assert bodies == [128 * 280, 64 * 1124, 32 * 572]
    got = ofdm_air.receive(np.concatenate(parts))
    assert got.data == 3 * packet
    assert [(r["modulation"], r["fec"]) for r in got.reports()] == [step[:2] for step in steps]


def test_a_layout_that_no_frame_can_have_changes_nothing():
    block = sbfcast.ofdm_transmitter(1)
    with pytest.raises(sbfcast.InputError, match="16, 32, 64 or 128"):
        block.set_layout(1024, 24, 48)
    assert ofdm_air.streams_of(block, air.payload(ofdm_air.FRAME_BYTES)).shape[1] == 74_480 + 280


@pytest.mark.parametrize(
    ("modulation", "fec", "snr_db"),
    [("qpsk", "ctc-1/3", 1), ("64nuc", "ldpc-4/9", 11), ("1024nuc", "ldpc-3/5", 22)],
)
def test_the_reported_mutual_information_is_the_constellations_at_that_snr(modulation, fec, snr_db):
    """Where the frame is lost, the LLRs alone must tell, and max-log ones read a little low."""
    streams = ofdm_air.send(air.payload(3900), None, 1, modulation=modulation, fec=fec)
    for below_db, status, most_low in (0, "ok", 0.015), (4, "damaged", 0.07):
        samples = ofdm_air.noisy(np.random.default_rng(2), streams[0], snr_db - below_db)
        (report,) = ofdm_air.receive(samples).reports()
        (expected,) = bit_information(modulation, np.array([snr_db - below_db]))
        assert report["status"] == status
        assert -most_low < report["mutual_information"] - expected < 0.015
