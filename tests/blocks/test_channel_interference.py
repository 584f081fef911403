# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated channel's interferers and radio faults, measured from its output alone."""

import numpy as np
import pytest
from gnuradio.sbfcast import InputError, channel

from tests.support.channel_runs import clean, db, gaussian, power, run, tones


def test_each_antenna_has_its_own_delay(simd_levels):
    time, delays = np.arange(2000), [0, 0.5, 3, 300.27]
    for _ in simd_levels:
        outputs = clean([tones(time)] * 4, np.eye(4), chain_delay=delays)
        for y, delay in zip(outputs, delays, strict=True):
            assert len(y) == 2301
            inside = np.arange(10, 1990) + int(delay)
            assert db(power(y[inside] - tones(inside - delay)) / power(tones(time))) < -55


def test_whole_delays_are_exact_and_fractions_need_oversampling():
    x = gaussian(2, 3)
    (y,) = clean(x, [[1, 1]], chain_delay=[0, 700])
    np.testing.assert_allclose(y, np.r_[x[0], np.zeros(697), x[1]], atol=1e-6)
    with pytest.raises(InputError, match="2 or more samples"):
        channel([[1]], samples_per_symbol=1, impairments={"chain_delay": 0.5})


def test_amplifiers_follow_rapps_curve(simd_levels):
    x = gaussian(2, 500)
    limit = 10 ** (3 / 20) / np.sqrt(2)
    for _ in simd_levels:
        y = clean(x, np.eye(2), chain_backoff_db=[3, np.inf])
        np.testing.assert_allclose(y[0], x[0] / (1 + (abs(x[0]) / limit) ** 4) ** 0.25, atol=1e-5)
        np.testing.assert_allclose(y[1], x[1], atol=1e-6)


def runs_of(flags):
    edges = np.flatnonzero(np.diff(np.r_[0, flags, 0]))
    return edges[::2], edges[1::2]


def test_white_bursts_have_their_power_length_and_duty():
    (y,) = clean(np.zeros(400_000), burst_db=17, burst_duty=0.1, burst_length=20)
    starts, ends = runs_of(y != 0)
    assert np.median(ends - starts) == 40
    assert np.mean(y != 0) == pytest.approx(0.1, rel=0.1)
    assert db(power(y[y != 0])) == pytest.approx(17, abs=0.1)
    assert abs(np.vdot(y[1:], y[:-1])) < 0.02 * np.vdot(y, y).real
    gaps = starts[1:] - ends[:-1]
    assert gaps.std() == pytest.approx(gaps.mean(), rel=0.15)


def test_hopping_bursts_are_narrow_and_each_elsewhere():
    (y,) = clean(np.zeros(100_000), burst_db=20, burst_duty=0.1, burst_hopping=1)
    np.testing.assert_allclose(abs(y[y != 0]), 10, rtol=1e-5)
    bursts = [y[a:b] for a, b in zip(*runs_of(y != 0), strict=True) if b - a == 200]
    frequencies = np.array([np.angle(b[1:] / b[:-1]) / np.pi for b in bursts])
    np.testing.assert_allclose(np.ptp(frequencies, axis=1), 0.2 / 2, atol=1e-4)
    assert 0.9 < np.ptp(frequencies.mean(axis=1)) < 1.3


def test_a_tone_has_its_power_frequency_and_drift():
    (y,) = clean(np.zeros(20_000), tone_db=12, tone_frequency=-0.3, tone_drift=0.5)
    assert db(power(y)) == pytest.approx(12, abs=0.01)
    symbols = np.arange(len(y) - 1) / 2
    np.testing.assert_allclose(np.angle(y[1:] / y[:-1]) / np.pi, -0.3 + 0.5e-6 * symbols, atol=1e-5)


def test_each_user_has_tones_of_its_own():
    peaks = []
    for y in clean(np.zeros(4096), [[1], [1]], tone_db=0, tones=3):
        assert power(y) == pytest.approx(3, rel=0.02)
        spectrum = abs(np.fft.fft(y * np.hanning(len(y))))
        peaks.append(runs_of(spectrum > 0.3 * spectrum.max())[0].tolist())
    assert [len(each) for each in peaks] == [3, 3]
    assert peaks[0] != peaks[1]


def test_the_agc_hunts_between_two_gains():
    (y,) = clean(np.ones(100_000), agc_db=-6, agc_interval=100)
    np.testing.assert_allclose(np.unique(y), [10**-0.3, 1], rtol=1e-5)
    assert np.count_nonzero(np.diff(y)) == pytest.approx(500, rel=0.15)


def test_i_and_q_clip_at_the_stated_level():
    x = gaussian(1000)
    (y,) = clean(x, clip_db=-3, level_db=-20)
    rail = 10 ** (-3 / 20)
    np.testing.assert_allclose(y.view(float), 0.1 * x.view(float).clip(-rail, rail), atol=1e-6)


def test_office_is_the_lab_with_interference_added():
    x = gaussian(30_000)
    quiet = {"preset": "office", "burst_db": None, "tone_db": None, "agc_db": None}
    lab, silenced, office = (
        run(channel([[1]], 10, seed=3, impairments=each), x)[0] for each in ("lab", quiet, "office")
    )
    np.testing.assert_array_equal(silenced, lab)
    assert power(office - lab) > power(lab)
