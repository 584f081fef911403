# SPDX-License-Identifier: GPL-3.0-or-later
import math
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.gui.readings import HISTORY_SECONDS, Monitor

from tests.support.grc_tools import _environment  # noqa: F401
from tests.support.paths import SUPPORT


def status(packets, snr_db, **changes):
    return {
        "users": [f"u{index}" for index in range(len(packets))],
        "packets": packets,
        "measured_snr_db": snr_db,
        "snr_db": [3.0] * len(packets),
        "left_out": [],
        "scheme": "alamouti",
        "modulation": None,
        "fec": None,
        "rank": 2,
        "eigenvalues": [0.5, 0.5],
        "rate_bits": 1.0,
        "capacity_bits": 1.2,
        **changes,
    }


def after(seconds, packets_at, step=0.4):
    """The reading after reports every `step` seconds, each with a slightly new SNR."""
    monitor = Monitor()
    for now in np.arange(0, seconds, step):
        packets = packets_at(now)
        monitor.add(status(packets, list(now * 1e-3 + np.arange(len(packets)))), now)
    return monitor, now


@pytest.mark.parametrize(
    ("rates", "verdict"),
    [
        ([30, 30, 29], ("All 3 users keep up", True)),
        ([30, 12, 30], ("1 of 3 users is losing packets", False)),
        ([0, 12, 30], ("2 of 3 users are losing packets", False)),
        ([0, 0, 0], ("No user receives packets", False)),
    ],
)
@pytest.mark.parametrize("step", [0.1, 0.4, 4])
def test_rates_and_verdict(rates, verdict, step):
    monitor, now = after(20, lambda now: [100 + rate * now for rate in rates], step)
    reading = monitor.read(now + 0.9 * step)
    assert reading.packet_rate == pytest.approx(rates)
    assert reading.verdict() == verdict and reading.weakest == 0


@pytest.mark.parametrize(
    ("progress", "rate", "verdict"),
    [
        ([1, 1], 0, ("All 2 users have the file", True)),
        ([1, 0.5], 5, ("1 of 2 users has the file", None)),
        ([1, math.nan], 0, ("1 of 2 users has the file", False)),
    ],
)
def test_with_a_file_on_its_way_only_a_stall_is_bad_news(progress, rate, verdict):
    monitor = Monitor()
    for now in range(8):
        monitor.add(status([30 * now, rate * now], [now, now], progress=progress), now)
    assert monitor.read(now).verdict() == verdict


def test_goodput_is_shown_once_every_user_reports_its_bytes():
    monitor = Monitor()
    for now in range(4):
        monitor.add(status([now] * 2, [now] * 2, payload_bytes=[1000 * now, math.nan]), now)
    assert not monitor.read(now).has_goodput
    for frame in range(4):
        monitor.add_frame(
            "u1", frame, 0, frame, now + frame / 10, 500 * frame, air_time=frame / 1000
        )
    assert monitor.read(now).has_goodput
    assert monitor.read(now).goodput == pytest.approx([8e3, 4e6])


def test_a_report_that_is_a_frame_behind_is_no_drop_out():
    monitor, now = after(8, lambda now: [30 * now, 30 * now - 6 * (now > 7.5)])
    assert monitor.read(now).verdict()[1] is True


@pytest.mark.parametrize(("lost", "good"), [(0, True), (1, False)])
def test_local_users_are_judged_by_their_losses_and_not_by_the_clock(lost, good):
    monitor, now = after(8, lambda now: [30 * now, 30 * now])
    for frame in range(10):
        monitor.add_frame("u0", 6 * frame, 0, frame, now + 0.1 * frame)
        monitor.add_frame("u1", (6 - lost) * frame, lost * frame, frame, now + 0.2 * frame)
    reading = monitor.read(now + 2)
    assert reading.loss == pytest.approx([0, lost / 6]) and reading.verdict()[1] is good


def reported(*users):
    """The reading after 6 s in which each user reports these (good packets, share lost) in turn."""
    monitor, packets = Monitor(), np.zeros(len(users))
    for step in range(30):
        good, loss = zip(*(user[step % len(user)] for user in users), strict=True)
        packets = packets + good
        monitor.add(status(packets, [step] * len(users), loss=loss), step / 5)
    return monitor.read(step / 5)


def test_a_remote_user_that_loses_39_percent_is_failing_though_none_does_better():
    reading = reported([(61, 0.39)], [(70, 0.3)])
    assert reading.loss == pytest.approx([0.39, 0.3])
    assert reading.verdict() == ("2 of 2 users are losing packets", False)


def test_a_remote_user_that_loses_2_in_1000_is_fine_though_its_count_grows_slowly():
    reading = reported([(1000, 0)], [(499, 0.002)])
    assert reading.loss == pytest.approx([0, 0.002])
    assert reading.verdict() == ("All 2 users keep up", True)


@pytest.mark.parametrize(
    ("reports", "loss"),
    [
        ([(999, 0), (0, math.nan), (1, 0.5)], 1 / 1001),
        ([(10, 0), (0, 1), (10, math.nan)], 1 / 3),
        ([(0, 1)], 1),
        ([(0, math.nan)], math.nan),
    ],
)
def test_reported_losses_are_weighted_by_their_packets(reports, loss):
    assert reported(reports).loss == pytest.approx([loss], rel=0.1, nan_ok=True)


@pytest.mark.parametrize(
    ("loss", "verdict"),
    [
        ([0, 0.002], ("All 2 emulated users keep up", True)),
        ([1, None], ("1 of 2 emulated users is losing packets", False)),
        ([0, None], ("Waiting for packet counts from 1 of 2 emulated users", None)),
        ([1, 1], ("No emulated user receives packets", False)),
    ],
)
def test_an_experiments_tallies_stand_until_it_measures_again(loss, verdict):
    monitor = Monitor()
    monitor.add({"users": ["a", "b"], "loss": loss, "emulated": True}, 0)
    assert monitor.read(100).verdict() == verdict


def test_a_user_whose_report_stops_changing_has_dropped_out():
    monitor = Monitor()
    for now in np.arange(0, 12, 0.4):
        heard = min(now, 4)
        monitor.add(status([30 * now, 30 * heard], [now, heard]), now)
    reading = monitor.read(now)
    assert reading.packet_rate == pytest.approx([30, 0])
    assert math.isnan(reading.measured_snr_db[1]) and reading.snr_db[1] == 3


def test_a_restarted_receiver_has_no_negative_rate():
    monitor, now = after(10, lambda now: [30 * (now % 8)])
    assert monitor.read(now).packet_rate == pytest.approx([30])


def test_nothing_is_claimed_without_packet_counts():
    monitor = Monitor()
    assert monitor.read(0).verdict() == ("Waiting for channel reports", None)
    monitor.add(status([math.nan] * 2, [math.nan] * 2), 0)
    assert monitor.read(10).verdict() == ("Waiting for packet counts from 2 of 2 users", None)


def test_a_mix_of_waveforms_is_named():
    monitor = Monitor()
    monitor.add(status([], [], counts={"wrong_waveform": 3}), 0)
    assert "another waveform" in monitor.read(0).verdict()[0]


def test_history_is_bounded_and_users_can_leave():
    monitor, now = after(300, lambda now: [now] * (3 if now < 100 else 2), step=1)
    reading = monitor.read(now)
    assert reading.users == ("u0", "u1") and reading.history[0].time == -HISTORY_SECONDS
    monitor.add(status([], [], rate_bits=None), now)
    assert monitor.read(now).history[-1].rate_bits == 0


def run(environment, *words):
    command = [sys.executable, SUPPORT / "dashboard_runs.py", *map(str, words)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=170)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr and "Warning" not in done.stderr, done.stderr


def test_users_drop_out_under_beamforming_and_come_back(environment, tmp_path):
    turn = np.exp(2j * np.pi / 3 * np.arange(3))
    np.save(tmp_path / "h.npy", [[1, 0], *([3**-0.5, (2 / 3) ** 0.5 * each] for each in turn)])
    run(environment, "story", "--channels", tmp_path / "h.npy", "--power-db", 3)


def test_each_user_shows_its_share_of_a_file(environment):
    run(environment, "progress", "--users", 2, "--power-db", 10, "--repair", "endless")


def test_ofdm_maps_the_gain_and_gives_the_goodput(environment):
    run(environment, "wideband", "--waveform", "ofdm", "--users", 3, "--power-db", 10)


def test_a_user_is_set_walking_shown_stale_and_stopped(environment):
    run(environment, "walk", "--antennas", 4, "--users", 2, "--power-db", 10)


def test_wrong_input_is_survived_and_a_signal_ends_it(environment):
    run(environment, "abuse", "--users", 1, "--antennas", 1, "--power-db", 20)


def test_no_display_gets_one_line(cli, environment):
    environment = environment | {"QT_QPA_PLATFORM": "xcb"}
    error = cli("demo", "--gui", "--users", 2, status=2, env=environment).stderr
    assert "needs a display" in error and error.count("\n") == 1


def test_block_needs_an_application():
    with pytest.raises(sbfcast.InputError, match="QApplication"):
        sbfcast.dashboard(1e6)
