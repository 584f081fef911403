# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM receiver, on raw samples from rooms and imperfect radios."""

import os
import select

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, sbfcast

from tests.support import air, ofdm_air, ofdm_oracle, ofdm_sweep
from tests.support.ofdm_air import FRAME_BYTES, FRAME_SAMPLES, LEVEL, banded_design, receive, send
from tests.support.oracle import complex_normal

FAST = {"modulation": "64qam", "fec": "ctc-2/3"}
FAST_BYTES = 104 * air.PACKET_BYTES


def in_a_room(data, design, seed=0, **options):
    rng = np.random.default_rng(seed)
    return rng, ofdm_air.through(send(data, design, **options), ofdm_air.room(rng, design.antennas))


@pytest.fixture(scope="module")
def four_frames():
    data = air.payload(4 * FRAME_BYTES)
    rng, clean = in_a_room(data, banded_design("sbf-alamouti-elliptic"))
    return data, ofdm_air.lab(rng, clean, 6).astype(np.complex64)


@pytest.mark.parametrize("scheme", sbfcast.SCHEMES)
def test_every_scheme_crosses_a_room_and_the_lab_impairments(scheme):
    data = air.payload(FAST_BYTES)
    rng, clean = in_a_room(data, banded_design(scheme, bands=13), **FAST)
    got = receive(ofdm_air.lab(rng, clean, 22))
    assert got.data == data and got.counts["last_seen"] and got.counts["scheme"] == scheme


@pytest.mark.parametrize(("offset", "ppm"), [(0.0145, 50), (-0.03, -100), (0, 0)])
def test_it_works_near_0_db_and_reports_the_offsets(offset, ppm):
    data = air.payload(2 * FRAME_BYTES)
    rng, clean = in_a_room(data, banded_design("sbf-alamouti-orthogonal"))
    got = receive(ofdm_air.lab(rng, clean, 0.7, offset, ppm))
    assert got.data == data
    for report in got.reports():
        assert report["snr_db"] == pytest.approx(0.7, abs=0.5)
        assert report["frequency_offset"] == pytest.approx(offset, abs=1e-5)
        assert report["clock_offset_ppm"] == pytest.approx(ppm, abs=2)


@pytest.mark.parametrize(("modulation", "fec"), [("bpsk", "cc"), ("16qam", "ctc-3/4")])
def test_a_noiseless_link_loses_nothing(modulation, fec):
    for size in (1, 5000):
        data = air.payload(size)
        assert receive(send(data, None, 1, modulation=modulation, fec=fec)[0]).data == data


def test_short_frames_with_narrow_bands_lose_nothing_to_phase_noise():
    """The channel's model could follow each subcarrier's pilots, and so take in the phase."""
    design, data = banded_design("beamforming", antennas=1, rank=1, bands=52), air.payload(460)
    frame = send(data, design, modulation="64qam", fec="ctc-3/4")[0]
    rng, frames, linewidth = np.random.default_rng(0), 60, 2e-6
    walk = np.cumsum(rng.normal(0, np.sqrt(2 * np.pi * linewidth), frames * len(frame)))
    heard = ofdm_air.noisy(rng, np.tile(frame, frames) * np.exp(1j * walk), 23)
    assert receive(heard, ports=()).data == frames * data


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("bands", "radians"), [(1, 0.5), (26, 0.8), (52, 0.2)])
def test_a_phase_that_swings_once_in_a_short_frame_is_not_the_channel(bands, radians, seed):
    """With four columns, that swing is a slow ripple across each column's pilots."""
    rng, data = np.random.default_rng(seed), air.payload(15 * air.PACKET_BYTES)
    design = banded_design("sbf-alamouti-elliptic", 4, 4, bands)
    streams = send(data, design, modulation="64qam", fec="ctc-3/4")
    clean = ofdm_air.through(streams, ofdm_air.room(rng, 4))
    symbols = np.arange(len(clean)) / 280
    swung = clean * np.exp(1j * radians * np.sin(2 * np.pi * symbols / 64 + seed))
    assert receive(ofdm_air.lab(rng, swung, 25, linewidth=0), ports=()).data == data


def test_a_short_frames_clock_offset_is_not_taken_for_fading():
    rng, data = np.random.default_rng(0), air.payload(8 * air.PACKET_BYTES)
    design = banded_design("sbf-alamouti-gaussian", 4, 1, 26)
    frame = ofdm_air.through(send(data, design, **FAST), ofdm_air.room(rng, 4))
    # Each frame is the first that its receiver hears, so none knows the clock from before.
    heard = [receive(ofdm_air.lab(rng, frame, 30, 0.01, 24)).reports()[0] for _ in range(20)]
    found = np.array([report["clock_offset_ppm"] for report in heard])
    assert np.abs(found - 24).max() < 1


def test_long_bingham_draws_along_an_empty_column_cost_no_packet():
    factors = np.array([np.diag([1, 0j])] * 26)
    design = sbfcast.Design("sbf-bingham", 1, factors, factors, 2, 1.0, 0.0, 1.0, 1.0)
    data = air.payload(2 * FAST_BYTES)
    clean = send(data, design, modulation="64qam", fec="ctc-3/4")[0]
    assert receive(ofdm_air.noisy(np.random.default_rng(0), clean, 19), ports=()).data == data


def test_the_longest_packet_crosses_in_the_slowest_mode():
    block, data = sbfcast.ofdm_transmitter(1, modulation="bpsk"), air.payload(2048)
    block._post(pmt.intern("packets"), air.pdu(data))
    block.finish()
    assert (
        receive(ofdm_air.lab(np.random.default_rng(0), ofdm_air.streams_of(block)[0], -3)).data
        == data
    )


def test_a_lone_packet_arrives_while_the_stream_stands_still():
    top, sender, listener = gr.top_block(), sbfcast.ofdm_transmitter(1), sbfcast.ofdm_receiver()
    arrived, written = os.pipe()
    top.connect(sender, listener, blocks.file_descriptor_sink(1, written))
    top.start()
    try:
        for data in (b"first", b"second"):
            sender._post(pmt.intern("packets"), air.pdu(data))
            assert select.select([arrived], [], [], 60)[0] and os.read(arrived, 100) == data
    finally:
        sender.finish()
        top.wait()
        os.close(arrived)


def test_a_longer_prefix_holds_longer_echoes():
    rng, data = np.random.default_rng(0), air.payload(FAST_BYTES)
    streams = send(data, banded_design("alamouti"), fft_size=1024, prefix=128, **FAST)
    clean = ofdm_air.through(streams, ofdm_air.room(rng, 4, spread=18, longest=100))
    assert receive(ofdm_air.lab(rng, clean, 20)).data == data


@pytest.mark.parametrize(
    "seed", [*range(40), 82, 99, 135, 169, 197, 208, 342, 368, 775, 1031, 1517, 1914]
)
def test_above_its_threshold_a_drawn_link_loses_nothing(seed):
    case = ofdm_sweep.draw(seed)
    assert case.lost() == 0, case


@pytest.mark.parametrize("echo", [0.1, 0.5, 2])
@pytest.mark.parametrize(("fft_size", "prefix"), [(256, 64), (256, 128), (1024, 200)])
def test_the_prefix_holds_all_the_echo_that_it_promises(fft_size, prefix, echo):
    rng, data = np.random.default_rng(0), air.payload(FAST_BYTES)
    streams = send(data, None, 1, fft_size=fft_size, prefix=prefix, **FAST)
    clean = ofdm_air.through(streams, ofdm_air.filters([[1, echo]], [[0, prefix - 10]]))
    got = receive(ofdm_air.lab(rng, clean, 30, ppm=10, linewidth=0))
    assert got.data == data and got.counts["snr_db"] > 29


def test_an_echo_is_placed_in_a_recording_that_has_no_noise():
    data = air.payload(FAST_BYTES)
    clean = np.pad(send(data, None, 1, prefix=128, **FAST)[0], 200)
    assert receive(clean + np.roll(clean, 100) / 2).counts["snr_db"] > 38


def test_a_frames_position_stays_when_another_path_becomes_the_strongest():
    clean = np.pad(send(air.payload(FAST_BYTES), None, 1, prefix=128, **FAST)[0], 200)
    heard = [receive(clean + echo * np.roll(clean, 100)).reports()[0] for echo in (0.8, 1.25)]
    assert abs(heard[0]["offset"] - heard[1]["offset"]) <= 2


def test_a_faint_echo_at_the_end_of_a_long_prefix_is_not_left_as_noise():
    rng, data = np.random.default_rng(0), air.payload(FAST_BYTES)
    streams = send(data, None, 1, fft_size=1024, prefix=128, **FAST)
    clean = ofdm_air.through(streams, ofdm_air.filters([[1, 0.03]], [[0, 110]]))
    assert receive(ofdm_air.lab(rng, clean, 30, ppm=10, linewidth=0)).counts["snr_db"] > 29.2


@pytest.mark.parametrize(
    ("ppm", "linewidth", "least_db"), [(100, 0, 38), (25, 5e-7, 34.5)], ids=["clock", "lab"]
)
def test_leakage_between_1024_subcarriers_is_cancelled(ppm, linewidth, least_db):
    """Left in, it would hold the SNR to 27 and 31.5 dB."""
    rng, data = np.random.default_rng(0), air.payload(FAST_BYTES)
    clean = send(data, None, 1, fft_size=1024, **FAST)[0]
    got = receive(ofdm_air.lab(rng, clean, 45, ppm=ppm, linewidth=linewidth))
    assert got.data == data and got.counts["snr_db"] > least_db


@pytest.mark.parametrize("offset", [0, 0.0123])
def test_q_that_lags_i_costs_no_snr(offset):
    rng, data = np.random.default_rng(0), air.payload(FAST_BYTES)
    clean = np.pad(send(data, None, 1, **FAST)[0], 500)
    y = ofdm_air.noisy(rng, clean * np.exp(2j * np.pi * offset * np.arange(len(clean))), 29)
    lag = np.exp(-2j * np.pi * 0.1 * np.fft.rfftfreq(len(y)))
    got = receive(y.real + 1j * np.fft.irfft(np.fft.rfft(y.imag) * lag, len(y)))
    assert got.data == data and got.counts["snr_db"] > 28.7


def test_a_sounding_measures_a_hall_that_the_prefix_holds():
    rng = np.random.default_rng(1)
    block = sbfcast.ofdm_transmitter(4, fft_size=512, prefix=128, amplitude=LEVEL)
    block.sound()
    block.finish()
    taps = ofdm_air.room(rng, 4, spread=30, longest=110)
    clean = ofdm_air.through(ofdm_air.streams_of(block), taps)
    got = receive(ofdm_air.lab(rng, clean, 25, power=LEVEL**2, linewidth=0), ["sounding"])
    (report,) = got.reports("sounding")
    true = abs(ofdm_air.response(taps, report["frequencies"])) * 10 ** (25 / 20)
    assert np.mean((abs(report["channel"].reshape(4, 52)) - true) ** 2) < 1e-2 * np.mean(true**2)


def test_64_antennas_in_open_loop():
    data = air.payload(2000)
    rng, clean = in_a_room(data, banded_design("open-loop", 64, bands=1), sounding_interval=10**7)
    got = receive(ofdm_air.lab(rng, clean, 10))
    assert got.data == data and got.counts["soundings"] == 1


def test_the_design_and_the_sizes_can_change_at_any_frame():
    schemes = ("sbf-bingham", "alamouti", "sbf-bingham", "sbf-alamouti-gaussian")
    symbols = []
    for frame, scheme in enumerate(schemes):
        design = banded_design(scheme, bands=(5, 1, 5, 9)[frame], seed=frame)
        packets = [(frame, frame == 3, bytes([frame]) * 900)]
        symbols += ofdm_oracle.data_frame(
            design, packets, frame, 3, 2, 128 << frame, 24 + 8 * frame
        )
    rng = np.random.default_rng(0)
    clean = ofdm_air.through(ofdm_oracle.joined(symbols), ofdm_air.room(rng, 4))
    got = receive(ofdm_air.lab(rng, clean, 25))
    assert got.data == b"".join(bytes([frame]) * 900 for frame in range(4))


def aligned(measured, true, frequencies):
    """Without the common phase and the delay, which a sounding cannot know."""
    turns = np.exp(2j * np.pi * np.outer(np.arange(-8, 8, 0.002), frequencies))
    matches = turns @ np.sum(measured * true.conj(), axis=0)
    best = np.argmax(abs(matches))
    return measured * turns[best] * np.exp(-1j * np.angle(matches[best]))


@pytest.mark.parametrize(("antennas", "snr_db"), [(8, -3), (8, 15), (3, 5)])
def test_a_sounding_gives_each_antennas_response_with_the_error_that_it_states(antennas, snr_db):
    rng, block = np.random.default_rng(1), sbfcast.ofdm_transmitter(antennas, amplitude=LEVEL)
    block.sound()
    block.finish()
    taps = ofdm_air.room(rng, antennas)
    clean = np.tile(ofdm_air.through(ofdm_air.streams_of(block), taps), 6)
    got = receive(ofdm_air.lab(rng, clean, snr_db, power=LEVEL**2), ["sounding"])
    errors, stated, gains = [], [], []
    for report in got.reports("sounding"):
        frequencies = report["frequencies"]
        true = ofdm_air.response(taps, frequencies) * 10 ** (snr_db / 20)
        measured = aligned(report["channel"].reshape(antennas, 52), true, frequencies)
        gains.append(np.vdot(true, measured).real / np.vdot(true, true).real)
        errors.append(np.mean(abs(measured - gains[-1] * true) ** 2))
        stated.append(report["variance"])
    assert len(errors) == 6 and np.array_equal(frequencies, np.arange(-51, 52, 2) / 128)
    assert np.mean(gains) == pytest.approx(1, abs=0.05)
    assert np.mean(errors) == pytest.approx(np.mean(stated), rel=0.4)
    assert np.mean(errors) < 0.2


def test_it_follows_100_hz_of_doppler_at_20_ms_a_second():
    rng, data = np.random.default_rng(0), air.payload(3 * FAST_BYTES)
    streams = send(data, banded_design("sbf-alamouti-orthogonal"), **FAST)
    clean = 0
    for _ in range(3):
        gains = air.fading(rng, 4, streams.shape[1], 2 * 100 / 20e6).astype(np.complex64)
        clean = clean + ofdm_air.through(streams * gains, ofdm_air.room(rng, 4))
    assert receive(ofdm_air.lab(rng, clean, 20)).data == data


def test_500_ns_of_skew_leaves_no_floor():
    rng, data = np.random.default_rng(0), air.payload(FAST_BYTES)
    skew = ofdm_air.filters(np.ones((4, 1)), np.linspace(0, 10, 4)[:, None])
    clean = ofdm_air.through(send(data, None, 4, **FAST), skew)
    got = receive(ofdm_air.lab(rng, clean, 30, linewidth=0))
    assert got.data == data and got.reports()[0]["snr_db"] > 29


@pytest.mark.parametrize("frequency", [0.1, -0.2513])
def test_a_tone_as_strong_as_the_signal_costs_no_packet(four_frames, frequency):
    data, samples = four_frames
    tone = np.std(samples) * np.exp(2j * np.pi * frequency * np.arange(len(samples)))
    assert receive(samples + tone).data == data


def test_bursts_cost_no_packet(four_frames):
    rng, (data, samples) = np.random.default_rng(0), four_frames
    bursts = np.repeat(rng.random(len(samples) // 500 + 1) < 0.03, 500)[: len(samples)]
    noise = 10 * np.std(samples) * complex_normal(rng, len(samples))
    assert receive(samples + bursts * noise).data == data


def test_a_frame_whose_preamble_is_lost_is_guessed(four_frames):
    data, samples = four_frames[0], four_frames[1].copy()
    samples[FRAME_SAMPLES + 300 : FRAME_SAMPLES + 2800] = np.mean(samples)
    got = receive(samples)
    assert got.data == data
    assert [report["guessed"] for report in got.reports()] == [False, True, False, False]


@pytest.mark.parametrize("harm", ["dropped", "nan", "huge", "gain"])
def test_damage_costs_at_most_the_frame_that_it_touches(four_frames, harm):
    data, samples = four_frames[0], four_frames[1].copy()
    span = slice(FRAME_SAMPLES + 20_000, FRAME_SAMPLES + 50_123)
    if harm == "dropped":
        samples = np.delete(samples, span)
    elif harm == "gain":
        samples[span.start :] *= 30
    else:
        samples[span] = np.nan if harm == "nan" else 1e30
    got = receive(samples).data
    assert got.startswith(data[:FRAME_BYTES]) and got.endswith(data[2 * FRAME_BYTES :])


def test_a_frame_that_is_cut_short_is_read_as_far_as_it_goes(four_frames):
    data, samples = four_frames
    assert receive(samples[:-10_000]).data == data
    got = receive(samples[30_000 : 2 * FRAME_SAMPLES + 15_000])
    assert got.data == data[FRAME_BYTES : 2 * FRAME_BYTES]
    assert [report["status"] for report in got.reports()] == ["ok", "damaged"]


def test_the_result_does_not_depend_on_the_scheduler_or_the_level(four_frames):
    data, samples = four_frames
    whole, cut = (receive(samples, ["llrs"], max_items=most) for most in (10**8, 777))
    for (_, one), (_, other) in zip(whole.pdus("llrs"), cut.pdus("llrs"), strict=True):
        assert np.array_equal(one, other)
    for level in (1e-6, 3e4):
        assert receive(samples * np.float32(level / np.std(samples))).data == data


def test_what_is_not_ofdm_gives_no_frame():
    rng, count = np.random.default_rng(0), 500_000
    single = air.send(air.payload(5000), air.worst_user("alamouti", 1, 1)[0])[0]
    tone = np.exp(0.3j * np.arange(count))
    parts = [complex_normal(rng, count), np.zeros(count), np.ones(count), tone, single]
    counts = receive(np.concatenate(parts)).counts
    assert counts["frames"] == counts["soundings"] == 0


@pytest.mark.parametrize("lie", [{"version": 3}, {"length": 65535}, {"rank": 63}, {"scheme": 15}])
def test_a_header_that_lies_hides_no_later_frame(lie):
    design = banded_design("sbf-elliptic")
    symbols = ofdm_oracle.data_frame(design, [(0, False, b"lost")], **lie)
    symbols += ofdm_oracle.data_frame(design, [(1, True, b"kept")], 1)
    assert receive(ofdm_oracle.joined(symbols)[0]).data == b"kept"


def test_bits_of_another_code_come_back_as_llrs_of_the_right_size():
    rng, block = np.random.default_rng(0), sbfcast.ofdm_transmitter(1)
    bits = rng.integers(0, 2, 60_001)
    block._post(pmt.intern("coded"), air.pdu(bits.tolist()))
    block.finish()
    got = receive(ofdm_air.lab(rng, ofdm_air.streams_of(block)[0], 3), ["llrs"])
    right = got.pdus("llrs")[0][1] * (2 * bits - 1)
    # True LLRs of a Gaussian channel have twice their mean as their variance.
    assert np.mean(right) == pytest.approx(2 * 10**0.3, rel=0.1)
    assert np.var(right) == pytest.approx(2 * np.mean(right), rel=0.1)
