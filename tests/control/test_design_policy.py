# SPDX-License-Identifier: GPL-3.0-or-later
"""The user table, admission, the redesign policy and rate control, with no sockets or clocks."""

import numpy as np
import pytest
from gnuradio.sbfcast import make_design, max_min_covariance, user_rates
from gnuradio.sbfcast.control.policy import admission
from gnuradio.sbfcast.control.policy.admission import admit
from gnuradio.sbfcast.control.policy.modes import MODES
from gnuradio.sbfcast.control.policy.planner import Planner
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.control.state.group import Group
from gnuradio.sbfcast.control.state.users import UserTable
from gnuradio.sbfcast.control.wire.messages import MessageError, Report
from gnuradio.sbfcast.schemes import CODEBOOK
from gnuradio.sbfcast.wideband.response import Response, even_grid

from tests.support.channel_cases import echoing_room
from tests.support.loop_tools import channels, decibels


def group(H, variance=0.0):
    return Group.from_reports([Report(f"u{i}", h, variance) for i, h in enumerate(np.array(H))])


def refusal(table, report, now=0.0):
    with pytest.raises(MessageError) as caught:
        table.add(report, now)
    return caught.value.kind


def test_users_join_and_expire():
    table = UserTable(2, expiry=5, capacity=2)
    assert table.add(Report("b", np.ones(2)), 0)
    assert table.add(Report("a", np.ones(2)), 1)
    assert not table.add(Report("b", np.zeros(2)), 3)
    assert refusal(table, Report("c", np.ones(2))) == "table_full"
    assert [(each.user, each.channel[0]) for each in table.reports()] == [("a", 1), ("b", 0)]
    assert table.expire(7) == ["a"]
    assert table.add(Report("c", np.ones(2)), 7)


def test_an_old_report_is_stale_unless_its_sender_restarted():
    table = UserTable(0, expiry=5, capacity=9)
    table.add(Report("a", np.ones(2), session="x", sequence=9), 0)
    assert refusal(table, Report("a", np.ones(2), session="x", sequence=8)) == "stale"
    table.add(Report("a", np.ones(2), session="y", sequence=0), 0)
    assert table.reports()[0].session == "y"


def test_the_first_user_sets_the_size_until_the_table_empties():
    table = UserTable(0, expiry=5, capacity=9)
    table.add(Report("a", np.ones(2)), 0)
    assert refusal(table, Report("b", np.ones(4))) == "wrong_size"
    table.expire(6)
    assert table.add(Report("b", np.ones(4)), 6)


def test_most_of_the_users_can_change_the_size_unless_it_was_given():
    free, fixed = UserTable(0, expiry=5, capacity=9), UserTable(2, expiry=5, capacity=9)
    for table in (free, fixed):
        for user in "abc":
            table.add(Report(user, np.ones(2)), 0)
        assert refusal(table, Report("a", np.ones(4))) == "wrong_size"
        assert len(table) == 3
    assert refusal(fixed, Report("b", np.ones(4))) == "wrong_size"
    assert free.add(Report("b", np.ones(4)), 0)
    assert [each.user for each in free.reports()] == ["b"]


@pytest.mark.parametrize("scale", [0.0, 1e-200, 0.01])
def test_a_hopeless_user_costs_the_group_nothing(scale):
    H, planner = channels(9, 4), Planner()
    H[8] *= scale
    planner.review(group(H), Settings(), 0)
    assert planner.left_out == {"u8"}
    assert planner.design.id == make_design(H[:8], power_db=0).id


def test_users_that_are_only_hopeless_together():
    H = np.diag([10, 10, 1.1, 1.0])
    served = admit(H, -1.0, np.zeros(4, bool))
    assert served.tolist() == [True, True, True, False]
    assert decibels(max_min_covariance(H).rho_min) < -1
    assert decibels(max_min_covariance(H[served]).rho_min) > -1


def test_a_user_on_the_threshold_does_not_flap():
    planner, seen = Planner(), []
    for now, snr_db in enumerate([0.4, -0.2, 0.4, 0.6]):
        planner.review(
            group(np.diag([100, 10 ** (snr_db / 20)])), Settings(min_snr_db=0), 2.0 * now
        )
        seen.append("u1" in planner.left_out)
    assert seen == [False, True, True, False]


def test_a_group_that_is_all_weak_is_served_as_well_as_can_be():
    planner = Planner()
    planner.review(group(channels(4, 2, -30)), Settings(), 0)
    assert planner.design and not planner.left_out


def test_silent_users_leave_the_design_as_it_was():
    planner = Planner()
    planner.review(group(channels(2, 2)), Settings(rate_control=True), 0)
    design = planner.design
    for now in (1, 2):
        planner.review(group(np.zeros((2, 3))), Settings(rate_control=True), now)
    assert planner.design is design
    assert planner.left_out == {"u0", "u1"}


def test_only_a_change_that_matters_makes_a_new_design():
    H, planner = channels(8, 4), Planner()
    planner.review(group(H), Settings(), 0)
    first = planner.design
    jittered = H * np.exp(1j * np.arange(8))[:, None] + channels(8, 4, -50, seed=1)
    planner.review(group(jittered), Settings(), 0.1)
    assert planner.solves == 1
    planner.review(group(jittered), Settings(), 2.0)
    assert (planner.solves, planner.design) == (2, first)

    moved = H + channels(8, 4, 0, seed=2)
    planner.review(group(moved), Settings(), 2.1)
    assert planner.design.id == make_design(moved, power_db=0).id
    planner.review(group(moved[:5]), Settings(), 2.2)
    assert planner.design.id == make_design(moved[:5], power_db=0).id
    planner.review(group(moved[:5]), Settings(scheme="open-loop"), 2.3)
    assert planner.design.scheme == "open-loop"


@pytest.mark.parametrize("make_group", [group, Group.from_matrix])
def test_a_slow_drift_is_followed_from_the_last_design_and_stays_near_capacity(make_group):
    """The channels turn into independent ones, so the best scheme changes on the way."""
    first, last = np.repeat(channels(8, 8, 20), 8, axis=0), channels(64, 8, 20, seed=1)
    planner, settings, moves = Planner(), Settings(power_db=0), []
    for step, angle in enumerate(np.linspace(0.05, np.pi / 2, 60)):
        H, before = np.cos(angle) * first + np.sin(angle) * last, planner.design
        planner.review(make_group(H), settings, 2.0 * step)
        cold = make_design(H, power_db=0)
        assert user_rates(planner.design, H).min() > cold.rate_bits - 0.06
        if before and before.factor.shape == planner.design.factor.shape:
            moves.append(np.linalg.norm(planner.design.factor - before.factor))
    # Two cold designs have nothing in common, so they are about sqrt(2) apart.
    assert sum(move < 0.5 for move in moves) > 45


def test_the_designer_takes_a_codebook_size():
    planner = Planner()
    planner.review(group(channels(8, 4)), Settings(scheme=CODEBOOK, codebook_size=5), 0)
    assert planner.design.factor.shape == (4, 10)


def test_a_gain_that_the_worst_user_does_not_show_is_found_later():
    planner = Planner()
    planner.review(group(np.diag([3, 3])), Settings(), 0)
    planner.review(group(np.diag([3, 30])), Settings(), 1.5)
    assert planner.design.rho_min == pytest.approx(1 / (1 / 9 + 1 / 900), rel=1e-4)


def test_rate_control_allows_for_fading_weights_and_uncertain_reports():
    def mode(scheme, variance=0.0):
        planner = Planner()
        settings = Settings(scheme=scheme, rate_control=True)
        planner.review(group(channels(3, 4, 10), variance), settings, 0)
        return MODES.index(planner.mode)

    assert mode("sbf-gaussian") < mode("beamforming") > mode("beamforming", variance=4.0)


def test_a_crowd_is_admitted_from_its_binding_users_as_from_all(monkeypatch):
    grid, nobody = even_grid(4), np.zeros(150, bool)
    room = Response(echoing_room(150, 4, grid), grid)
    floor_db = 10 * np.log10(np.mean(np.abs(room.values) ** 2))
    counts = []
    for binding in (8, 150):
        monkeypatch.setattr(admission, "_BINDING", binding)
        counts.append(admit(room, floor_db, nobody).sum())
    assert 8 < counts[1] < 150 and abs(counts[0] - counts[1]) <= 1
