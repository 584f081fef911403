# SPDX-License-Identifier: GPL-3.0-or-later
"""The loss model against draws and textbook figures, the choice of a mode, and the margins."""

import tracemalloc

import numpy as np
import pytest
from gnuradio.sbfcast import make_design
from gnuradio.sbfcast.control.policy import information
from gnuradio.sbfcast.control.policy.loss_model import receiver_loss_db, snr_distribution
from gnuradio.sbfcast.control.policy.margins import STILL, Margin
from gnuradio.sbfcast.control.policy.modes import MODES, mode_named
from gnuradio.sbfcast.control.policy.planner import Planner
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.control.state.group import Group
from gnuradio.sbfcast.control.state.observer import Observer
from gnuradio.sbfcast.control.wire.messages import Report
from gnuradio.sbfcast.schemes import BITS_PER_SYMBOL
from hypothesis import given, settings
from hypothesis import strategies as st

BEAM = make_design([[1.0]], "beamforming")


def test_the_information_has_the_textbooks_limits():
    # Rate 1/2 on BPSK needs an Eb/N0 of 0.19 dB, and QPSK is two of it.
    assert information.bit_information("bpsk", np.array([0.19 - 3.01])) == pytest.approx(
        0.5, abs=1e-3
    )
    assert information.bit_information("qpsk", np.array([0.19])) == pytest.approx(0.5, abs=1e-3)
    snrs_db = np.arange(-20.0, 100)
    for modulation, bits in BITS_PER_SYMBOL.items():
        curve = information.bit_information(modulation, snrs_db)
        assert (bits * curve <= np.log2(1 + 10 ** (snrs_db / 10)) + 1e-6).all()
        assert (np.diff(curve) >= -1e-9).all() and curve[-1] == pytest.approx(1)


def test_the_densest_constellations_information_takes_little_memory():
    """Its table is made when rate control first needs it, which may be hours into a run."""
    tracemalloc.start()
    information.bit_information("1024nuc", np.arange(-20.0, 100))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1e6


def test_rayleigh_fading_costs_what_the_textbook_says():
    """With known gains, rate 1/2 on QPSK needs 1.83 dB."""
    design, group = make_design([[1.0]], "sbf-gaussian"), Group.from_matrix(np.ones((1, 1)))
    ideal = mode_named("qpsk", "ctc-1/2")._replace(threshold_db=0.19)
    spare_db = snr_distribution([design], group.forecast).spare_db([ideal])
    assert spare_db.item() == pytest.approx(-1.83, abs=0.05)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from(MODES))
def test_at_the_required_snr_any_two_fadings_carry_the_thresholds_information(seed, mode):
    first, second = (x / x.mean() for x in np.random.default_rng(seed).exponential(size=(2, 1, 9)))
    fading = information.product(information.histogram(first), information.histogram(second))
    snrs_db = (
        10 * np.log10(first.T * second).ravel() + information.required_db(fading, [mode]).item()
    )
    wanted = information.bit_information(mode.modulation, np.array([mode.threshold_db]))
    assert information.bit_information(mode.modulation, snrs_db).mean() == pytest.approx(
        wanted, abs=4e-3
    )


def test_modes_get_faster_and_need_more():
    assert list(MODES) == sorted(MODES, key=lambda mode: mode.threshold_db)
    assert list(MODES) == sorted(MODES, key=lambda mode: mode.bits)


class OneUser:
    def __init__(self, is_carousel=False):
        self._planner, self._observer, self._is_carousel = Planner(), Observer(), is_carousel

    def mode_at(self, snr_db, loss=None):
        h = np.array([10 ** ((snr_db + receiver_loss_db(BEAM)) / 20)], complex)
        reports = [Report("a", h, loss=loss)]
        group = self._observer.observe(reports, reports, self._is_carousel)
        self._planner.review(group, Settings(scheme="beamforming", rate_control=True), 0)
        return self._planner.mode


@pytest.mark.parametrize("index", range(1, len(MODES)))
def test_rate_control_keeps_its_margin_and_does_not_flap(index):
    slower, mode = MODES[index - 1 : index + 1]
    user = OneUser()
    assert user.mode_at(mode.threshold_db + 2.01) == mode
    chosen = [user.mode_at(mode.threshold_db + 2 + spare_db) for spare_db in (-0.01, 0.49, 0.51)]
    assert chosen == [slower, slower, mode]


@pytest.mark.parametrize("flaw_db", [0, 3])
def test_under_a_carousel_it_beats_no_loss_and_learns_of_a_flawed_radio(flaw_db):
    def arrives(mode, snr_db):
        """A waterfall that is not the controller's model: all at the threshold, none 1 dB below."""
        return float(np.clip(snr_db - flaw_db - mode.threshold_db + 1, 0, 1))

    got, best, cautious = [], [], []
    for snr_db in np.arange(3.0, 19):
        user, loss, goodput = OneUser(is_carousel=True), None, []
        for _ in range(100):
            mode = user.mode_at(snr_db, loss)
            loss = 1 - arrives(mode, snr_db)
            goodput.append(mode.bits * arrives(mode, snr_db))
        safe = OneUser().mode_at(snr_db)
        got.append(np.mean(goodput))
        best.append(max(each.bits * arrives(each, snr_db) for each in MODES))
        cautious.append(safe.bits * arrives(safe, snr_db))
    assert sum(got) > 0.9 * sum(best) and sum(got) > 1.1 * sum(cautious)


def test_a_margin_grows_with_losses_and_is_tried_ever_more_seldom():
    margin, lossy = Margin(predicted_loss=0), []
    for report in range(3000):
        loss = float(margin.db < 1.5)
        lossy += [report] * int(loss)
        margin.learn(loss, STILL)
    waits = np.diff(lossy[1:])
    assert lossy[:2] == [0, 1] and len(waits) > 1 and np.all(waits[1:] > 3 * waits[:-1])
