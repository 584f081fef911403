# SPDX-License-Identifier: GPL-3.0-or-later
"""Bursts, tones and gain steps, and the diagnosis of losses. The faults are made in plain NumPy."""

import json
import re
from functools import cache

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.apps.rx import causes
from gnuradio.sbfcast.blocks import observers
from gnuradio.sbfcast.cli import main
from gnuradio.sbfcast.gui.readings import WINDOW_SECONDS, Air, Monitor

from tests.support import air, ofdm_air
from tests.support.oracle import complex_normal
from tests.support.paths import ROOT

QPSK, QAM64 = ("qpsk", "ctc-1/3", 18), ("64qam", "ctc-3/4", 110)
MODULES = {"single-carrier": air, "ofdm": ofdm_air}
both_waveforms = pytest.mark.parametrize("waveform", MODULES)


@pytest.fixture
def rng():
    return np.random.default_rng(14)


@cache
def sent(waveform, mode, **options):
    """The payload, the antennas' streams, and a channel that gives them unit power."""
    design, h = air.worst_user("sbf-alamouti-elliptic", 4, 8)
    data = air.payload(mode[2] * air.PACKET_BYTES)
    streams = MODULES[waveform].send(data, design, modulation=mode[0], fec=mode[1], **options)
    return data, streams, h / np.std(h @ streams)


def heard(waveform, streams, h, snr_db, rng):
    return MODULES[waveform].noisy(rng, np.pad(h @ streams, 3000), snr_db, 1)


def tone(count, level_db, frequency, drift=0.0):
    n = np.arange(count)
    return 10 ** (level_db / 20) * np.exp(2j * np.pi * (frequency + drift * n / 2) * n)


def bursts(rng, count, level_db, length, period, start=0):
    on = (np.arange(count) - start) % period < length
    return 10 ** (level_db / 20) * complex_normal(rng, count) * on


@both_waveforms
@pytest.mark.parametrize(("level_db", "length"), [(10, 50), (20, 200), (30, 500)])
def test_bursts_and_tones_together_cost_no_packet(waveform, level_db, length, rng):
    data, streams, h = sent(waveform, QPSK)
    y = heard(waveform, streams, h, 10, rng)
    y = y + bursts(rng, len(y), level_db, length, 20 * length, start=4700)
    y = y + tone(len(y), 20, 0.093, 1e-9) + tone(len(y), 12, -0.2) + tone(len(y), 0, 0.001)
    got = MODULES[waveform].receive(y)
    assert got.data == data
    first = got.reports()[0]
    assert first["tones"] == 3
    assert first["blanked"] == pytest.approx(0.05, abs=0.02)
    assert first["bursts"] and first["cause"] is None
    assert first["snr_db"] == pytest.approx(10, abs=1)


def test_a_burst_on_the_run_that_tells_a_codeword_from_its_twin(rng):
    """Symbols 240 to 360 of a QPSK codeword. Both of the first packet's lose them."""
    data, streams, h = sent("single-carrier", QPSK)
    y = heard("single-carrier", streams, h, 10, rng)
    start = air.receive(y).reports()[0]["offset"] + 2 * 1280
    y[start : start + 36_000] += bursts(rng, 36_000, 30, 400, 3000, start=430)
    assert air.receive(y).data == data


def test_a_burst_too_long_to_blank_takes_only_its_own_packets(rng):
    data, streams, h = sent("single-carrier", QPSK)
    y = heard("single-carrier", streams, h, 10, rng)
    got = air.receive(y + bursts(rng, len(y), 25, 5000, len(y), start=18_200))
    assert got.counts["packets"] == len(data) // air.PACKET_BYTES - 1
    assert got.counts["causes"] == {"bursts": 2}


@both_waveforms
@pytest.mark.parametrize("step_db", [-3, 3, 12])
def test_64qam_survives_steps_of_gain(waveform, step_db, rng):
    data, streams, h = sent(waveform, QAM64)
    y = heard(waveform, streams, h, 27, rng) + 0.2
    y[15_111:24_555] *= 10 ** (step_db / 20)
    got = MODULES[waveform].receive(y)
    assert got.data == data
    assert got.counts["gain_steps"] == 2


@both_waveforms
def test_sounding_keeps_its_accuracy(waveform, rng):
    _, streams, h = sent(waveform, QPSK, sounding_interval=10_000)
    y = heard(waveform, streams, h, 10, rng)
    spoilt = y + tone(len(y), 20, 0.11) + bursts(rng, len(y), 25, 100, 2000)
    quiet, shared = (MODULES[waveform].receive(x, ("sounding",)) for x in (y, spoilt))
    assert quiet.counts["soundings"] == shared.counts["soundings"] > 0
    for one, other in zip(quiet.reports("sounding"), shared.reports("sounding"), strict=True):
        a, b = (np.linalg.norm(each["channel"]) for each in (one, other))
        assert abs(np.vdot(one["channel"], other["channel"])) / (a * b) > 0.99
        assert abs(20 * np.log10(a / b)) < 0.7


@both_waveforms
def test_quiet_air_shows_nothing_and_interference_alone_gives_no_frame(waveform, rng):
    _, streams, h = sent(waveform, QPSK)
    for snr_db in (1, 30):
        counts = MODULES[waveform].receive(heard(waveform, streams, h, snr_db, rng)).counts
        assert (counts["bursts"], counts["tones"], counts["gain_steps"]) == (0, 0, 0)
        assert counts["causes"] == {}
    count = 1_000_000
    y = complex_normal(rng, count) + bursts(rng, count, 25, 300, 7000)
    counts = MODULES[waveform].receive(y + tone(count, 20, 0.1, 1e-8) + tone(count, 9, -0.3)).counts
    assert counts["frames"] == counts["soundings"] == 0


def spoilt(waveform, cause, rng):
    _, x, h = sent(waveform, QAM64)
    if cause == "compression":
        x = x / (1 + (abs(x) / x.std(1, keepdims=True)) ** 4) ** 0.25
    elif cause == "echo":
        x, late = x.copy(), np.argmax(abs(h))
        x[late] = np.roll(x[late], 60)
    elif cause == "fading":
        # Faster than the receiver follows.
        x = x * air.fading(rng, len(x), x.shape[1], 2e-4 if waveform == "ofdm" else 6e-4)
    y = heard(waveform, x, h, 12 if cause == "noise" else 30, rng)
    if cause == "bursts":
        return y + bursts(rng, len(y), 15, 1500, 5000, start=6000)
    if cause == "tone":
        wander = np.exp(1j * np.cumsum(rng.normal(0, 0.03, len(y))))
        return y + tone(len(y), 25, 0.1) * wander
    if cause == "clipping":
        return np.clip(y.real, -0.7, 0.7) + 1j * np.clip(y.imag, -0.7, 0.7)
    return np.delete(y, np.s_[30_000:30_777]) if cause == "lost samples" else y


@both_waveforms
@pytest.mark.parametrize(
    "cause",
    ["noise", "bursts", "tone", "clipping", "compression", "echo", "fading", "lost samples"],
)
def test_the_cause_is_named(waveform, cause, rng):
    got = MODULES[waveform].receive(spoilt(waveform, cause, rng))
    assert causes.likeliest(got.counts) == cause
    (advice,) = causes.explain(got.counts)
    assert ("raise the SNR" in advice) == (cause == "noise")


@pytest.mark.parametrize(("fft_size", "prefix", "delay"), [(256, 24, 50), (1024, 256, 600)])
def test_an_echo_beyond_the_prefix_brings_the_advice_to_lengthen_it(fft_size, prefix, delay, rng):
    sizes = {"fft_size": fft_size, "prefix": prefix}
    x = ofdm_air.send(air.payload(30_000), None, 1, modulation="64qam", fec="ctc-3/4", **sizes)[0]
    x = np.pad(x, 1000)
    (advice,) = causes.explain(
        ofdm_air.receive(ofdm_air.lab(rng, x + np.roll(x, delay) / 2, 40)).counts
    )
    assert "--prefix" in advice and "raise" not in advice


@both_waveforms
@pytest.mark.parametrize("level_db", [0, 6])
def test_a_second_transmitter_is_not_taken_for_lost_samples(waveform, level_db, rng):
    _, streams, h = sent(waveform, QAM64)
    y = h @ streams
    other = y[:60_000] * np.exp(0.01j * np.arange(60_000)) * 10 ** (level_db / 20)
    y[50_000:110_000] += other[: len(y) - 50_000]
    counts = MODULES[waveform].receive(MODULES[waveform].lab(rng, y, 30)).counts
    assert causes.likeliest(counts) == "collision" and "lost samples" not in counts["causes"]


def test_an_ofdm_frame_that_fades_into_the_noise_has_lost_no_samples(rng):
    _, streams, h = sent("ofdm", QAM64)
    y = (h @ streams) * np.linspace(1, 0, streams.shape[1])
    assert "lost samples" not in ofdm_air.receive(ofdm_air.noisy(rng, y, 3, 1)).counts["causes"]


def test_fading_that_32_antennas_pilots_cannot_follow_is_not_taken_for_bursts(rng):
    x = ofdm_air.streams_of(
        sbfcast.transmitter(32, amplitude=0.1), air.payload(2 * air.FRAME_BYTES)
    )
    y = np.sum(x * air.fading(rng, 32, x.shape[1], 5e-4), axis=0)
    assert causes.likeliest(air.receive(air.lab(rng, y, 20)).counts) == "fading"


@both_waveforms
def test_losses_in_a_dip_are_quoted_at_the_snr_of_the_frames_that_failed(waveform, rng):
    _, streams, h = sent(waveform, QAM64)
    y, module = h @ streams, MODULES[waveform]
    dipped = np.concatenate([y, y / 10, y])
    counts = module.receive(module.lab(rng, dipped, 25, power=np.mean(abs(y) ** 2))).counts
    assert counts["snr_db"] > 20 and counts["failed_snr_db"] == pytest.approx(5, abs=1)
    assert f"SNR of {counts['failed_snr_db']:.1f} dB" in causes.explain(counts)[0]


@both_waveforms
@pytest.mark.parametrize(("rate", "is_behind"), [(0, False), (1, False), (1e12, True)])
def test_a_live_receiver_that_falls_behind_hurries_and_says_so(waveform, rate, is_behind, rng):
    def make():
        block = (
            sbfcast.receiver() if waveform == "single-carrier" else sbfcast.ofdm_receiver(threads=1)
        )
        block.set_live_rate(rate)
        return block

    _, streams, h = sent(waveform, QPSK)
    y = heard(waveform, streams, h, 10, rng)
    # Enough for any computer to spend the 40 ms by which it may be behind.
    counts = air.receive(np.tile(y, 8_000_000 // len(y) if is_behind else 1), (), make=make).counts
    assert (counts["hurried"] > 0) == is_behind and counts["bad_codewords"] == 0


def test_frames_that_never_came_are_blamed_on_the_signal(rng):
    _, streams, h = sent("single-carrier", QPSK)
    streams = streams.copy()
    streams[:, 38_600:77_100] = 0
    got = air.receive(heard("single-carrier", streams, h, 15, rng))
    assert got.counts["causes"] == {"no signal": 12}


def test_more_power_is_not_advised_beside_distortion():
    (advice,) = causes.explain({"causes": {"noise": 6, "compression": 4}, "snr_db": 15})
    assert "compression" in advice and "raise" not in advice


def test_every_cause_has_a_remedy():
    header = (ROOT / "lib/waveform/diagnosis.h").read_text()
    names = re.findall(r'"([a-z ]+)"', header.split("kCauseNames")[1])
    assert names == list(causes.CAUSES)


@pytest.mark.parametrize("cause", ["compression", "no signal"])
def test_rx_names_the_cause_and_plots(cause, rng, tmp_path, capfd):
    is_empty = cause == "no signal"
    y = complex_normal(rng, 100_000) if is_empty else spoilt("single-carrier", cause, rng)
    (0.1 * y).astype("<c8").tofile(tmp_path / "in.cf32")
    files = {"input": "in.cf32", "output": "out", "plot": "rx.svg"}
    assert main.main(["rx", "--json", *(f"--{k}={tmp_path / v}" for k, v in files.items())]) == 1
    assert json.loads(capfd.readouterr().out)["cause"] == cause
    drawn = (tmp_path / "rx.svg").read_text()
    assert ("no frame was found" if is_empty else "losses: compression") in drawn


def test_the_spectrum_does_not_depend_on_how_the_stream_is_cut():
    samples = tone(20_000, -20, 100 / 1024).astype(np.complex64)
    spectrum = observers.Spectrum()
    for piece in np.array_split(samples, 77):
        spectrum.write(piece[:, None])
    assert spectrum.windows == 19
    assert spectrum.mean[100] == pytest.approx(0.01, rel=1e-3)


def test_the_dashboard_counts_over_its_window():
    monitor = Monitor()
    monitor.add_air(Air(5, 4, 0, "noise"), 0)
    monitor.add_air(Air(3, 2, 1, "bursts"), WINDOW_SECONDS)
    monitor.add_air(Air(4, 1, 1), WINDOW_SECONDS + 0.5)
    assert monitor.read(WINDOW_SECONDS + 1).air == Air(7, 2, 2, "bursts")
    assert monitor.read(3 * WINDOW_SECONDS).air == Air()
