# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmarks' threshold finder, on a waterfall whose threshold is known."""

import math

import pytest

from tests.support.thresholds import threshold_db


@pytest.mark.parametrize("start_db", [-3, 4.9, 9])
def test_the_threshold_is_found_from_either_side(start_db):
    def loss_at(snr_db):
        return min(1, 10 ** (3 - snr_db))

    assert threshold_db(loss_at, start_db, 0.01, 0.3) == pytest.approx(5)


def test_an_error_floor_above_the_target_has_no_threshold():
    assert threshold_db(lambda snr_db: 0.1, 0, 0.01, 0.3) == math.inf
