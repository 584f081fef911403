# SPDX-License-Identifier: GPL-3.0-or-later
"""The general search, against optima that are known in closed form or from a convex solver."""

import numpy as np
import pytest
from gnuradio.sbfcast import max_min_covariance
from gnuradio.sbfcast.design.search import WARM, UserChannels, random_start, search
from gnuradio.sbfcast.errors import InputError
from gnuradio.sbfcast.theory import capacity

from tests.support.oracle import complex_normal


def isotropic_start(bands, antennas, size, beams=2):
    return random_start([np.eye(antennas)] * bands, size, np.random.default_rng(0), beams)


def rates_by_definition(channels, weights, bands, factors, power_db, beams):
    size = factors.shape[2] // beams
    rates = np.zeros(len(channels))
    for m, s, k in np.ndindex(*weights.shape, size):
        entry = np.sqrt(size) * factors[bands[s]][:, beams * k : beams * (k + 1)]
        snr = 10 ** (power_db / 10) * np.linalg.norm(channels[m, s] @ entry) ** 2
        rates[m] += weights[m, s] / weights[m].sum() * np.log2(1 + snr) / size
    return rates


@pytest.mark.parametrize(
    ("antennas", "size", "beams"), [(3, 1, 1), (8, 5, 2), (11, 3, 1), (5, 2, 3), (4, 1, 4)]
)
def test_the_rate_is_that_of_the_definition_and_each_entry_has_unit_power(antennas, size, beams):
    rng = np.random.default_rng(antennas)
    channels, bands = complex_normal(rng, 13, 5, antennas), [2, 0, 1, 0, 2]
    weights = rng.uniform(0.1, 1, (13, 5))
    weights[8:, 1:] = 0
    user_channels, start = (
        UserChannels(channels, weights, bands),
        isotropic_start(3, antennas, size, beams),
    )
    found = search(user_channels, 6, start, beams)
    expected = rates_by_definition(channels, weights, bands, found.factors, 6, beams)
    assert user_channels.rates(found.factors, 6, beams) == pytest.approx(expected)
    assert found.rate_bits == pytest.approx(expected.min())
    powers = (abs(found.factors) ** 2).reshape(3, antennas, size, beams).sum(axis=(1, 3))
    assert size * powers == pytest.approx(1, abs=1e-6)
    assert search(user_channels, 6, found.factors, beams, WARM).rate_bits >= found.rate_bits - 1e-6


@pytest.mark.parametrize(("scale", "power_db"), [(1, 3), (1e-90, 300), (1e90, -300), (1, -40)])
def test_one_user_gets_a_matched_beam_in_each_band_at_any_scale(scale, power_db):
    channels = complex_normal(np.random.default_rng(1), 1, 4, 6)
    user_channels = UserChannels(scale * channels, bands=range(4))
    beams = search(user_channels, power_db, isotropic_start(4, 6, 1, beams=1), beams=1).factors[
        :, :, 0
    ]
    gains = abs((channels[0] * beams).sum(axis=1)) ** 2
    assert gains == pytest.approx((abs(channels[0]) ** 2).sum(axis=1), rel=2e-3)


@pytest.mark.parametrize("limit", [1.0, 0.2, 1 / 8])
@pytest.mark.parametrize("users", [12, 200])
def test_a_codebook_comes_close_to_capacity_and_keeps_the_limit(users, limit):
    channels = complex_normal(np.random.default_rng(users), users, 8)
    optimum = max_min_covariance(channels, antenna_limit=limit)
    start = random_start([optimum.factor], 8, np.random.default_rng(0))
    found = search(UserChannels(channels, limit=limit), 3, start)
    assert 0 <= capacity(optimum.upper_bound, 3) - found.rate_bits + 1e-6 < 0.015
    assert (abs(found.factors) ** 2).sum(axis=2).max() <= limit * (1 + 1e-6)


@pytest.mark.parametrize("power_db", [8, 20])
def test_uneven_gains_can_be_evened_out_at_little_cost_in_rate(power_db):
    channels = complex_normal(np.random.default_rng(4), 128, 8)
    start = random_start([max_min_covariance(channels).factor], 8, np.random.default_rng(0))

    def rate_and_harmonic_db(uneven_db):
        found = search(UserChannels(channels, uneven_db=uneven_db), power_db, start)
        gains = 8 * (abs(channels @ found.factors[0]) ** 2).reshape(128, 8, 2).sum(axis=2)
        harmonic = 1 / np.mean(1 / (1 + 10 ** (power_db / 10) * gains), axis=1) - 1
        return found.rate_bits, 10 * np.log10(harmonic.min() / (2**found.rate_bits - 1))

    (free_bits, free_db), (even_bits, even_db) = map(rate_and_harmonic_db, (np.inf, 0.3))
    assert free_db < -0.4 < even_db
    assert even_bits > free_bits - 0.01


def test_the_user_weights_certify_a_covariance():
    channels = complex_normal(np.random.default_rng(3), 20, 4)
    found = search(UserChannels(channels), 0, isotropic_start(1, 4, 1, beams=4), beams=4)
    bound = np.linalg.eigvalsh((channels.conj().T * found.user_weights) @ channels)[-1]
    assert found.rate_bits == pytest.approx(capacity(bound, 0), abs=0.02)


def test_bands_reach_the_convex_optimum():
    """On two antennas a pair can have any covariance, so the problem is convex."""
    cp = pytest.importorskip("cvxpy")
    rng = np.random.default_rng(2)
    channels, weights, bands = (
        complex_normal(rng, 5, 4, 2),
        np.array([1, 2, 3, 4]) / 10,
        [0, 0, 1, 1],
    )
    W = [cp.Variable((2, 2), hermitian=True) for _ in range(2)]
    rates = [
        weights
        @ cp.hstack(
            [cp.log1p(4 * cp.real(h @ W[b] @ h.conj())) for h, b in zip(user, bands, strict=True)]
        )
        for user in channels
    ]
    constraints = [w >> 0 for w in W] + [cp.real(cp.trace(w)) == 1 for w in W]
    best = cp.Problem(cp.Maximize(cp.min(cp.hstack(rates))), constraints).solve() / np.log(2)
    found = search(
        UserChannels(channels, weights, bands), 10 * np.log10(4), isotropic_start(2, 2, 1)
    )
    assert found.rate_bits == pytest.approx(best, abs=2e-3)


def test_bad_input_is_refused():
    channels = np.ones((2, 3, 4))
    for weights in ([0, 0, 0], [1, -1, 1], [1, np.nan, 1]):
        with pytest.raises(InputError, match="positive weight"):
            UserChannels(channels, weights)
    with pytest.raises(ValueError, match="shape"):
        search(UserChannels(channels, bands=[0, 1, 2]), 0, isotropic_start(2, 4, 1))
