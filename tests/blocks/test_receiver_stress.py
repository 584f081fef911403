# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver at the edge: low SNR, imperfect radios, and faults in the stream."""

import numpy as np
import pytest
from gnuradio import analog, blocks, gr, sbfcast

from tests.support import frame_oracle
from tests.support.air import (
    FRAME_BYTES,
    PACKET_BYTES,
    echo,
    fading,
    lab,
    noisy,
    payload,
    receive,
    send,
    worst_user,
)
from tests.support.oracle import complex_normal

FRAME_SAMPLES = 2 * 19280


@pytest.fixture
def rng():
    return np.random.default_rng(6)


def delivered(samples, data, **options):
    """The sequence numbers that arrive; each must come with the right bytes."""
    packets = receive(samples, ["packets"], **options).pdus()
    for meta, content in packets:
        assert bytes(content) == data[meta["seq"] * PACKET_BYTES :][:PACKET_BYTES]
    return {meta["seq"] for meta, _ in packets}


@pytest.mark.parametrize(
    ("offset", "ppm", "level"), [(0.03, 25, 1e-4), (-0.03, -25, 1), (0, 0, 0.01)]
)
def test_the_worst_user_at_the_papers_snr(offset, ppm, level, rng):
    design, h = worst_user("sbf-alamouti-elliptic")
    data = payload(40 * FRAME_BYTES)
    sent = send(data, design, h)
    assert 8 * len(data) / (len(sent) / 2) >= 0.55
    got = delivered(lab(rng, sent, 0.7, offset, ppm, level), data)
    assert len(got) >= 0.98 * 240
    assert {0, 239} <= got


@pytest.mark.parametrize("size", [1, FRAME_BYTES])
def test_isolated_frames(size, rng):
    design, h = worst_user("sbf-alamouti-elliptic")
    sent = send(payload(size), design, h)
    power = np.mean(abs(sent) ** 2)
    for _ in range(15):
        samples = lab(rng, np.pad(sent, rng.integers(0, 9000, 2)), 0.7, power=power)
        assert receive(samples).data == payload(size)


@pytest.mark.parametrize("antennas", [1, 2, 4, 8, 16, 33])
def test_a_sounding_out_of_silence_is_heard_once_and_for_what_it_is(antennas, rng):
    frame = frame_oracle.shaped(frame_oracle.sounding_frame(antennas))
    onsets = [np.pad(complex_normal(rng, antennas) @ frame, (3000, 0)) for _ in range(100)]
    samples = np.concatenate([onset / np.std(onset) for onset in onsets])
    reports = receive(noisy(rng, samples, rng.uniform(5, 30)), ["sounding"]).reports("sounding")
    assert [len(report["channel"]) for report in reports] == [antennas] * 100


def test_a_sounding_header_without_its_pilots_is_no_sounding(rng):
    sent = frame_oracle.sounding_frame(4)[:1]
    sent[:, 1280:] = complex_normal(rng, 2048) / 2
    assert receive(noisy(rng, frame_oracle.shaped(sent)[0], 10)).counts["soundings"] == 0


def test_wider_offsets_and_worse_oscillators(rng):
    design, h = worst_user("sbf-elliptic")
    data = payload(4 * FRAME_BYTES)
    samples = lab(rng, send(data, design, h), 4, offset=0.19, ppm=-150, linewidth=3e-5)
    assert receive(samples, max_offset=0.2).data == data
    assert receive(samples).data == b""


@pytest.mark.parametrize("phase", [None, 0, 1.6, 3.1])
@pytest.mark.parametrize("scheme", ["sbf-gaussian", "sbf-alamouti-elliptic"])
def test_64qam_with_and_without_an_echo(scheme, phase, rng):
    design, h = worst_user(scheme)
    data = payload(60_000)
    sent = send(data, design, h, modulation="64qam", fec="ctc-3/4")
    assert receive(lab(rng, sent if phase is None else echo(sent, phase=phase), 25)).data == data


@pytest.mark.parametrize("scheme", ["beamforming", "sbf-alamouti-elliptic"])
@pytest.mark.parametrize("mean_snr_db", [5, 25])
def test_doppler(scheme, mean_snr_db, rng):
    design, _ = worst_user(scheme, 4)
    data = payload(30 * FRAME_BYTES)
    sent = send(data, design, amplitude=0.1) / 0.1
    h = fading(rng, 4, sent.shape[1], 1e-5)
    gains = np.sum(abs(h[:, 2560::100].T @ design.factor) ** 2, axis=1)
    starts = [(seq // 6 * FRAME_SAMPLES + seq % 6 * 6000) // 100 for seq in range(180)]
    threshold = 10 ** ((3 - mean_snr_db) / 10)
    strong = {seq for seq, at in enumerate(starts) if gains[at : at + 60].mean() > threshold}
    got = delivered(lab(rng, np.sum(h * sent, axis=0), mean_snr_db, power=1), data)
    assert len(strong) > 60
    assert len(strong - got) < 0.01 * len(strong)


def overwrite(value):
    def fault(samples, start, length, rng):
        samples[start : start + length] = value
        return samples

    return fault


def gain_step(factor):
    return lambda samples, start, *_: np.concatenate([samples[:start], factor * samples[start:]])


def burst(samples, start, length, rng):
    samples[start : start + length] += 100 * complex_normal(rng, length)
    return samples


FAULTS = {
    "dropped": lambda samples, start, length, _: np.delete(samples, np.s_[start : start + length]),
    "gain up": gain_step(10**1.5),
    "gain down": gain_step(10**-1.5),
    "burst": burst,
    "zeros": overwrite(0),
    "nan": overwrite(complex(np.nan, np.nan)),
    "infinite": overwrite(np.inf),
    "huge": overwrite(3e38),
    "large": overwrite(9e11),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_costs_the_frames_it_touches_and_at_most_one_more(fault, rng):
    design, h = worst_user("sbf-alamouti-elliptic")
    data = payload(6 * FRAME_BYTES)
    clean = lab(rng, send(data, design, h), 3, level=1)
    for into, length in [(1000, 1), (500, 9000), (20_000, 3), (20_000, 30_000), (38_000, 333)]:
        start = FRAME_SAMPLES + into
        got = delivered(FAULTS[fault](clean.copy(), start, length, rng), data)
        spared = set(range(6)) | set(range(6 * ((start + length) // FRAME_SAMPLES + 2), 36))
        assert spared <= got


@pytest.mark.parametrize("scheme", ["beamforming", "sbf-alamouti-bingham"])
def test_a_frame_whose_preamble_is_lost_is_still_read(scheme, rng):
    design, h = worst_user(scheme)
    data = payload(6 * FRAME_BYTES)
    sent = send(data, design, h)
    frame = (len(sent) - 128) // 6
    sent[frame : frame + 2600] = sent[3 * frame : 4 * frame + 2600] = 0
    got = receive(lab(rng, np.pad(sent, (0, 5 * frame)), 12))
    assert got.data == data[: 3 * FRAME_BYTES] + data[4 * FRAME_BYTES :]
    assert [report["frame"] for report in got.reports()] == [0, 1, 2, 4, 5]
    assert [report["frame"] for report in got.reports() if report["guessed"]] == [1, 4]


def test_strong_dc_does_not_deafen(rng):
    design, h = worst_user("sbf-elliptic")
    assert receive(lab(rng, send(payload(3000), design, h), 3, level=1e-3) + 0.1).data == payload(
        3000
    )


def test_a_corrupt_packet_is_never_delivered(rng):
    design, h = worst_user("sbf-alamouti-elliptic")
    data = payload(30 * FRAME_BYTES)
    assert 0 < len(delivered(noisy(rng, send(data, design, h), -1.1), data)) < 150


@pytest.mark.parametrize(
    "source",
    [
        lambda: analog.fastnoise_source_c(analog.GR_GAUSSIAN, 1, 1, 1 << 20),
        lambda: analog.sig_source_c(1, analog.GR_CONST_WAVE, 0, 0.5),
        lambda: analog.sig_source_c(1, analog.GR_COS_WAVE, 0.0123, 0.5),
        lambda: blocks.null_source(gr.sizeof_gr_complex),
    ],
    ids=["noise", "dc", "tone", "zeros"],
)
def test_no_signal_gives_nothing(source):
    top, receiver = gr.top_block(), sbfcast.receiver()
    top.connect(source(), blocks.head(gr.sizeof_gr_complex, 10**8), receiver)
    top.run()
    assert receiver.nitems_read(0) == 10**8
    assert [receiver.counts()[key] for key in ("frames", "soundings", "packets")] == [0, 0, 0]


@pytest.mark.parametrize("level", [1e-8, 1e-12])
def test_garbage_far_above_a_weak_signal(level, rng):
    design, h = worst_user("sbf-alamouti-elliptic")
    data = payload(5 * FRAME_BYTES)
    samples = np.pad(lab(rng, send(data, design, h), 10, level=level), (300_000, 0))
    start = 300_000 + FRAME_SAMPLES + 9000
    samples[start : start + 3000] = 9e11 * np.exp(2j * np.pi * rng.random(3000))
    got = receive(samples)
    assert got.data.endswith(data[3 * FRAME_BYTES :])
    assert np.isfinite(got.counts["snr_db"])
