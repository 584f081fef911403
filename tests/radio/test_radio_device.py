# SPDX-License-Identifier: GPL-3.0-or-later
"""Several devices as one. UHD's SoapySDR bridge has a single board, so these use a mock."""

from unittest.mock import create_autospec

import pytest
from gnuradio import uhd
from gnuradio.sbfcast import InputError
from gnuradio.sbfcast.radio import checks, device
from gnuradio.sbfcast.radio.settings import Settings

EXTERNAL = {"clock_source": "external", "time_source": "external"}


@pytest.fixture
def pair(monkeypatch):
    """Two boards of two channels each, which are in order until a test says otherwise."""
    usrp = create_autospec(uhd.usrp_sink, instance=True)
    usrp.get_num_mboards.return_value = 2
    usrp.get_subdev_spec.return_value = "A:0 B:0"
    usrp.get_clock_sources.return_value = usrp.get_time_sources.return_value = ["external"]
    usrp.get_clock_source.return_value = usrp.get_time_source.return_value = "external"
    usrp.get_mboard_sensor_names.return_value = ["ref_locked"]
    usrp.get_samp_rate.return_value = 1e6
    usrp.get_usrp_info.return_value = {"mboard_id": "X310"}
    usrp.get_clock_rate.return_value = 200e6
    usrp.get_bandwidth.return_value = 160e6
    usrp.get_center_freq.return_value = 1e9
    usrp.get_gain.return_value = 0.0
    usrp.get_time_now.return_value = uhd.time_spec(1.0)
    usrp.get_gain_range.return_value = uhd.meta_range(0, 30, 1)
    usrp.get_freq_range.return_value = uhd.meta_range(1e8, 6e9, 1)
    monkeypatch.setattr(uhd, "usrp_sink", lambda *_: usrp)
    monkeypatch.setattr(checks.time, "sleep", lambda _: None)
    return usrp


def open_pair(**options):
    return device.Device(Settings("", 1e9, 1e6, None, (0, 1, 2, 3), **options), transmit=True)


def test_both_boards_lock_then_share_a_time_then_tune_together(pair):
    open_pair(subdevice="A:0 B:0", **EXTERNAL)
    steps = [name for name, _, _ in pair.mock_calls if name.startswith(("set_", "clear_"))]
    assert steps == [
        *["set_subdev_spec"] * 2,
        *["set_clock_source", "set_time_source"] * 2,
        "set_samp_rate",
        "set_time_unknown_pps",
        "set_command_time",
        *["set_center_freq"] * 4,
        "clear_command_time",
        *["set_gain"] * 4,
    ]


def test_boards_on_their_own_clocks_are_refused(pair):
    pair.get_clock_source.return_value = "internal"
    with pytest.raises(InputError, match="one 10 MHz and one PPS"):
        open_pair()


def test_the_board_without_a_reference_is_named(pair):
    pair.get_mboard_sensor.side_effect = lambda name, board: uhd.sensor_value(
        name, board == 0, "locked", "unlocked"
    )
    with pytest.raises(InputError, match="board 1 does not lock"):
        open_pair(**EXTERNAL)


def test_the_board_without_pps_is_named(pair):
    pair.get_time_now.side_effect = lambda board=0: uhd.time_spec(1.0 + 40 * board)
    with pytest.raises(InputError, match="board 1 missed the PPS"):
        open_pair(**EXTERNAL)
