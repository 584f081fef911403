# SPDX-License-Identifier: GPL-3.0-or-later
"""`transmit`, `propagate` and `receive`."""

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast import InputError, propagate, receive, transmit
from gnuradio.sbfcast.cli.main import main

DATA = np.random.default_rng(0).bytes(5000)
H = np.array([[1, 0.5j], [0.3, -1], [0.7j, 0.7]])
BEAM = sbfcast.make_design(H, "beamforming")
WAVEFORMS = pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])


@pytest.fixture(scope="module")
def sent():
    return transmit(DATA, BEAM)


@WAVEFORMS
def test_frames_agree_with_what_was_sent_and_with_the_true_channel(waveform):
    samples, bits = transmit(DATA, BEAM, waveform=waveform, return_bits=True)
    # Silence must not count in the level, nor hide the waveform.
    heard = propagate(np.pad(samples, ((len(samples), 0), (0, 0))), H, 15)
    assert samples.shape[1] == 2 and heard.shape[1] == 3 and heard.dtype == np.complex64
    got = receive(heard[:, 1])
    assert got.data == DATA and got.complete and got.counts["waveform"] == waveform
    assert [frame.number for frame in got.frames] == list(range(len(bits)))
    snr_db = 15 + 10 * np.log10(BEAM.mean_gains(H)[1] * (16 / 13 if waveform == "ofdm" else 1))
    for frame in got.frames:
        assert frame.status == "ok" and frame.snr_db == pytest.approx(snr_db, abs=0.4)
        assert np.mean((frame.llrs > 0) != bits[frame.number]) < 2e-3
        assert 10 * np.log10(np.mean(abs(frame.channel) ** 2)) == pytest.approx(snr_db, abs=0.6)
        assert frame.channel.shape[1:] == np.shape(frame.frequencies)
        errors = abs(frame.symbols[: len(frame.llrs) // 2].view(np.float32)) - 0.5**0.5
        assert -10 * np.log10(2 * np.mean(errors**2)) == pytest.approx(snr_db, abs=1)


def test_the_samples_and_the_capture_are_those_of_the_commands(sent, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").write_bytes(DATA)
    np.save("h.npy", H)
    sbfcast.save_design(BEAM, "d.json")
    assert main(["tx", "--design", "d.json", "--input", "data", "-o", "tx.cf32"]) == 0
    # The rounding depends on where the scheduler cuts the stream.
    assert np.allclose(np.fromfile("tx.cf32", np.complex64).reshape(-1, 2), sent, 0, 1e-6)
    options = [
        "--num-channels",
        "2",
        "--reference",
        "0.5",
        "--clock-ppm",
        "-100..100",
        "--seed",
        "4",
    ]
    assert main(["channel", "h.npy", "--input", "tx.cf32", "-o", "rx.cf32", *options]) == 0
    written = np.fromfile("rx.cf32", np.complex64)
    heard = propagate(sent, H, reference=0.5, impairments={"clock_ppm": "-100..100"}, seed=4)
    assert np.allclose(heard[: len(written), 0], written, atol=1e-3)

    # A careless capture: 16-bit, with I and Q swapped, and off centre.
    clean = propagate(sent, H[0], 15)[:, 0]
    capture = 1j * clean.conj() * np.exp(0.24j * np.pi * np.arange(len(clean)))
    (500 * capture.view(float)).astype(np.int16).tofile("capture.bin")
    got = receive(tmp_path / "capture.bin", "d.json", format="ci16", rate=1e6)
    assert got.data == DATA and got.counts["mirrored"]
    assert got.counts["shift_hz"] == pytest.approx(120e3, abs=1e3)


def test_a_loss_is_named_and_repair_mends_it():
    for repair in (None, 1.0):
        heard = propagate(transmit(DATA, BEAM, repair=repair), H[0], 15)
        heard[50_000:60_000] = 0
        got = receive(heard, keep_frames=False)
        assert got.complete == (got.data == DATA) == bool(repair) and not got.frames
        assert repair or ("missing" in got.losses[0] and "--" not in "".join(got.losses))


def test_a_wideband_room_with_soundings():
    taps = np.random.default_rng(1).normal(size=(2, 2, 6)).view(complex) / np.sqrt(6)
    room = np.fft.fftshift(np.fft.fft(taps, 64), axes=2)[:, :, 6:58]
    design = sbfcast.make_design(room, power_db=20, bands=4, spacing=1 / 64)
    samples = transmit(DATA, design, modulation="16qam", sounding_interval=10**6)
    got = receive(propagate(samples, room, 20, spacing=1 / 64), channel=1)
    assert got.data == DATA and got.frames[0].report["modulation"] == "16qam"
    (sounding,) = got.soundings
    assert sounding["channel"].shape == (2, len(sounding["frequencies"]))


def test_streams_that_outgrow_their_arrays_are_whole():
    samples = transmit(DATA[:999], BEAM, modulation="bpsk", samples_per_symbol=4)
    settings = {"delay": [0, 3000, 0]}
    heard = propagate(samples, H, 15, samples_per_symbol=4, impairments=settings)
    assert len(heard) >= len(samples) + 3000 and not heard[-1000:, 0].any()
    for user in (0, 1):
        assert receive(heard, channel=user, samples_per_symbol=4).data == DATA[:999]


def test_no_data_and_no_signal():
    got = receive(transmit(b"", antennas=1))
    assert got.complete and got.data == b""
    got = receive(np.zeros(50_000))
    assert not got.complete and not got.frames and "every sample is zero" in got.losses[-1]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: transmit("text", BEAM), "give bytes"),
        (lambda x: transmit(np.ones(8, int), BEAM), "packbits"),
        (lambda x: transmit(DATA), "give a design or `antennas`"),
        (lambda x: transmit(DATA, BEAM, repair="endless"), "cannot hold"),
        (lambda x: transmit(DATA, BEAM, fft_size=512), "`fft_size` and `prefix` are for OFDM"),
        (lambda x: propagate(x, H.T), "2 column.s. and H has 3 antenna"),
        (lambda x: propagate(x.T, H), "transpose"),
        (lambda x: receive(x), "choose with `channel`"),
        (lambda x: receive(x[:, 0], output="a", output_dir="b"), "`output` or `output_dir`"),
        (lambda x: receive([[1], [1, 2]]), "unequal length"),
        (lambda x: receive(x[:, 0], shift=1e3), "add `rate`"),
    ],
)
def test_a_mistake_is_named_in_pythons_terms(sent, call, words):
    with pytest.raises(InputError, match=words):
        call(sent)
