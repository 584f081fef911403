# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter's level as the designer works it out, and the margins that losses call for."""

import math

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.control.policy.margins import MOST_MARGIN_DB, SteadyMargins
from gnuradio.sbfcast.control.policy.motion.candidates import open_loop
from gnuradio.sbfcast.control.policy.planner import Planner
from gnuradio.sbfcast.control.policy.tx_backoff import Amplitude, ceilings_db
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.control.state.averaging import ChannelAverage
from gnuradio.sbfcast.control.state.observer import Observer
from gnuradio.sbfcast.control.wire.messages import Report
from gnuradio.sbfcast.wideband import Response
from gnuradio.sbfcast.wideband.response import even_grid
from hypothesis import given
from hypothesis import strategies as st

from tests.support.loop_tools import channels
from tests.support.oracle import complex_normal


def check_ceilings(make_transmitter, design):
    sender = make_transmitter(design.antennas, design=design, amplitude=100)
    for modulation, ceiling_db in ceilings_db(design).items():
        sender.set_modulation(modulation)
        assert 20 * math.log10(sender.counts()["level"]) == pytest.approx(ceiling_db, abs=0.01)


@pytest.mark.parametrize("scheme", sbfcast.SCHEMES)
@pytest.mark.parametrize("users", [1, 12])
def test_the_designer_knows_where_the_transmitter_would_clip(scheme, users):
    check_ceilings(sbfcast.transmitter, sbfcast.make_design(channels(users, 4), scheme))


def test_the_same_with_ofdm():
    response = Response(complex_normal(np.random.default_rng(0), 3, 4, 8), even_grid(8))
    check_ceilings(sbfcast.ofdm_transmitter, sbfcast.make_design(response, "alamouti", bands=4))


@given(st.floats(-12, -2), st.floats(-12, -2), st.floats(-14, 0))
def test_the_amplitude_that_is_learned_explains_the_step(before_db, after_db, amplitude_db):
    def step_db(amplitude_db):
        return min(amplitude_db, after_db) - min(amplitude_db, before_db)

    learned = Amplitude()
    learned.learn(before_db, after_db, np.full(4, step_db(amplitude_db)), np.zeros(4, bool))
    assert step_db(max(learned.db, -100)) == pytest.approx(step_db(amplitude_db), abs=0.25)


def test_a_step_of_the_level_does_not_restart_the_average():
    rng, average, h = np.random.default_rng(0), ChannelAverage(), channels(1, 4, 20)[0]
    for level in [1] * 20 + [0.8]:
        sounding = level * h + 0.03 * complex_normal(rng, 4)
        average.follow_level(sounding, 1e-3)
        mean, variance = average.update(sounding, 1e-3)
    assert (average.restarts, variance < 5e-4) == (0, True)
    assert np.linalg.norm(mean) == pytest.approx(0.8 * np.linalg.norm(h), rel=0.01)


@pytest.mark.parametrize("error", [0.02, 0.05])
def test_one_soundings_error_of_scale_at_a_new_design_does_not_linger(error):
    rng, average, h = np.random.default_rng(0), ChannelAverage(), channels(1, 4, 10)[0]
    for count in range(40):
        sounding = h * (1 + error * (count == 30)) + 0.03 * complex_normal(rng, 4)
        if count == 30:
            average.follow_level(sounding, 1e-3)
        mean, _ = average.update(sounding, 1e-3)
    assert np.linalg.norm(mean) == pytest.approx(np.linalg.norm(h), rel=0.01)


def modes_in_a_still_room(H, rounds=12, amplitude_db=-6.02):
    """The transmitter lowers its level for the design and the modulation, soundings included."""
    rng, observer, planner = np.random.default_rng(0), Observer(), Planner()
    design, air, modes = open_loop(H.shape[1], False), {"design_id": 0, "modulation": "qpsk"}, []
    for now in range(rounds):
        level_db = min(ceilings_db(design)[air["modulation"]] - amplitude_db, 0)
        heard = H * 10 ** (level_db / 20) + 0.02 * complex_normal(rng, *H.shape)
        reports = [Report(f"u{k}", h, 4e-4, time=10**5 * now, **air) for k, h in enumerate(heard)]
        planner.review(observer.observe(reports, reports), Settings(rate_control=True), now / 5)
        design, mode = planner.design, planner.mode
        observer.publish(design, mode.modulation)
        air = {"design_id": design.id, "modulation": mode.modulation}
        modes.append(mode)
        assert not planner.is_pursuing
    return modes


def test_the_mode_settles_though_the_level_follows_the_modulation():
    settled = set()
    for power_db in np.arange(20, 30, 0.25):
        modes = modes_in_a_still_room(channels(4, 2, power_db))
        assert len(set(modes[6:])) == 1, power_db
        settled.add(modes[-1].modulation)
    assert {"16qam", "64qam"} <= settled


def test_a_margin_grows_with_losses_and_is_tried_ever_more_seldom():
    margins, margin_db, lossy = SteadyMargins(), 0.0, []
    for report in range(3000):
        loss = float(margin_db < 1.5)
        lossy += [report] * int(loss)
        (margin_db,) = margins.update(["a"], {"a": loss})
    waits = np.diff(lossy[1:])
    assert lossy[:2] == [0, 1] and np.all(waits[1:] > 3 * waits[:-1])


def test_a_jammed_user_costs_a_bounded_margin_and_no_other_user_any():
    margins = SteadyMargins()
    for _ in range(20):
        found = margins.update(["a", "b"], {"a": 1.0, "b": 0.0})
    assert found.tolist() == [MOST_MARGIN_DB, 0]
