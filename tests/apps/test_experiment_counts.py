# SPDX-License-Identifier: GPL-3.0-or-later
"""An experiment's bookkeeping and its stand-ins' mathematics, with no radio and no sockets."""

import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.apps.experiment.folder import Folder
from gnuradio.sbfcast.apps.experiment.plan import ExperimentSettings, Plan, Point
from gnuradio.sbfcast.apps.experiment.stand_ins import stand_in
from gnuradio.sbfcast.apps.experiment.visits import Count, Visit, Visits
from gnuradio.sbfcast.control.wire.messages import MessageError, decode_report, encode_report
from gnuradio.sbfcast.control.wire.pattern_report import Errors, PatternReport, idle_id
from gnuradio.sbfcast.wideband import Response, band_of
from hypothesis import given
from hypothesis import strategies as st

from tests.support.paths import ROOT
from tests.support.plain_channel import random_channels

POINT = Point("beamforming", -2.0, "qpsk", "ctc-1/3")
FRAME = Errors(frames=1, bits=100, codewords=2, raw_bits=300)
DEAF = 1000


def clean(frames):
    return Errors(*(frames * each for each in FRAME))


def from_rx(design_id, errors=None, session="one", samples=1, silence=0):
    return PatternReport("a", "", design_id, errors or {}, samples, silence, session=session)


def from_tx(design_id, restarts=0):
    return PatternReport("tx", "", design_id, {}, restarts=restarts, level=0.5, session="one")


@pytest.fixture
def visits():
    """Receiver a is to count the visits 7 and 8, of five frames each."""
    visits = Visits(DEAF)
    visits.note(from_tx(0), 0)
    visits.note(from_rx(0), 0)
    for lap, design_id in enumerate((7, 8)):
        visits.begin(Visit(POINT, lap, design_id, 5, FRAME, {"a": "a"}))
    return visits


def test_a_count_is_final_once_and_only_after_a_later_frame(visits):
    assert visits.note(from_rx(7, {7: clean(3)}), 0) == [] and not visits.is_air_free
    last = from_rx(idle_id(8), {7: clean(4)})
    first, second = visits.note(last, 0)
    assert (first.missed, first.errors.bits, first.errors.bit_errors) == (1, 500, 50)
    assert (second.missed, second.errors.bit_errors, second.errors.codeword_errors) == (5, 250, 10)
    assert visits.note(last, 0) == [] and visits.is_air_free


def test_a_deaf_receiver_has_lost_everything_but_only_if_the_transmitter_lives(visits):
    def listen(samples):
        return visits.note(from_rx(0, samples=samples, silence=samples), 0)

    visits.note(from_tx(idle_id(8)), 0)
    assert listen(2 * DEAF) == listen(9 * DEAF) == []
    for _ in range(3):
        visits.note(from_tx(idle_id(8)), 0)
    assert listen(10 * DEAF) == listen(11 * DEAF) == []
    assert [count.missed for count in listen(12 * DEAF)] == [5, 5]


@pytest.mark.parametrize("fault", ["underflow", "restart", "absence", "repeat"])
def test_what_cannot_be_trusted_is_not_counted(visits, fault):
    if fault == "underflow":
        visits.note(from_tx(8, restarts=1), 0)
    if fault == "absence":
        visits.expire(100)
    errors = dict.fromkeys((7, 8), clean(7 if fault == "repeat" else 2))
    report = from_rx(idle_id(8), errors, session="two" if fault == "restart" else "one")
    assert visits.note(report, 100) == [] and not visits.open


def plan_in(folder, **changes):
    settings = ExperimentSettings(
        output_dir=folder, schemes=["beamforming"], power_db=[-2], frames=10
    )
    return Plan(replace(settings, **changes))


def test_a_folder_resumes_past_half_a_line_and_counts_nothing_twice(tmp_path):
    first = Folder(plan_in(tmp_path))
    first.manifest["users"] = ["a"]
    first.begin_run()
    count = Count(POINT, "a", 0, "a", 0, clean(5))
    first.add(count)
    with open(tmp_path / "visits.csv", "a") as journal:
        journal.write("1.0,beamforming,-2.0,qp")
    second = Folder(plan_in(tmp_path))
    second.begin_run()
    assert not second.is_complete
    for lap in (0, 1, 1):
        second.add(count._replace(lap=lap))
    third = Folder(plan_in(tmp_path))
    assert third.is_complete and [row["bits"] for row in third.rows()] == [1000]
    with pytest.raises(sbfcast.InputError, match="with other frames"):
        Folder(plan_in(tmp_path, frames=20))


def test_the_golden_folder_and_report_are_still_read(tmp_path):
    shutil.copytree(ROOT / "tests/golden/experiment-v1", tmp_path / "folder")
    (row,) = Folder(plan_in(tmp_path / "folder")).rows()
    assert (row["frames"], row["missed_frames"], row["ber"]) == (10, 1, 0.05)
    report = decode_report((ROOT / "tests/golden/pattern-message-v1.json").read_bytes())
    assert (report.design_id, report.errors) == (8, {7: clean(4)})


@pytest.mark.parametrize("row", [clean(0), FRAME._replace(bit_errors=101), FRAME._replace(bits=-1)])
def test_impossible_counts_are_refused(row):
    with pytest.raises(MessageError):
        decode_report(encode_report(from_rx(7, {7: row})))


def test_every_scheme_meets_every_place_in_the_order_equally(tmp_path):
    plan = plan_in(
        tmp_path, schemes=["beamforming", "alamouti", "open-loop"], power_db=[-2, 0], frames=28
    )
    assert sum(plan.laps) == 28 and len(plan.laps) == 6
    places = Counter()
    for lap in range(6):
        order = [point for points in plan.order(lap) for point in points]
        assert sorted(order) == sorted(plan.points)
        places.update({point: place for place, point in enumerate(order)})
    assert set(places.values()) == {15}


@given(
    st.integers(0, 999),
    st.sampled_from(["beamforming", "sbf-bingham", "open-loop"]),
    st.integers(1, 4),
)
def test_a_stand_in_hears_what_its_user_would(seed, scheme, antennas):
    crowd, own = np.split(random_channels(6, antennas, seed=seed), [5])
    design = sbfcast.make_design(crowd, scheme, refine=False, draws=5)
    sent, gain = stand_in(design, Response.checked(crowd[:1]), Response.checked(own), P=2.0)
    heard, wanted = gain * own[0] @ sent.factor, 2**0.5 * crowd[0] @ design.factor
    assert np.outer(heard, heard.conj()) == pytest.approx(np.outer(wanted, wanted.conj()), abs=1e-9)
    assert np.linalg.norm(sent.factor) == pytest.approx(1)


def test_under_ofdm_a_stand_in_is_played_in_as_many_bands_as_its_receiver_needs():
    own = Response.checked(random_channels(4, 4, seed=1).T.repeat(13, axis=1)[None])
    user = Response.checked(random_channels(1, 4, seed=2))
    design = sbfcast.make_design(user, "beamforming", bands=1)
    sent, gain = stand_in(design, user, own, P=1.0)
    heard = np.einsum("ns,snr->sr", own.values[0], sent.factor[band_of(own.frequencies, 4)])
    assert sent.bands == 4 and gain * abs(heard) == pytest.approx(np.linalg.norm(user.values))
