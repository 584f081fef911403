# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop while users move: its policy on a model of the link, and then the real link."""

import json
import math

import numpy as np
import pytest
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.control.policy.modes import DEFAULT_MODE
from gnuradio.sbfcast.control.policy.motion.candidates import open_loop
from gnuradio.sbfcast.control.policy.pacing import STILL_ROUNDS
from gnuradio.sbfcast.control.policy.planner import Planner
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.control.state.observer import Observer
from gnuradio.sbfcast.control.status import describe
from gnuradio.sbfcast.control.wire.messages import (
    Announcement,
    MessageError,
    Report,
    decode_announcement,
    decode_report,
    encode_announcement,
)
from gnuradio.sbfcast.design.kernels import single_threaded
from gnuradio.sbfcast.waveforms import OFDM, SINGLE_CARRIER, WAVEFORMS
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.loop_tools import report
from tests.support.model_loop import ModelLoop, arriving
from tests.support.moving_room import Room
from tests.support.oracle import complex_normal

TOO_FAST = 1e-4
TIMES = WAVEFORMS[SINGLE_CARRIER]


@pytest.fixture(autouse=True)
def _one_thread():
    with single_threaded():
        yield


def model(dopplers, power_db=10, delay=10_000, **options):
    rng, chosen = np.random.default_rng(0), Settings(**options)
    return ModelLoop(Room(dopplers, 4, power_db, chosen.waveform == OFDM, rng), chosen, delay, rng)


def schemes(frames):
    return {frame.design.scheme for frame in frames}


@pytest.mark.parametrize("delay", [0, 50_000, 300_000])
def test_the_delay_is_measured_though_no_two_clocks_agree(delay):
    measured = model([1e-6] * 3, delay=delay, fixed_sounding=True).frames(50)[-1].status
    # The answer takes effect at the first frame after the delay.
    assert (
        0
        <= measured["loop_delay"] - TIMES.sounding_symbols - delay
        <= TIMES.frame_symbols + TIMES.sounding_symbols
    )


def test_auto_falls_back_to_open_loop_and_comes_back():
    loop = model([0] * 8, power_db=3)
    assert "open-loop" not in schemes(loop.frames(12)[2:])
    loop.room.set_dopplers([TOO_FAST] * 8, loop.now)
    frames = loop.frames(45)
    assert schemes(frames[21:]) == {"open-loop"}
    assert len(frames[-1].status["moving"]) == 8 and min(frames[-1].status["staleness"]) > 0.9
    assert frames[-1].status["capacity_bits"] >= frames[-1].status["rate_bits"] - 1e-6 > 0
    loop.room.set_dopplers([0] * 8, loop.now)
    last = loop.frames(45)[-1]
    assert last.design.scheme != "open-loop" and not last.status["moving"]
    assert np.allclose(last.status["snr_db"], last.snr_db, atol=0.5)


def test_a_weak_still_user_keeps_its_gain_beside_one_that_runs():
    loop = model([TOO_FAST, 0, 0], power_db=12)
    loop.room.at = lambda symbol, at=loop.room.at: at(symbol) * np.c_[[1, 0.2, 1]][:, :, None]
    frames = loop.frames(90)[30:]
    blind = [arriving(open_loop(4, False), [DEFAULT_MODE], loop.room, f.moment) for f in frames]
    assert schemes(frames) == {"sbf-alamouti-orthogonal"}
    assert np.mean([frame.snr_db[1] for frame in frames]) > blind[0][1][1] + 2
    assert np.mean([frame.arrived for frame in frames], axis=0).min() > 0.97


@pytest.mark.parametrize("doppler", [3e-6, TOO_FAST])
def test_predicted_snrs_are_honest(doppler):
    frames = model([doppler] * 4).frames(180)[30:]
    predicted, true = (
        np.mean(10 ** (np.array(each) / 10))
        for each in zip(*((frame.status["snr_db"], frame.snr_db) for frame in frames), strict=True)
    )
    assert 10 * math.log10(predicted / true) == pytest.approx(0, abs=0.4)


def test_a_walk_on_the_wideband_link_keeps_a_lead():
    loop = model([11 / 20e6] * 4, delay=200_000, waveform=OFDM, rate_control=True)
    frames = loop.frames(70)[30:]
    # At this power open loop's best is QPSK at rate 3/4.
    assert np.mean([frame.bits * frame.arrived for frame in frames], axis=0).min() > 1.2 * 1.5


def test_a_chosen_scheme_stays_with_one_warning(caplog):
    frames = model([TOO_FAST] * 4, scheme="beamforming").frames(20)
    assert schemes(frames[2:]) == {"beamforming"}
    assert caplog.text.count("may do worse than open loop") == 1


def test_a_still_room_is_known_to_be_still_and_a_retune_is_no_motion():
    loop = model([0] * 4)
    loop.frames(3 * STILL_ROUNDS + 6)
    assert loop.planner.pacing.is_still
    loop.room.at = lambda symbol, at=loop.room.at: at(symbol) * np.c_[[1, -1, 1j, 1]]
    frames = loop.frames(15)
    assert not any(frame.status["moving"] for frame in frames) and not loop.planner.pacing.is_still
    assert np.allclose(frames[-1].status["snr_db"], frames[-1].snr_db, atol=0.2)


_COUNTS = st.sampled_from([None, 0, 1, 10**4, 10**9, 2**53])
_ODD_REPORT = st.tuples(
    st.sampled_from("abc"),
    st.sampled_from([0, 1e-30, 1e-6, 1, 1, 30, 2e5]),
    st.sampled_from([0, 0, 1e-3, 1e12]),
    st.one_of(st.just("next"), st.just("next"), _COUNTS),
    _COUNTS,
    st.sampled_from([None, 0.0, 1.0]),
)


@settings(max_examples=25)
@given(
    st.lists(st.lists(_ODD_REPORT, min_size=1, max_size=4), min_size=4, max_size=10),
    st.sampled_from([(1,), (2,), (4,), (2, 1), (3, 6)]),
    st.sampled_from(["auto", "auto", "open-loop", "alamouti"]),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_valid_reports_give_a_design_that_can_be_sent(rounds, shape, scheme):
    rng, observer, planner, table = np.random.default_rng(0), Observer(), Planner(), {}
    spacing = 0.1 if len(shape) > 1 else None
    chosen = Settings(
        scheme=scheme, rate_control=True, waveform=OFDM if spacing else SINGLE_CARRIER
    )
    for now, drawn in enumerate(rounds):
        new = [
            Report(
                *(user, size * complex_normal(rng, *shape), variance),
                spacing=spacing,
                loss=loss,
                time=20_000 * now if time == "next" else time,
                design_id=planner.design and planner.design.id,
                design_time=design_time,
            )
            for user, size, variance, time, design_time, loss in drawn
        ]
        table |= {each.user: each for each in new}
        reports = [table[user] for user in sorted(table)]
        group = observer.observe(reports, new)
        planner.review(group, chosen, now)
        status = describe(planner, group, chosen)
        if planner.design:
            observer.publish(planner.design, None)
            decode_announcement(encode_announcement(Announcement(planner.design)))
            assert np.isfinite(status["snr_db"]).all()


def test_reports_without_times_are_trusted_as_they_come():
    rng, observer = np.random.default_rng(0), Observer()
    for _ in range(5):
        reports = [decode_report(report(user, complex_normal(rng, 4))) for user in "ab"]
        group = observer.observe(reports, reports)
    assert group.motion is None and np.isnan(group.drift).all()
    assert np.array_equal(group.channels, [each.channel for each in reports])


@pytest.mark.parametrize("field", [{"time": -1}, {"design_time": 0.5}, {"modulation": "fm"}])
def test_a_bad_time_or_mode_is_refused_by_name(field):
    with pytest.raises(MessageError, match=next(iter(field))):
        decode_report(report("a", [1, 2], **field))


def test_the_pace_travels_only_when_one_is_asked_for():
    design = open_loop(2, False)
    assert not {"still", "sounding_interval"} & set(
        json.loads(encode_announcement(Announcement(design)))
    )
    asked = Announcement(design, sounding_interval=15_000, still=True)
    assert decode_announcement(encode_announcement(asked)).repeats(asked)
    assert not asked.repeats(Announcement(design))


def test_on_the_real_link_only_those_asked_move_and_a_run_repeats(demo):
    options = "--antennas 2 --users 3 --power-db 25 --doppler 2e-6 --moving 1 --loop-delay 30000"
    first, second = (demo(*options.split(), size=8000) for _ in range(2))
    assert first == second
    assert first["moving"] == ["user-00"]
    assert (
        0
        <= first["loop_delay"] - TIMES.sounding_symbols - 30_000
        <= TIMES.frame_symbols + TIMES.sounding_symbols
    )
    for user in first["users"]:
        assert user["predicted_snr_db"] == pytest.approx(user["measured_snr_db"], abs=1)


@pytest.mark.parametrize(
    "options", ["--users 2 --moving 3", "--loop-delay -1", "--gui --loop-delay 1"]
)
def test_wrong_options_of_motion_are_named(options, capfd, caplog):
    assert main(["demo", *options.split()]) == 2
    assert options.split()[-2] in capfd.readouterr().err + caplog.text
