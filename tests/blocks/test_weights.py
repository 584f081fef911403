# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.sbfcast import SCHEMES
from gnuradio.sbfcast.native import native
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.support import oracle
from tests.support.oracle import complex_normal, is_alamouti, random_factor


def test_oracle_philox_gives_the_published_answers():
    assert list(oracle.philox((0, 0, 0, 0), (0, 0))) == [
        0x6627E8D5,
        0xE169C58D,
        0xBC57AC4C,
        0x9B00DBD8,
    ]
    ones = 2**32 - 1
    expected = [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]
    assert list(oracle.philox((ones,) * 4, (ones, ones))) == expected


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("antennas", "rank"), [(1, 1), (2, 2), (8, 3), (64, 64)])
def test_kernel_matches_the_oracle(scheme, antennas, rank, simd_levels):
    rng = np.random.default_rng(1)
    factor = random_factor(rng, scheme, antennas, rank)
    symbols = complex_normal(rng, 1002)
    expected = oracle.precode(scheme, 2**32 - 5, factor, 77, symbols)
    for level in simd_levels:
        sent = native.precode(scheme, 2**32 - 5, factor, 77, symbols)
        np.testing.assert_allclose(sent, expected, atol=2e-5, err_msg=level)


@given(st.sampled_from(SCHEMES), st.integers(0, 2**32 - 1), st.integers(1, 6), st.integers(0, 200))
def test_combining_undoes_precoding(scheme, seed, rank, pairs):
    rng = np.random.default_rng(seed)
    factor, h = random_factor(rng, scheme, 6, rank), complex_normal(rng, 6)
    symbols = complex_normal(rng, 2 * pairs)
    received = h @ native.precode(scheme, seed, factor, 3, symbols)
    estimates, gains = native.combine(scheme, seed, factor, 3, h @ factor, received)
    np.testing.assert_allclose(estimates, symbols, atol=1e-3)
    draws = oracle.coefficients(scheme, seed, factor, 3, 2 * pairs)
    expected = np.sum(abs(h @ factor @ draws) ** 2, axis=1).repeat(1 + is_alamouti(scheme))
    np.testing.assert_allclose(gains, expected[: 2 * pairs], atol=1e-4)


R = 3
GAIN_LAWS = {
    "sbf-gaussian": stats.expon(),
    "sbf-elliptic": stats.beta(1, R - 1, scale=R),
    "sbf-alamouti-gaussian": stats.gamma(2, scale=0.5),
    "sbf-alamouti-elliptic": stats.beta(2, 2 * R - 2, scale=R),
    "sbf-alamouti-orthogonal": stats.beta(2, R - 2, scale=R / 2),
}


def weights(scheme, factor, draws=100_000):
    """w or B as draws x N x beams, read from the precoder's output."""
    beams = 1 + is_alamouti(scheme)
    sent = native.precode(scheme, 9, factor, 0, np.tile([1, 0][:beams], draws))
    return sent.reshape(len(factor), draws, beams).transpose(1, 0, 2)


@pytest.mark.parametrize("scheme", GAIN_LAWS)
def test_covariance_and_gain_distribution(scheme):
    rng = np.random.default_rng(2)
    factor, h = random_factor(rng, scheme, 8, R), complex_normal(rng, 8)
    w = weights(scheme, factor)
    covariance = np.einsum("tib,tjb->ij", w, w.conj()) / len(w)
    np.testing.assert_allclose(covariance, factor @ factor.conj().T, atol=3e-3)
    gains = np.sum(abs(h @ w) ** 2, axis=1) / np.linalg.norm(h @ factor) ** 2
    assert stats.kstest(gains, GAIN_LAWS[scheme].cdf).pvalue > 1e-3


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if "gaussian" not in name])
def test_power_range(scheme):
    factor = random_factor(np.random.default_rng(3), scheme, 8, R)
    power = np.sum(abs(weights(scheme, factor)) ** 2, axis=(1, 2))
    if scheme.endswith(("elliptic", "orthogonal")):
        eigenvalues = np.sum(abs(factor) ** 2, axis=0)
        assert R * eigenvalues.min() - 1e-5 <= power.min() < 1
        assert 1 < power.max() <= R * eigenvalues.max() + 1e-5
    else:
        np.testing.assert_allclose(power, 1, atol=1e-5)


@pytest.mark.parametrize("which", [1, 2, 4, 6, 8, 10, *oracle.UNEVEN_LEVELS])
def test_mapping_and_max_log_llrs(which, simd_levels):
    rng = np.random.default_rng(4)
    points = oracle.constellation(which)
    width = len(points).bit_length() - 1
    labels = (np.arange(len(points))[:, None] >> np.arange(width)[::-1]) & 1
    received, snr = complex_normal(rng, 301), rng.uniform(0, 5, 301)
    distance = abs(received[:, None] - points) ** 2 * snr[:, None]
    expected = [distance[:, b == 0].min(1) - distance[:, b == 1].min(1) for b in labels.T]
    for _ in simd_levels:
        np.testing.assert_allclose(native.map_bits(labels.ravel(), which), points, atol=1e-6)
        llrs = native.demap(received, snr, which)
        np.testing.assert_allclose(llrs, np.transpose(expected).ravel(), atol=1e-4)
