# SPDX-License-Identifier: GPL-3.0-or-later
"""Skew between transmit chains: its estimate, and the advances that undo it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.control.policy.prediction import mean_snr_db
from gnuradio.sbfcast.files.design_file import design_from_dict, design_to_dict
from gnuradio.sbfcast.wideband import Response
from gnuradio.sbfcast.wideband.response import even_grid
from gnuradio.sbfcast.wideband.skew import antenna_delays, undoing_skew
from hypothesis import given
from hypothesis import strategies as st

from tests.support import air, ofdm_air, ofdm_oracle
from tests.support.channel_cases import echoing_room
from tests.support.ofdm_packets import expect_twin, packets_of

GRID = even_grid(52)
SKEW = np.array([0, 10, 3.3, 6.6])


def late(values, delays, grid=GRID):
    """`delays` is by antenna, or by user and antenna."""
    return values * np.exp(-2j * np.pi * np.asarray(delays)[..., None] * grid)


@pytest.fixture(scope="module")
def room():
    return echoing_room(12, 4, GRID)


@pytest.fixture(scope="module")
def design(room):
    return sbfcast.make_design(late(room, SKEW), "alamouti", 15, bands=8)


@given(st.lists(st.floats(0, 14), min_size=2, max_size=8), st.booleans())
def test_delays_are_found_whatever_each_users_own(delays, hole):
    rng, grid = np.random.default_rng(0), np.delete(GRID, 26) if hole else GRID
    gains = rng.normal(size=(5, len(delays), 2)).view(complex)
    values = late(gains, rng.uniform(-30, 30, (5, 1)) + delays, grid)
    assert np.ptp(antenna_delays(Response(values, grid)) - delays) < 1e-6


def test_a_room_without_skew_or_too_coarse_a_grid_gives_no_advances(room):
    assert undoing_skew(Response(room, GRID)) == ()
    assert undoing_skew(Response(late(room, SKEW)[:, :, ::4], GRID[::4])) == ()
    assert undoing_skew(Response(room[:, :, :1], GRID[:1])) == ()


def test_skew_costs_a_design_nothing(room, design):
    skewed = late(room, SKEW)
    assert np.ptp(design.advances - SKEW) < 1.5
    assert design.rate_bits > sbfcast.make_design(room, "alamouti", 15, bands=8).rate_bits - 0.02
    assert sbfcast.user_rates(design, skewed).min() == pytest.approx(design.rate_bits)
    assert sbfcast.user_rates(replace(design, advances=()), skewed).min() < design.rate_bits - 0.1
    predicted = mean_snr_db(design, Response(skewed, GRID), 0)
    assert predicted == pytest.approx(10 * np.log10(design.mean_gains(skewed)))


def test_a_warm_start_keeps_its_advances_until_a_chain_slips(room, design):
    for slip, kept in ((0.4, True), (4, False)):
        moved = late(room, SKEW + np.array([0, 0, slip, 0]))
        warm = sbfcast.make_design(moved, "alamouti", 15, bands=8, start=design)
        assert (warm.advances == design.advances) == kept
        assert warm.rate_bits > design.rate_bits - 0.03


def test_advances_are_stored_checked_and_part_of_the_id(design):
    fields = json.loads(json.dumps(design_to_dict(design)))
    assert design_from_dict(fields).advances == design.advances
    assert design_from_dict(fields).id == design.id != replace(design, advances=()).id
    for bad in ([1, 2], [0, 0, 0, 17], [0, 0, 0, 0.5], "none"):
        with pytest.raises(sbfcast.InputError, match="advance"):
            design_from_dict({**fields, "advances": bad})


@pytest.mark.parametrize("sizes", [{}, {"fft_size": 512, "prefix": 40}])
def test_advances_are_sent_as_specified(design, sizes):
    design, data = replace(design, advances=(-5, 4, 0, 1)), air.payload(700)
    symbols = ofdm_oracle.data_frame(design, packets_of(data), **sizes)
    expect_twin(ofdm_air.send(data, design, **sizes), symbols)
