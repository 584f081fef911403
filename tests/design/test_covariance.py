# SPDX-License-Identifier: GPL-3.0-or-later
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio.sbfcast import InputError, load_channels, make_design, max_min_covariance
from gnuradio.sbfcast.design import covariance
from gnuradio.sbfcast.design.kernels import single_threaded
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2_contingency
from threadpoolctl import threadpool_info, threadpool_limits

from tests.support.channel_cases import AWKWARD, gains, rayleigh, unitary
from tests.support.paths import MEASURED


def assert_certified(channels, optimum):
    """Both sides of the certificate, computed again from what was returned."""
    w, y = optimum.covariance, optimum.user_weights
    assert np.allclose(w, w.conj().T) and np.linalg.eigvalsh(w)[0] > -1e-14
    assert w.trace().real == pytest.approx(1, abs=1e-12)
    worst = ((channels @ w) * channels.conj()).real.sum(axis=1).min()
    assert optimum.rho_min == pytest.approx(worst, rel=1e-7, abs=0)
    assert y.min() >= 0 and y.sum() == pytest.approx(1)
    bound = np.linalg.eigvalsh((channels.conj().T * y) @ channels)[-1]
    assert optimum.upper_bound == pytest.approx(bound, rel=1e-9, abs=0)
    assert (1 - 1e-6) * bound <= optimum.rho_min <= optimum.upper_bound
    assert optimum.factor.shape == (len(w), optimum.rank)
    assert gains(channels, optimum.factor.astype(np.complex64)).min() >= (1 - 1e-3) * worst


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_channels_reach_their_dual_bound(case):
    assert_certified(AWKWARD[case], max_min_covariance(AWKWARD[case]))


@given(st.integers(1, 200), st.integers(1, 10), st.floats(0, 4), st.floats(-9, 9), st.integers(0))
def test_any_size_spread_and_scale(users, antennas, spread, scale, seed):
    sizes = 10 ** (scale - spread * np.random.default_rng(seed).random((users, 1)))
    channels = sizes * rayleigh(users, antennas, seed)
    assert_certified(channels, max_min_covariance(channels))


def test_orthogonal_users_share_power_inversely_to_strength():
    strengths = np.array([1, 4, 1e6])
    optimum = max_min_covariance(unitary(3) * np.sqrt(strengths)[:, None])
    assert optimum.rho_min == pytest.approx(1 / (1 / strengths).sum(), rel=1e-7)
    # The last eigenvalue is far under the threshold, but it is all that the last user hears.
    assert optimum.rank == 3


def test_factor_has_orthogonal_columns_strongest_first():
    optimum = max_min_covariance(rayleigh(64, 8))
    gram = optimum.factor.conj().T @ optimum.factor
    assert np.allclose(gram, np.diag(sorted(gram.diagonal().real, reverse=True)))
    assert np.allclose(optimum.factor @ optimum.factor.conj().T, optimum.covariance, atol=1e-6)


@pytest.mark.parametrize("case", ["many duplicates", "line of sight", "10,000 users"])
def test_the_solver_sees_few_of_many_users(case, monkeypatch):
    solve = covariance.SOLVERS["interior-point"]

    def watched(directions, *rest):
        assert len(directions) <= 300
        return solve(directions, *rest)

    monkeypatch.setitem(covariance.SOLVERS, "interior-point", watched)
    max_min_covariance(AWKWARD[case])


@pytest.mark.parametrize("limit", [None, 0.25, 0.3])
@pytest.mark.parametrize("users", [2, 16, 150])
def test_cvxpy_agrees(users, limit):
    pytest.importorskip("cvxpy")
    channels = 1e-5 * rayleigh(users, 4) * [2, 1, 1, 0.5]
    ours = max_min_covariance(channels, antenna_limit=limit)
    theirs = max_min_covariance(channels, antenna_limit=limit, solver="cvxpy")
    assert theirs.rho_min / ours.rho_min == pytest.approx(1, abs=1e-5)
    assert theirs.upper_bound / ours.rho_min == pytest.approx(1, abs=1e-5)
    assert theirs.rho_min <= ours.upper_bound and ours.rho_min <= theirs.upper_bound


def test_cvxpy_takes_one_antenna():
    pytest.importorskip("cvxpy")
    assert max_min_covariance([[2j], [3]], solver="cvxpy").rho_min == pytest.approx(4)


def test_missing_cvxpy_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match="install it"):
        max_min_covariance(np.eye(2), solver="cvxpy")


def test_a_loose_answer_is_reported(monkeypatch, caplog):
    solve = covariance.SOLVERS["interior-point"]
    monkeypatch.setitem(covariance.SOLVERS, "interior-point", lambda *a: solve(*a[:3], 1e-2))
    max_min_covariance(rayleigh(32, 8))
    assert "below its dual bound" in caplog.text


@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.parametrize("headroom", [1.0, 1.3])
def test_antenna_limit_holds(case, headroom):
    channels = AWKWARD[case]
    limit = min(headroom / channels.shape[1], 1.0)
    optimum = max_min_covariance(channels, antenna_limit=limit)
    assert optimum.covariance.diagonal().real.max() <= limit * (1 + 1e-12)
    assert optimum.covariance.trace().real <= 1 + 1e-12
    assert (1 - 1e-6) * optimum.upper_bound <= optimum.rho_min <= optimum.upper_bound


def test_one_user_under_equal_limits_gets_equal_gain_transmission():
    channel = rayleigh(1, 6)
    optimum = max_min_covariance(channel, antenna_limit=1 / 6)
    assert optimum.rho_min == pytest.approx(np.abs(channel).sum() ** 2 / 6, rel=1e-7)


def test_rank_counts_agree_with_the_paper():
    ranks = Counter(max_min_covariance(rayleigh(32, 8, seed)).rank for seed in range(1000))
    assert ranks[2] + ranks[3] + ranks[4] >= 998
    assert chi2_contingency([[ranks[2], ranks[3], ranks[4]], [64, 846, 90]])[1] > 0.01


@pytest.mark.parametrize(
    ("name", "variable", "subcarrier", "rho_min"),
    [
        ("linear_los.mat", "los_c", 0, 0.0312826),
        ("linear_los.mat", "los_c", 25, 0.0378850),
        ("two_variables.mat", "los_f", 0, 0.0621824),
        ("two_variables.mat", "nlos_f", 25, 0.0301774),
    ],
)
def test_measured_channels(name, variable, subcarrier, rho_min):
    path = MEASURED / "channels" / name
    if not path.exists():
        pytest.skip("no measured channels; set SBFCAST_TEST_DATA")
    channels = load_channels(path, variable=variable, subcarrier=subcarrier)
    assert max_min_covariance(channels).rho_min == pytest.approx(rho_min, abs=1e-7)


def with_row(value):
    channels = rayleigh(5, 3)
    channels[3] = value
    return channels


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        (with_row([1, np.nan, 1]), "row 3 .* NaN"),
        (with_row([1, 1, complex(0, np.inf)]), "row 3 .* infinity"),
        (with_row(0), "row 3 .* all zero"),
        (with_row(1e-200), "row 3 .* below"),
        (with_row(1e200), "row 3 .* exceeds"),
        (np.zeros((0, 4)), "empty"),
        (np.zeros((4, 0)), "empty"),
        (np.ones((2, 2, 2)), "shape"),
        (3.0, "shape"),
        ([[1, 2], [3]], "not an array of numbers"),
        ("channels.npy", "not an array of numbers"),
        (None, "not an array of numbers"),
        (np.ones((2, 65)), "limit is 64"),
        (np.broadcast_to(1.0, (10**10, 8)), "limit is 100000"),
    ],
)
def test_bad_channels_are_named(channels, message):
    with pytest.raises(InputError, match=message):
        max_min_covariance(channels)


def test_the_maths_loads_neither_gnu_radio_nor_cvxpy():
    script = """
import sys
from gnuradio import sbfcast
import gnuradio.sbfcast.cli.design, gnuradio.sbfcast.cli.rates
H = [[1, 2j, 0], [3, 1, 1j], [0, 1, 4], [1j, 0, 1]]
sbfcast.user_rates(sbfcast.make_design(H), H)
loaded = {"gnuradio.gr", "pmt", "cvxpy", "matplotlib"} & set(sys.modules)
assert not loaded, loaded
assert "libgnuradio" not in open("/proc/self/maps").read()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)


def test_threads_get_the_same_designs_and_leave_blas_as_it_was():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    draws = [rayleigh(20 + 5 * seed, 8, seed) for seed in range(24)]
    expected = [make_design(channels).id for channels in draws]
    with threadpool_limits(2):
        before = threads()
        with ThreadPoolExecutor(6) as pool:
            assert [design.id for design in pool.map(make_design, draws)] == expected
        with single_threaded():
            assert 1 in threads()
        assert threads() == before
