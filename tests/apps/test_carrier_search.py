# SPDX-License-Identifier: GPL-3.0-or-later
"""rx finds a signal that is mirrored or aside, and says what is there when it finds none."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.blocks.tuning.listener import Listener
from gnuradio.sbfcast.blocks.tuning.resampler import padding, resampler
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.search import spectrum
from gnuradio.sbfcast.search.capture import search_capture, windows
from gnuradio.sbfcast.search.carrier import CarrierSearch
from gnuradio.sbfcast.search.survey import survey
from gnuradio.sbfcast.search.tuning import Tuning
from gnuradio.sbfcast.waveforms import OFDM, WAVEFORMS
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.io import wavfile

from tests.support import ofdm_air
from tests.support.air import noisy, payload, receive, send, worst_user
from tests.support.oracle import complex_normal

DATA = payload(2000)
RATE = 2.4e6
WIDE = "--rate 2.4e6 --symbol-rate 500e3"


def transmission(data=DATA, seed=0):
    design, h = worst_user("sbf-alamouti-elliptic", 4, 6, seed)
    y = send(data, design, h)
    return design, y / y.std()


@pytest.fixture(scope="module")
def clean():
    return transmission()[1]


@pytest.fixture
def rx(tmp_path, monkeypatch, capfd, caplog):
    monkeypatch.chdir(tmp_path)

    def run(samples, flags="", status=0, name="y.cf32"):
        if samples is not None:
            (0.01 * samples).astype("<c8").tofile(name)
        caplog.clear()
        assert main(f"rx --input {name} -o got --json {flags}".split()) == status, caplog.text
        out = capfd.readouterr().out
        return json.loads(out) if status < 2 else None, caplog.text

    return run


def turning(hertz, count, rate=RATE):
    return np.exp(2j * np.pi * hertz / rate * np.arange(count))


def aside(y, hertz, lead=3000):
    """At 2.4 MS/s."""
    wide = np.pad(signal.resample_poly(y, 12, 5), (lead, 3000))
    return wide * turning(hertz, len(wide))


def with_noise(wide, snr_db):
    return noisy(np.random.default_rng(1), wide, snr_db, power=2.4)


def band_of_noise(count, centre, width):
    white = np.fft.fft(complex_normal(np.random.default_rng(2), count))
    white[abs(np.fft.fftfreq(count, 1 / RATE) - centre) > width / 2] = 0
    band = np.fft.ifft(white)
    return band / band.std()


@pytest.mark.parametrize(
    ("hertz", "mirrored", "snr_db"),
    [
        (0, True, 0.5),
        (31e3, False, 10),
        (-612e3, False, 0.5),
        (240e3, True, 30),
        (1.15e6, False, 5),
    ],
)
def test_the_signal_is_found_and_its_place_is_said(rx, clean, hertz, mirrored, snr_db):
    y = with_noise(aside(clean.conj() if mirrored else clean, hertz), snr_db)
    result, said = rx(y, WIDE)
    assert Path("got").read_bytes() == DATA
    assert result["shift_hz"] == pytest.approx(hertz, abs=20)
    assert result["mirrored"] == ("mirrored" in said) == mirrored
    assert (f"{hertz / 1e3:+.4g} kHz" in said or "+1.15 MHz" in said) == bool(hertz)


def test_two_samples_a_symbol_need_no_stated_rate(rx, clean):
    y = noisy(np.random.default_rng(1), clean * turning(-0.12, len(clean), 1), 3)
    result, said = rx(y.imag + 1j * y.real)
    assert Path("got").read_bytes() == DATA and result["mirrored"]
    assert "+0.120 of the sample rate" in said


INTERFERENCE = {
    "dc": lambda n: 100 + 30j,
    "tones": lambda n: 30 * turning(-500e3, n) + 10 * turning(-80e3, n) + 3 * turning(1.1e6, n),
    "bursts": lambda n: 30 * band_of_noise(n, -600e3, 500e3) * (np.arange(n) % 9000 < 400),
    "neighbour": lambda n: 30 * band_of_noise(n, -450e3, 500e3),
    "abutting neighbour": lambda n: 10 * band_of_noise(n, -420e3, 900e3),
}


@pytest.mark.parametrize("kind", INTERFERENCE)
def test_it_is_found_beside_stronger_things(rx, clean, kind):
    y = with_noise(aside(clean, 310e3), 4)
    result, _ = rx(y + INTERFERENCE[kind](len(y)), WIDE)
    assert Path("got").read_bytes() == DATA
    assert result["shift_hz"] == pytest.approx(310e3, abs=20)


def test_one_short_weak_frame_is_found_late_in_a_capture(rx):
    y = np.pad(aside(transmission(b"short")[1], -400e3, lead=700_000), (0, 200_000))
    rx(with_noise(y, 1), WIDE)
    assert Path("got").read_bytes() == b"short"


def test_the_design_chooses_between_two_transmitters(rx, clean):
    design, other = transmission(DATA[::-1], seed=1)
    sbfcast.save_design(design, "d.json")
    y = with_noise(5 * aside(clean, 0) + aside(other, 800e3), 6)
    for flags, data in (("", DATA), ("--design d.json", DATA[::-1]), ("--shift 8e5", DATA[::-1])):
        rx(y, f"{WIDE} {flags}")
        assert Path("got").read_bytes() == data


def test_a_given_shift_is_kept_to(rx, clean):
    y = with_noise(aside(clean, -400e3), 6)
    result, said = rx(y, f"{WIDE} --shift -400e3")
    assert result["shift_hz"] == pytest.approx(-400e3) and "found" not in said
    assert rx(y.conj(), f"{WIDE} --shift -400e3")[0]["mirrored"]
    _, said = rx(y, f"{WIDE} --shift 300e3", status=1)
    assert float(re.search(r"give --shift (\S+)", said)[1]) == pytest.approx(-400e3, abs=20)
    rx(y, "--shift 1e3", status=2)
    rx(y, f"{WIDE} --shift 2e6", status=2)


def test_a_header_s_rate_is_enough_for_the_default_symbol_rate(rx, clean):
    y = with_noise(aside(clean, 0), 6)
    wavfile.write("y.wav", int(RATE), (1000 * np.c_[y.real, y.imag]).astype(np.int16))
    result, _ = rx(None, name="y.wav")
    assert Path("got").read_bytes() == DATA and result["samples_per_symbol"] == 4.8


@pytest.mark.parametrize(("up", "down", "snr_db"), [(5, 1, 2), (37, 20, 15)])
def test_another_symbol_rate_is_suggested_exactly_enough_to_use(rx, clean, up, down, snr_db):
    y = signal.resample_poly(clean, up, down)
    y = noisy(np.random.default_rng(1), y * turning(0.1, len(y), 1), snr_db, power=up / down)
    result, said = rx(y, "--rate 1e6", status=1)
    survey = result["survey"]
    assert survey["symbol_rate"] == pytest.approx(500e3 * down / up, rel=3e-5)
    assert survey["band_width_hz"] == pytest.approx(500e3 * down / up, rel=0.07)
    assert survey["band_centre_hz"] == pytest.approx(100e3, abs=5e3)
    assert survey["level_dbfs"] == pytest.approx(20 * np.log10(0.01 * y.std()), abs=0.01)
    rx(y, "--rate 1e6 " + re.search(r"give (--symbol-rate .*)", said)[1])
    assert Path("got").read_bytes() == DATA


def white(count):
    return complex_normal(np.random.default_rng(3), count)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (white, r"-40\.0 dBFS, and no band.*no signal at all"),
        (lambda n: white(n) + 10 * turning(93e3, n), r"tone at \+9[23].* kHz has 99%.*no band"),
        (
            lambda n: white(n) + 9 * band_of_noise(n, 6e5, 5e5),
            r"(49|50)\d.* kHz wide at \+(59|60)\d",
        ),
        (
            lambda n: white(n) + 9 * band_of_noise(n, 0, 5e5) + 300 * turning(93e3, n),
            "that tone may hide the frames",
        ),
        (np.zeros, "every sample is zero"),
        (lambda n: np.full(n, np.nan), "every sample is zero"),
        (lambda n: white(100), "only 100 samples"),
    ],
)
def test_what_is_there_is_said_when_there_is_no_frame(rx, make, words):
    result, said = rx(make(200_000), WIDE, status=1)
    assert re.search(words, said, re.S) and not result["frames"]


def test_a_weak_band_is_told_from_the_hump_of_the_radio_s_filter(clean):
    y = aside(clean, 100e3)
    y += 1.9 * band_of_noise(len(y), 0, 0.8 * RATE)
    bands = spectrum.find_bands(spectrum.spectrogram(spectrum.tidy(y), 512))
    assert bands[0].width * RATE == pytest.approx(500e3, rel=0.1)
    assert bands[0].centre * RATE == pytest.approx(100e3, abs=15e3)


@pytest.mark.parametrize(
    ("ratio", "shift", "mirrored", "echo"),
    [(1, 0.0, True, 0), (1, 0.31, False, 0.9), (2.4, -0.2, True, 0.9), (2.4, 0.1, False, 0)],
)
def test_ofdm_is_found_too_though_an_echo_splits_its_band(ratio, shift, mirrored, echo):
    design, h = worst_user("sbf-alamouti-elliptic")
    y = np.convolve(h @ ofdm_air.send(DATA, design), [1, 0, 0, 0, echo])
    y = np.pad(signal.resample_poly(y / y.std(), round(5 * ratio), 5), 3000)
    y = (y.conj() if mirrored else y) * turning(shift, len(y), 1) * np.sqrt(2 / ratio)
    y = (y + white(len(y))).astype(np.complex64)
    hear = Listener(WAVEFORMS[OFDM]).hear
    found = search_capture(
        lambda: [y], CarrierSearch(hear, [ratio], WAVEFORMS[OFDM]), np.inf
    ).tuning
    assert found.mirrored == mirrored and found.symbol_rates_from(Tuning(ratio, shift)) < 1e-4
    if not echo:
        seen = survey(y, hear, WAVEFORMS[OFDM])
        assert seen.samples_per_symbol == pytest.approx(ratio, rel=0.03)
        assert seen.working is not None


def test_an_ofdm_frame_is_heard_though_the_window_ends_after_its_preamble():
    y = ofdm_air.send(DATA, None, 2, fft_size=1024, prefix=128).sum(axis=0)
    listener = Listener(WAVEFORMS[OFDM])
    assert listener.hear([y[:4000]], Tuning(1), WAVEFORMS[OFDM].search_reach)


@pytest.mark.parametrize("waveform", WAVEFORMS.values(), ids=WAVEFORMS)
def test_the_resampler_keeps_the_passband_and_stops_what_would_fold_onto_it(waveform):
    def gain_db(frequency):
        top, sink = gr.top_block(), blocks.vector_sink_c()
        tone = np.pad(turning(frequency, 4800, 4.8), (0, padding(4.8, waveform)))
        top.connect(blocks.vector_source_c(tone), resampler(4.8, waveform), sink)
        top.run()
        out, rate = np.abs(sink.data()), waveform.samples_per_symbol
        assert out[-1] < 1e-6  # the end came through
        return 20 * np.log10(out[100 * rate : 900 * rate].mean())

    assert abs(gain_db(waveform.passband)) < 0.05
    assert gain_db(waveform.samples_per_symbol - waveform.passband) < -50


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_receiver_block_can_be_told(clean, mirrored):
    y = (clean.conj() if mirrored else clean) * turning(0.14, len(clean), 1)
    y = noisy(np.random.default_rng(1), y, 3) + 50
    assert receive(y, shift=0.14, mirrored=mirrored).data == DATA
    assert not receive(y, shift=0.14, mirrored=not mirrored).data
    with pytest.raises(sbfcast.InputError, match="shift"):
        sbfcast.receiver(shift=400e3)


@given(st.lists(st.integers(0, 40), max_size=8), st.integers(8, 50))
def test_windows_overlap_and_cover_the_stream(lengths, size):
    stream = np.arange(sum(lengths))
    end = 0
    for start, window in windows(np.split(stream, np.cumsum(lengths, dtype=int)), size):
        assert np.array_equal(window, stream[start : start + size])
        assert len(window) == min(size, len(stream)) and start <= max(0, end - size // 8)
        end = start + len(window)
    assert end == len(stream)
