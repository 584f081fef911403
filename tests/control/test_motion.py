# SPDX-License-Identifier: GPL-3.0-or-later
"""The maths for users who move, each part against theory or against draws."""

import numpy as np
import pytest
from gnuradio.sbfcast.control.policy.loss_model import snr_distribution
from gnuradio.sbfcast.control.policy.modes import DEFAULT_MODE
from gnuradio.sbfcast.control.policy.motion import predictor
from gnuradio.sbfcast.control.policy.motion.candidates import Candidates, open_loop
from gnuradio.sbfcast.control.policy.motion.forecast import Forecast
from gnuradio.sbfcast.control.policy.motion.tracking import Tracker, miss
from gnuradio.sbfcast.control.policy.pacing import Pacing
from gnuradio.sbfcast.control.state.group import Group, Motion
from gnuradio.sbfcast.waveforms import SINGLE_CARRIER, WAVEFORMS
from gnuradio.sbfcast.wideband import Response
from gnuradio.sbfcast.wideband.response import even_grid
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import gamma

from tests.support.moving_room import ROOMS, Room
from tests.support.oracle import complex_normal

SEEDS = st.integers(0, 2**32 - 1)
FEW = settings(max_examples=20)
GAP, NOISE = 20_000, 1e-3


@FEW
@given(st.floats(1, 1e6), st.integers(0, predictor.BANDS - 1))
def test_a_kernel_is_the_mean_cosine_over_its_band(lag, band):
    low, high = predictor.EDGES[band : band + 2].astype(float)
    integral, _ = quad(lambda _: 1, low, high, weight="cos", wvar=2 * np.pi * lag)
    found = predictor.kernels(np.array(lag))[band]
    assert found == pytest.approx(integral / (high - low), abs=1e-4)


@FEW
@given(SEEDS)
def test_any_spectrum_at_any_times_gives_a_covariance(seed):
    rng = np.random.default_rng(seed)
    spectrum = rng.dirichlet(np.full(predictor.BANDS, 0.1), 1)
    times = np.cumsum(10 ** rng.uniform(3, 6, 16))
    kernel = predictor.kernels(times[:, None] - times)[None]
    covariance = predictor.with_noise(predictor.correlations(spectrum, kernel), np.zeros((1, 16)))
    assert np.linalg.eigvalsh(covariance).min() > predictor.NOISE_FLOOR / 2
    assert np.allclose(np.diagonal(covariance[0]), 1, atol=1e-3)


@FEW
@given(SEEDS, st.integers(2, 8), st.floats(0.01, 100))
def test_neither_phase_nor_level_counts_as_a_miss(seed, antennas, level):
    rng = np.random.default_rng(seed)
    h, other = complex_normal(rng, 2, antennas, 5)
    turns = level * np.exp(2j * np.pi * rng.random(5))
    assert miss(h * turns, h) < 1e-12
    assert miss(other * turns, h) == pytest.approx(miss(other, h))


def test_the_miss_is_the_variance_of_the_error():
    rng = np.random.default_rng(0)
    h = complex_normal(rng, 4, 20_000)
    assert miss(h, h + 0.3 * complex_normal(rng, *h.shape)) == pytest.approx(0.09, rel=0.02)


def follow(room, rounds=120, ahead=2 * GAP):
    """Claimed and true staleness of the forecasts, and that of the last sounding; by user."""
    rng, (users, antennas, _) = np.random.default_rng(1), room.at(0).shape
    tracker, rows = Tracker(antennas, room.frequencies), np.arange(users)
    tracker.regroup(np.full(users, -1))
    variances, found = np.full(users, NOISE), []
    for now in GAP * np.arange(rounds):
        heard = room.sounding(now, NOISE, rng)
        tracker.record(rows, np.full(users, now), heard, variances)
        tracker.learn(rows, ahead, 5 * GAP)
        forecast, truth = (
            tracker.forecast(heard, variances, np.full(users, ahead)),
            room.at(now + ahead),
        )
        found.append([forecast.errors, miss(forecast.means.values, truth), miss(heard, truth)])
    return tracker, np.mean(found[2 * rounds // 3 :], axis=0)


@pytest.mark.parametrize("kind", ROOMS)
@pytest.mark.parametrize("is_wide", [False, True])
def test_prediction_is_learned_in_any_room_and_its_error_is_honest(kind, is_wide):
    room = Room([3e-6] * 3 + [0], 4, 0, is_wide, np.random.default_rng(0), kind)
    tracker, errors = follow(room, rounds=60 if is_wide else 180)
    assert tracker.moving.tolist() == [True, True, True, False]
    claimed, true, unpredicted = errors[:, :3].mean(axis=1)
    assert true < 0.4 * unpredicted
    # The claim is a mean over the past, so it lags behind what has been learned since.
    assert 0.8 < claimed / true < 1.5


def test_a_user_too_fast_for_the_soundings_is_not_claimed_to_be_known():
    _, (claimed, _, _) = follow(Room([1e-4] * 8, 4, 0, False, np.random.default_rng(0)))
    assert claimed.mean() > 0.93


def flat_forecast(means, errors):
    users = len(means)
    powers = np.mean(np.abs(means) ** 2, axis=1) + errors
    response = Response(means[:, :, None], np.zeros(1))
    return Forecast(response, np.full(users, errors), powers, np.ones(users), np.ones(users, bool))


@settings(max_examples=8)
@given(SEEDS, st.floats(0.05, 10))
def test_the_snr_distribution_has_the_mean_and_spread_of_draws(seed, error):
    rng = np.random.default_rng(seed)
    means = 3 * complex_normal(rng, 3, 4)
    forecast = flat_forecast(means, error)
    designs = Candidates().designs(forecast, open_loop(4, False), None, None)
    view, draws = (
        snr_distribution(designs, forecast),
        means + error**0.5 * complex_normal(rng, 5000, 3, 4),
    )
    for design, mean_db, spread in zip(designs, view.mean_db, view.spread, strict=True):
        gains = (np.abs(draws @ design.factor) ** 2).sum(axis=2)
        assert np.allclose(10 * np.log10(gains.mean(axis=0)), mean_db, atol=0.2)
        assert np.allclose(gains.var(axis=0) / gains.mean(axis=0) ** 2, spread, rtol=0.2)


def test_an_unknown_user_in_open_loop_has_the_outage_of_n_branches():
    view = snr_distribution([open_loop(4, False)], flat_forecast(np.zeros((1, 4), complex), 1000.0))
    assert view.mean_db.item() == pytest.approx(30)
    # Half of the packets are lost 0.6 dB under a mode's threshold.
    offset_db = 5 - 0.6 - view.spare_db([DEFAULT_MODE])
    expected = gamma(4, scale=1 / 4).cdf(10**-0.5)
    assert view.losses([DEFAULT_MODE], offset_db).item() == pytest.approx(expected, abs=2e-3)


@FEW
@given(SEEDS, st.integers(2, 8), st.integers(1, 6), st.booleans(), st.sampled_from([None, 1.2]))
def test_candidates_keep_to_the_power_and_start_with_open_loop(seed, antennas, users, wide, limit):
    rng, frequencies = np.random.default_rng(seed), even_grid(52) if wide else np.zeros(1)
    means = Response(complex_normal(rng, users, antennas, len(frequencies)), frequencies)
    ones, limit = np.ones(users), limit and min(limit / antennas, 1)
    forecast = Forecast(means, rng.random(users), 2 * ones, ones, ones > 0)
    designs = Candidates().designs(forecast, open_loop(antennas, wide), None, limit)
    assert designs[0].scheme == "open-loop"
    for design in designs:
        powers = (np.abs(design.factors) ** 2).sum(axis=2)
        assert design.banded == wide and design.rank <= max(antennas, 2)
        assert powers.sum(axis=1).max() < 1 + 1e-5 and powers.max() < (limit or 1) + 1e-5


def test_skew_between_the_chains_costs_a_moving_group_nothing():
    room, ones, found = Room([0] * 6, 4, 10, True, np.random.default_rng(0)), np.ones(6), []
    for skew in ((), (0, -9, -4, 3)):
        means = Response(room.at(0), room.frequencies).advanced(skew)
        forecast = Forecast(means, 0.3 * ones, 10 * ones, 3 * ones, ones > 0)
        designs = Candidates().designs(forecast, open_loop(4, True), None, None)
        found.append(snr_distribution(designs, forecast).effective_db.min(axis=1).max())
    assert found[1] == pytest.approx(found[0], abs=0.1)


@pytest.mark.parametrize(
    ("doppler", "staleness", "worth", "frames"),
    [(2e-6, 0.5, 0.6, (1, 2)), (2e-6, 0.5, 0.0, ()), (1e-7, 0.005, 0.6, (3, 4, None))],
)
def test_sounding_is_quickened_only_if_that_pays(doppler, staleness, worth, frames):
    times, pacing = WAVEFORMS[SINGLE_CARRIER], Pacing()
    widths = np.diff(np.minimum(predictor.EDGES, doppler))[None]
    forecast = flat_forecast(np.full((1, 4), (1 - staleness) ** 0.5), staleness)
    motion = Motion(forecast, widths / doppler, np.array([NOISE]), 6 * times.frame_symbols, 20_000)
    pacing.choose(motion, worth, SINGLE_CARRIER)
    assert (pacing.interval and -(-pacing.interval // times.frame_symbols)) in (frames or [None])
    assert pacing.frame_share in ((None, 3 / 8) if worth else (None,))


@pytest.mark.parametrize(("delay", "share"), [(10_000, 3 / 8), (25_000, 1 / 2), (60_000, None)])
def test_frames_are_short_beside_the_delay_until_all_are_still(delay, share):
    pacing, widths = Pacing(), np.diff(np.minimum(predictor.EDGES, 1e-6))[None] / 1e-6
    motion = Motion(flat_forecast(np.ones((1, 4)), 0.02), widths, np.array([NOISE]), 4e4, delay)
    pacing.choose(motion, 0.6, SINGLE_CARRIER)
    assert pacing.frame_share == share
    pacing.count_still_rounds(Group.from_matrix(np.ones((1, 4))))
    assert pacing.frame_share is None


@pytest.mark.parametrize(("staleness", "rounds"), [(1.0, 12), (0.7, 32)])
def test_a_trial_of_the_fastest_pace_ends_early_if_nobody_is_predicted(staleness, rounds):
    pacing, widths = Pacing(), np.diff(np.minimum(predictor.EDGES, 1e-4))[None] / 1e-4
    forecast = flat_forecast(np.full((1, 4), (1 - staleness) ** 0.5), staleness)
    motion, shares = Motion(forecast, widths, np.array([NOISE]), 1e5, 1e4), []
    for _ in range(10):
        pacing.choose(motion, 0.6, SINGLE_CARRIER)
        shares.append(pacing.frame_share)
    assert 4 * shares.index(None) == rounds
