# SPDX-License-Identifier: GPL-3.0-or-later
"""The choice of an OFDM frame's sizes."""

import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.wideband.layout import Conditions, Layout, choose_layout, sinr_db
from hypothesis import given
from hypothesis import strategies as st

from tests.support import air, ofdm_air

STILL = Conditions(17, delay_spread=1.5, bands=13, rank=2)


@pytest.mark.parametrize(
    ("layout", "rank"),
    [
        (Layout(), 1),
        (Layout(512, 48, 16), 1),
        (Layout(1024, 24, 128), 2),
        (Layout(256, 24, 64), 14),
    ],
)
def test_a_full_frame_is_as_long_as_the_transmitters(layout, rank):
    design, sizes = ofdm_air.banded_design("sbf-gaussian", rank, rank, 1), layout._asdict()
    streams = ofdm_air.send(air.payload(25_000), design, fec="ldpc-2/3", **sizes)
    first, second, *_ = ofdm_air.receive(streams[0]).reports()
    assert second["offset"] - first["offset"] == pytest.approx(layout.frame_samples(rank), abs=2)


def test_a_still_room_gets_lean_frames_and_each_hardship_its_own_remedy():
    lean = choose_layout(STILL)
    assert lean.data_share() > 0.92 and sinr_db(lean, STILL) > STILL.snr_db - 0.6
    assert choose_layout(STILL._replace(delay_spread=12)).prefix > lean.prefix
    assert choose_layout(STILL._replace(doppler=1e-5)).frame_samples() < lean.frame_samples() / 2
    assert choose_layout(STILL._replace(snr_db=28, linewidth=1e-5)).fft_size < lean.fft_size
    assert choose_layout(STILL._replace(bands=52, rank=8)).pilot_period < lean.pilot_period


@given(
    st.floats(-10, 50),
    st.floats(0, 300),
    st.floats(0, 1e-3),
    st.integers(1, 64),
    st.integers(1, 64),
)
def test_the_transmitter_takes_whatever_is_chosen(snr_db, spread, doppler, bands, rank):
    sbfcast.ofdm_transmitter(1).set_layout(
        *choose_layout(Conditions(snr_db, spread, doppler, bands, rank))
    )
