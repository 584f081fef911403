# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM transmitter against its NumPy twin, and what it puts on the air."""

import numpy as np
import pmt
import pytest
from gnuradio import sbfcast
from scipy import signal

from tests.support import air, ofdm_air, ofdm_oracle
from tests.support.ofdm_air import FRAME_BYTES, FRAME_SAMPLES, banded_design
from tests.support.ofdm_packets import expect_twin, packets_of
from tests.support.paths import GOLDEN

MODULATIONS = ("bpsk", "qpsk", "16qam", "64qam")
TURBO = ("ctc-1/3", "ctc-1/2", "ctc-2/3", "ctc-3/4")


@pytest.mark.parametrize("scheme", sbfcast.SCHEMES)
def test_every_scheme_is_sent_as_specified(scheme):
    index = sbfcast.SCHEMES.index(scheme)
    design, data = banded_design(scheme, bands=1 + index), air.payload(700)
    modulation, code = index % 4, index // 2 % 4
    streams = ofdm_air.send(data, design, modulation=MODULATIONS[modulation], fec=TURBO[code])
    expect_twin(streams, ofdm_oracle.data_frame(design, packets_of(data), 0, modulation, code))


@pytest.mark.parametrize(
    ("fft_size", "prefix", "bands", "rank"),
    [(128, 10, 64, 2), (512, 256, 7, 5), (1024, 510, 13, 6)],
)
def test_every_size_is_sent_as_specified_and_read(fft_size, prefix, bands, rank):
    design, data = banded_design("sbf-alamouti-bingham", 6, rank, bands), air.payload(900)
    sizes = {"fft_size": fft_size, "prefix": prefix}
    symbols = ofdm_oracle.data_frame(design, packets_of(data), **sizes)
    expect_twin(ofdm_air.send(data, design, **sizes), symbols)
    assert ofdm_air.receive(ofdm_oracle.joined(symbols).sum(axis=0)).data == data


@pytest.mark.parametrize("antennas", [1, 3, 10])
def test_a_sounding_and_two_frames_follow_one_another(antennas):
    design, data = banded_design("sbf-elliptic", antennas, 1), air.payload(FRAME_BYTES + 10)
    symbols = ofdm_oracle.sounding_frame(antennas)
    symbols += ofdm_oracle.data_frame(design, packets_of(data[:FRAME_BYTES], last=False))
    symbols += ofdm_oracle.data_frame(design, packets_of(data[FRAME_BYTES:], 17), 1)
    expect_twin(ofdm_air.send(data, design, sounding_interval=10**6), symbols)


@pytest.mark.parametrize(("fft_size", "prefix"), [(128, 16), (128, 40), (1024, 200), (1024, 300)])
def test_a_sounding_follows_a_long_prefix_with_a_second_body(fft_size, prefix):
    design, data = banded_design("sbf-elliptic", 10, 1), air.payload(100)
    sizes = {"fft_size": fft_size, "prefix": prefix}
    symbols = ofdm_oracle.sounding_frame(10, prefix)
    symbols += ofdm_oracle.data_frame(design, packets_of(data), **sizes)
    expect_twin(ofdm_air.send(data, design, sounding_interval=10**6, **sizes), symbols)


def test_a_stored_sounding_with_a_second_body_is_still_read():
    """Two antennas, of which the second is half as strong and 40 samples late; prefix 64."""
    stored = np.fromfile(GOLDEN / "ofdm-long-sounding-v1.ci8", np.int8)
    got = ofdm_air.receive(stored.astype(np.float32).view(np.complex64), ["sounding"])
    powers = np.mean(abs(got.reports("sounding")[0]["channel"].reshape(2, 52)) ** 2, axis=1)
    assert powers[0] > 500 and powers[1] / powers[0] == pytest.approx(0.25, rel=0.05)


def test_version_1_samples_still_decode():
    """A sounding frame and three others, through a room, as 8-bit I and Q."""
    stored = np.fromfile(GOLDEN / "ofdm-frames-v1.ci8", np.int8)
    got = ofdm_air.receive(stored.astype(np.float32).view(np.complex64), ["frames", "sounding"])
    schemes = ["sbf-alamouti-bingham", "sbf-alamouti-codebook", "sbf-elliptic"]
    assert got.data == "".join(60 * scheme for scheme in schemes).encode()
    assert [report["scheme"] for report in got.reports()] == schemes
    assert [report["modulation"] for report in got.reports()] == ["64qam", "16qam", "qpsk"]
    powers = np.mean(abs(got.reports("sounding")[0]["channel"].reshape(3, 52)) ** 2, axis=1)
    assert powers / powers[0] == pytest.approx([1, 0.5, 0.25], rel=0.05)


def test_every_simd_level_sends_and_reads_the_same(simd_levels):
    design, data = banded_design("sbf-alamouti-elliptic", bands=11), air.payload(900)
    symbols = ofdm_oracle.data_frame(design, packets_of(data), modulation=3, prefix=22)
    for _ in simd_levels:
        streams = ofdm_air.send(data, design, modulation="64qam", prefix=22)
        expect_twin(streams, symbols)
        got = ofdm_air.receive(streams[0])
        assert got.data == data and got.counts["snr_db"] > 30


def test_the_samples_do_not_depend_on_the_scheduler():
    design, data = banded_design("sbf-alamouti-gaussian"), air.payload(FRAME_BYTES + 500)
    whole, cut = (
        ofdm_air.streams_of(sbfcast.ofdm_transmitter(4, design), data, most)
        for most in (10**8, 333)
    )
    assert np.array_equal(whole, cut)


@pytest.mark.parametrize(
    ("modulation", "fec", "packets"),
    [("qpsk", "ctc-1/3", 17), ("16qam", "ctc-1/2", 52), ("64qam", "ctc-2/3", 104)],
)
def test_a_full_frame_holds_what_the_manual_says(modulation, fec, packets):
    data = air.payload(2 * packets * air.PACKET_BYTES)
    streams = ofdm_air.send(data, None, 1, modulation=modulation, fec=fec)
    assert streams.shape[1] == 2 * FRAME_SAMPLES + 280


@pytest.mark.parametrize(("fft_size", "prefix"), [(128, 10), (256, 24), (1024, 64)])
def test_the_spectrum_is_35_db_down_from_047(fft_size, prefix):
    design = banded_design("sbf-gaussian", 2, 2)
    streams = ofdm_air.send(air.payload(2 * FRAME_BYTES), design, fft_size=fft_size, prefix=prefix)
    frequencies, density = signal.welch(streams, nperseg=1024, return_onesided=False, detrend=False)
    inside = density[:, abs(frequencies) < 0.4].mean(axis=1)
    assert np.all(density[:, abs(frequencies) >= 0.47].max(axis=1) < inside * 10**-3.5)


@pytest.mark.parametrize("scheme", ["beamforming", "sbf-gaussian"])
def test_the_level_is_the_same_for_every_modulation_and_hardly_clips(scheme):
    design, levels = banded_design(scheme, 2, 2), set()
    for modulation in ("bpsk", "64qam"):
        block = sbfcast.ofdm_transmitter(2, design, modulation, amplitude=10)
        streams = ofdm_air.streams_of(block, air.payload(40_000))
        counts = block.counts()
        levels.add(counts["level"])
        assert counts["clipped"] < 1e-5 * streams.size
        rms = np.sqrt(np.sum(abs(streams.astype(complex)) ** 2) / streams.shape[1])
        assert rms == pytest.approx(counts["level"], rel=0.01)
    assert len(levels) == 1 and 0.28 < min(levels) < 0.41


def test_the_preamble_that_every_idle_frame_repeats_does_not_clip():
    block = sbfcast.ofdm_transmitter(1, amplitude=10)
    ofdm_air.streams_of(block, air.payload(1))
    assert block.counts()["clipped"] == 0


def test_a_burst_is_tagged_at_both_ends():
    block = sbfcast.ofdm_transmitter(1, mode="burst")
    block._post(pmt.intern("packets"), air.pdu(b"hello"))
    block.finish()
    streams, tags = air.run_transmitter(block)
    assert {(0, "tx_sob"), (0, "frame"), (streams.shape[1] - 1, "tx_eob")} == set(tags)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fft_size": 300}, "128, 256, 512 or 1024"),
        ({"fft_size": 2048}, "128, 256, 512 or 1024"),
        ({"prefix": 8}, "from 10 to 128"),
        ({"prefix": 25}, "even"),
        ({"fft_size": 128, "prefix": 66}, "from 10 to 64"),
        ({"design": banded_design("alamouti", 3)}, "for 3 antennas"),
    ],
)
def test_bad_sizes_are_named(options, message):
    with pytest.raises(sbfcast.InputError, match=message):
        sbfcast.ofdm_transmitter(2, **options)
