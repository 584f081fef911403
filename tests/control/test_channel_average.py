# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.sbfcast.control.state.averaging import ChannelAverage

from tests.support.oracle import complex_normal

VARIANCE = 0.01


def follow(truth, variance=VARIANCE, stated=None, seed=1):
    """Each average's error over one sounding's, and its stated variance over one sounding's."""
    rng, average = np.random.default_rng(seed), ChannelAverage()
    errors, claims = [], []
    for h in truth:
        noisy = h + np.sqrt(variance) * complex_normal(rng, h.size)
        mean, claim = average.update(noisy * np.exp(2j * np.pi * rng.random()), stated or variance)
        aligned = mean * np.exp(1j * np.angle(np.vdot(mean, h)))
        errors.append(np.sum(np.abs(aligned - h) ** 2) / (h.size - 0.5))
        claims.append(claim)
    return np.array(errors) / variance, np.array(claims) / variance, average.restarts


def fading(cycles_per_sounding, count=1500, antennas=4):
    rng = np.random.default_rng(2)
    shifts = cycles_per_sounding * np.cos(2 * np.pi * rng.random((16, antennas)))
    turns = np.exp(2j * np.pi * shifts * np.arange(count)[:, None, None])
    return (complex_normal(rng, 16, antennas) * turns).sum(axis=1) / 4


@pytest.mark.parametrize("antennas", [1, 2, 4, 64])
def test_a_still_channel_is_averaged_whatever_each_phase(antennas):
    h = np.exp(2j * np.arange(antennas))
    errors, claims, restarts = follow([h] * 1500)
    assert errors[50:].mean() < 0.1
    assert 0.4 < claims[50:].mean() / errors[50:].mean() < 2
    assert restarts <= 1


@pytest.mark.parametrize(
    ("doppler", "limit"), [(1e-4, 0.1), (1e-3, 0.3), (1e-2, 0.9), (0.1, 1.1), (0.5, 1.1)]
)
def test_fading_is_never_followed_worse_than_by_the_last_sounding(doppler, limit):
    assert follow(fading(doppler))[0][50:].mean() < limit


@pytest.mark.parametrize("change", [np.exp([0, 1j, 2j, -1j]), 2.0, 0.5], ids=str)
def test_a_retune_or_power_step_restarts_the_average(change):
    h = np.ones(4, complex)
    errors, claims, restarts = follow([h] * 200 + [h * change] * 200)
    assert restarts == 1
    assert claims[200] == 1
    assert errors[200:210].mean() < 1
    assert errors[250:].mean() < 0.1


@pytest.mark.parametrize(("factor", "limit"), [(0.01, 1.1), (0.5, 0.1), (10, 0.1)])
def test_a_misstated_variance_does_no_harm(factor, limit):
    assert follow([np.ones(4)] * 500, stated=VARIANCE * factor)[0][100:].mean() < limit


def test_a_poor_sounding_counts_for_little():
    average = ChannelAverage()
    for noise in complex_normal(np.random.default_rng(0), 20, 2):
        average.update([1, 1j] + 0.01 * noise, 1e-4)
    mean, variance = average.update(np.array([2, 0.5j]), 1.0)
    assert np.allclose(mean, [1, 1j], atol=0.02)
    assert variance < 1e-3


def test_a_new_number_of_antennas_starts_afresh():
    average = ChannelAverage()
    average.update(np.ones(4), 0.0)
    assert average.update(np.array([1, 2j]), 0.1)[0].tolist() == [1, 2j]
