# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated channel with paths for each antenna and user, measured from its output."""

import json

import numpy as np
import pytest
from gnuradio.sbfcast import InputError, channel
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.files.recording import open_recording
from gnuradio.sbfcast.files.recording_writer import create_recording
from gnuradio.sbfcast.wideband import Response
from gnuradio.sbfcast.wideband.paths import Paths, exponential_profile, fit_paths, rayleigh_paths
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from tests.support.channel_runs import db, gaussian, power, run

SKIPPING = np.r_[-26:0, 1:27]
BAND = np.linspace(-0.406, 0.406, 101)


def room(users=3, antennas=2, seed=0):
    """Paths between the samples, with some before the first sample."""
    delays = np.array([-1.3, 0.2, 1.7, 3.1, 5.55, 8.4])
    return Paths(gaussian(users, antennas, 6, seed=seed) * np.exp(-np.abs(delays) / 4), delays)


def quiet(H, **arguments):
    settings = {"noise": 0} | arguments.pop("impairments", {})
    return channel(H, 0, impairments=settings, waveform="ofdm", **arguments)


def impulse_responses(block, antennas, gap=64):
    x = np.kron(np.eye(antennas), np.eye(1, gap))
    return np.array([y[: antennas * gap].reshape(antennas, gap) for y in run(block, x)])


def error_db(taps, paths):
    """Against the paths' response within the band, at the best common delay."""
    wanted = paths.response(BAND).values
    heard = (Paths(taps, np.arange(taps.shape[2]) - k).response(BAND).values for k in range(20))
    return min(db(power(found - wanted) / power(wanted)) for found in heard)


@pytest.mark.parametrize(
    "grid", [{"spacing": 1 / 64}, {"frequencies": SKIPPING / 64}, {"frequencies": SKIPPING / 51}]
)
def test_the_output_has_the_response_that_was_given(grid, simd_levels):
    frequencies = grid.get("frequencies", (np.arange(56) - 27.5) / 64)
    H = room().response(frequencies).values
    for _ in simd_levels:
        block = quiet(H, **grid)
        assert error_db(impulse_responses(block, 2), room()) < -40
    assert db(power(block.response(BAND) - room().response(BAND).values) / power(H)) < -40
    np.testing.assert_allclose(block.matrix(), block.response([0])[:, :, 0])


def test_the_noise_of_a_measurement_does_not_become_echoes():
    H = room(8, 8).response(SKIPPING / 64).values
    noisy = H + gaussian(*H.shape, seed=1) * np.sqrt(power(H) * 10**-3.5)
    found = fit_paths(Response(noisy, SKIPPING / 64)).filters()
    assert len(found.delays) < 28
    assert db(power(found.response(SKIPPING / 64).values - H) / power(H)) < -36


def test_a_response_that_is_flat_is_one_matrix():
    H = gaussian(3, 2)
    found = fit_paths(Response.checked(np.repeat(H[:, :, None], 32, axis=2))).filters()
    np.testing.assert_allclose(found.gains, H[:, :, None], atol=1e-4)


@given(st.floats(0.01, 32))
def test_the_profile_has_the_stated_spread(spread):
    profile = exponential_profile(spread)
    delays = np.arange(len(profile))
    assert np.sqrt(profile @ (delays - profile @ delays) ** 2) == pytest.approx(spread, rel=0.02)


def test_drawn_paths_keep_h_at_the_carrier_and_have_each_users_spread():
    H = gaussian(40, 16)
    block = quiet(H, impairments={"delay_spread": [1, 3] * 20})
    taps = impulse_responses(block, 16)
    np.testing.assert_allclose(taps.sum(axis=2), H, atol=1e-5)
    for first, spread in enumerate((1, 3)):
        profile = np.mean(np.abs(taps[first::2]) ** 2, axis=(0, 1))
        assert profile.sum() == pytest.approx(power(H[first::2]), rel=0.1)
        profile, delays = profile / profile.sum(), np.arange(64)
        assert np.sqrt(profile @ (delays - profile @ delays) ** 2) == pytest.approx(spread, rel=0.1)


def test_each_path_fades_by_clarkes_law_and_keeps_its_power():
    paths, doppler, lag = rayleigh_paths(30, 8, 1.0, [0]), 1e-4, 2000
    block = quiet(paths, impairments={"doppler": doppler})
    x = np.zeros((8, 8 * 16 + lag))
    x[np.arange(8), lag + 16 * np.arange(8)] = 1
    later = np.array([y[lag : lag + 128].reshape(8, 16) for y in run(block, x)])[:, :, :4]
    first = paths.gains[:, :, :4]
    kept = np.vdot(first, later).real / np.vdot(first, first).real
    assert kept == pytest.approx(special.j0(2 * np.pi * doppler * (lag + 64)), abs=0.06)
    profile = np.mean(np.abs(later) ** 2, axis=(0, 1))
    np.testing.assert_allclose(profile, exponential_profile(1.0)[:4], rtol=0.25)
    new = (later - kept * first).reshape(-1, 4)
    assert np.abs(np.corrcoef(new.T) - np.eye(4)).max() < 0.2


@pytest.mark.parametrize("spread", [0, 1])
def test_users_start_and_stop_with_no_jump(spread):
    doppler, H = 1e-4, gaussian(40, 8)
    block = quiet(H, impairments={"delay_spread": spread})

    def after(samples, dopplers):
        before = block.matrix()
        block.set_doppler(dopplers)
        np.testing.assert_array_equal(block.matrix(), before)
        run(block, np.zeros((8, samples)))
        return block.matrix()

    np.testing.assert_allclose(after(500, 0), H, atol=1e-5)
    walked = after(1013, [doppler, 0] * 20)
    np.testing.assert_allclose(walked[1::2], H[1::2], atol=1e-5)
    assert power(after(5000, 0) - walked) < 1e-6
    after(500, [2 * doppler, 0] * 20)
    assert block.settings()["doppler"][:2].tolist() == [2 * doppler, 0]

    # The walk with its pause ends where a steady one of the same length does. Each run lasts as
    # much longer than its input as the filters are.
    steady = quiet(H, impairments={"delay_spread": spread, "doppler": doppler})
    tail = len(exponential_profile(spread)) - 1
    run(steady, np.zeros((8, 1013 + 2 * 500 + 2 * tail)))
    assert power(steady.matrix()[::2] - H[::2]) > 0.3
    assert power(block.matrix()[::2] - steady.matrix()[::2]) < 1e-6
    with pytest.raises(InputError, match="2 values"):
        block.set_doppler([0, 0])


def test_the_output_does_not_depend_on_how_the_stream_is_cut():
    settings = {"preset": "lab", "doppler": 1e-4, "chain_delay": "0..2", "delay_spread": 2}
    x = gaussian(2, 3000)
    whole, cut = (
        run(channel(gaussian(3, 2), impairments=settings, waveform="ofdm"), x, most)
        for most in (100_000, 37)
    )
    assert all(np.array_equal(one, other) for one, other in zip(whole, cut, strict=True))


def test_fractional_delays_hold_to_the_edge_of_ofdm():
    def tones(time):
        return np.exp(2j * np.pi * np.outer(time, BAND) + 50j * np.arange(101) ** 2).sum(axis=1)

    settings = {"delay": 0.4, "chain_delay": 1.25, "clock_ppm": 50}
    (y,) = run(quiet([[1]], impairments=settings), tones(np.arange(3000)))
    inside = np.arange(50, 2900)
    assert db(power(y[inside] - tones(inside / (1 + 50e-6) - 1.65)) / 101) < -55


def test_for_ofdm_the_noise_is_1_in_a_sample():
    (y,) = run(channel([[1]], waveform="ofdm"), np.zeros(40_000))
    assert power(y) == pytest.approx(1, rel=0.03)


def test_a_running_channel_takes_a_new_room():
    grid = (np.arange(56) - 27.5) / 64
    block = quiet(room().response(grid).values, spacing=1 / 64)
    block.set_matrix(room(seed=1).response(grid).values)
    assert error_db(impulse_responses(block, 2), room(seed=1)) < -35
    with pytest.raises(InputError, match="began flat"):
        quiet(np.ones((3, 2))).set_matrix(room().response(grid).values)
    with pytest.raises(InputError, match="own echoes"):
        quiet(room().response(grid).values, impairments={"delay_spread": 1})


def test_the_command_makes_paths_of_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", room().response(SKIPPING / 64).values)
    # The two halves of the band go out on different antennas.
    frequencies = np.fft.fftfreq(8192)
    halves = np.array(
        [(frequencies > -0.4) & (frequencies < 0), (frequencies > 0) & (frequencies < 0.4)]
    )
    x = np.fft.ifft(gaussian(2, 8192) * halves).T
    with create_recording("tx.sigmf-meta", 2, samples_per_symbol=1) as recording:
        recording.write(x.astype(np.complex64))
    words = ["channel", "h.npy", "--input", "tx.sigmf-meta", "--power-db", "0", "--json"]
    grid = ["--spacing", "0.015625", "--positions", "-26:-1,1:26", "--impairments", "lab"]

    def heard(name):
        with open_recording(f"{name}.sigmf-meta") as recording:
            return np.concatenate(list(recording.chunks()))

    assert main([*words, *grid, "-o", "all{user}.sigmf-meta"]) == 0
    rows = json.loads(capsys.readouterr().out)["outputs"]
    H = room().response(frequencies).values
    y = np.fft.ifft(np.einsum("mnf,fn->mf", H, np.fft.fft(x, axis=0)))
    wanted = [db(power(row) / (2 * power(x))) for row in y]
    np.testing.assert_allclose([row["snr_db"] for row in rows], wanted, atol=0.1)
    assert main([*words, *grid, "--user", "1", "-o", "one.sigmf-meta"]) == 0
    np.testing.assert_array_equal(heard("one"), heard("all1"))

    for wrong, message in [
        (["--waveform", "single-carrier"], "--spacing"),
        (["--waveform", "single-carrier", "--subcarrier", "all"], "--spacing"),
        (["--spacing", "0.01", "--positions", "1:5"], "5 values"),
        (["--positions", "1:52"], "give that too"),
        (["--spacing", "390625"], "share of the sample rate"),
    ]:
        assert main([*words, *wrong, "-o", "no.sigmf-meta"]) == 2
        assert message in capsys.readouterr().err
