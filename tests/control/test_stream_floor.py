# SPDX-License-Identifier: GPL-3.0-or-later
"""A live stream's rate sets a floor under the mode, and the users that cannot have it go."""

import numpy as np
import pytest
from gnuradio.sbfcast.control.designer import Designer
from gnuradio.sbfcast.control.policy.modes import mode_named
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.control.state.rounds import Round
from gnuradio.sbfcast.control.wire.messages import Report
from gnuradio.sbfcast.control.wire.transmitter_report import TransmitterReport
from gnuradio.sbfcast.schemes import BITS_PER_SYMBOL, CODES

H = 10 * np.array([[1, 1j], [1, -1j]])
# The single carrier's data symbols a second, at 1 MS/s.
DATA_RATE = 5e5 * 17_280 / 19_280


class Loop:
    def __init__(self, **settings):
        self.settings = Settings(rate_control=True, **settings)
        self.designer, self.now, self.turn = Designer(self.settings), 0.0, 0.0

    def round(self, walls_db, bit_rate, samples_per_symbol=2):
        """Who is left out, and the most that the mode could carry."""
        self.now += 0.1
        rows = H * 10 ** (-np.array(walls_db)[:, None] / 20) * (1 + 1e-6 * self.now)
        rows = rows * np.exp(1j * self.turn * self.now * np.array([[0, 1], [0, -1.3]]))
        symbol = round(5e5 * self.now)
        reports = [Report(name, h, time=symbol) for name, h in zip("ab", rows, strict=True)]
        levels, rates = dict.fromkeys(BITS_PER_SYMBOL, 1), (1e6, bit_rate)
        told = TransmitterReport(
            0, "open-loop", 1, levels, list(CODES), *rates, samples_per_symbol=samples_per_symbol
        )
        taken = Round(self.now, True, reports, reports, 0, (), False, {}, [told])
        answer = self.designer.answer(taken, self.settings, None)
        return answer.left_out, DATA_RATE * mode_named(answer.modulation, answer.fec).bits


def test_a_user_behind_a_wall_is_left_out_by_name_and_returns_at_once(caplog):
    loop = Loop()
    for wall_db, expected in [(0, ()), (20, ("a",)), (20, ("a",)), (0, ())]:
        left_out, carried = loop.round([wall_db, 0], 6e5)
        assert left_out == expected and carried > 6e5
    assert "to keep the rest at the stream's 600 kb/s: a" in caplog.text


@pytest.mark.parametrize("bit_rate", [1e5, 3e5, 6e5, 9e5])
def test_no_wall_takes_the_group_below_the_stream(bit_rate):
    loop = Loop()
    for wall_db in [*range(30), *range(30, -1, -1)]:
        left_out, carried = loop.round([wall_db, 0], bit_rate)
        assert "b" not in left_out and carried > 1.2 * bit_rate
    assert not left_out


@pytest.mark.parametrize(
    ("walls_db", "bit_rate", "settings"),
    [
        ([20, 0], 0, {}),  # a file
        ([20, 0], 1e8, {}),  # no mode carries it
        ([20, 17], 9e5, {}),  # no user could have it
        ([20, 0], 6e5, {"min_snr_db": -3}),
    ],
)
def test_nobody_is_left_out_if_that_would_not_help_or_is_not_wanted(walls_db, bit_rate, settings):
    assert Loop(**settings).round(walls_db, bit_rate)[0] == ()


def test_a_user_returns_when_the_stream_slows():
    loop = Loop()
    assert loop.round([20, 0], 6e5)[0] == ("a",)
    assert loop.round([20, 0], 5e4)[0] == ()


def test_the_floor_follows_the_symbol_rate():
    assert Loop().round([15, 0], 2e5)[0] == ()
    assert Loop().round([15, 0], 2e5, samples_per_symbol=8)[0] == ("a",)


def test_a_walker_goes_at_the_first_sounding_behind_a_wall_and_returns_at_the_first_after():
    loop = Loop()
    loop.turn = 3.0
    assert {loop.round([0, 0], 6e5)[0] for _ in range(30)} == {()}
    assert loop.designer.planner.is_moving
    assert {loop.round([25, 0], 6e5)[0] for _ in range(10)} == {("a",)}
    assert loop.round([0, 0], 6e5)[0] == ()
