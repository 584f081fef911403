# SPDX-License-Identifier: GPL-3.0-or-later
"""The confidence intervals and crossings that `sbfcast ber` reports."""

import numpy as np
import pytest
from gnuradio.sbfcast.ber.tally import crossing, estimate
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest


def of_groups(counts, size):
    counts = np.asarray(counts, np.int64)
    return estimate(int(counts.sum()), int((counts**2).sum()), len(counts), size)


@pytest.mark.parametrize("errors", [0, 1, 17, 200])
def test_single_frames_get_the_exact_binomial_interval(errors):
    rate = estimate(errors, errors, 200, 1)
    assert (rate.low, rate.high) == pytest.approx(binomtest(errors, 200).proportion_ci())


@pytest.mark.parametrize("frame_error_rate", [0.003, 0.03, 0.5])
def test_intervals_cover_the_bit_error_rate_of_bursts(frame_error_rate):
    rng = np.random.default_rng(0)
    truth = frame_error_rate * 60.5 / 960
    runs = (rng.random((1000, 1000)) < frame_error_rate) * rng.integers(1, 121, (1000, 1000))
    rates = [of_groups(counts, 960) for counts in runs]
    assert 0.93 < np.mean([rate.low <= truth <= rate.high for rate in rates]) < 0.995


@given(st.lists(st.integers(0, 48), min_size=1, max_size=30))
def test_an_interval_holds_its_estimate(counts):
    rate = of_groups(counts, 48)
    assert 0 <= rate.low <= rate.value <= rate.high <= 1 and rate.low < rate.high


@pytest.mark.parametrize(
    ("rates", "bounds"),
    [
        ([1e-1, 1e-2, 1e-4], [1.5, 1.5]),
        ([1e-4, 1e-2, 1e-4], [1.5, 1.5]),
        ([1e-1, 0, 0], [0, 1]),
        ([1e-1, 1e-1, 1e-2], [2, None]),
        ([1e-4, 0, 0], [None, 0]),
    ],
)
def test_crossing(rates, bounds):
    assert crossing([0, 1, 2], rates, 1e-3) == pytest.approx(bounds)
