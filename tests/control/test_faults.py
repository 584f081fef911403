# SPDX-License-Identifier: GPL-3.0-or-later
"""One faulty receiver costs the others little and is named; restarts and cut links mend."""

import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.control.designer import Designer
from gnuradio.sbfcast.control.policy.margins import FIXED_DB
from gnuradio.sbfcast.control.policy.modes import MODES, mode_named
from gnuradio.sbfcast.control.policy.rate_control import HYSTERESIS_DB
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.control.state.file_progress import STALL_SECONDS, Progress
from gnuradio.sbfcast.control.state.rounds import QUIET_SECONDS, SETTLE_SECONDS, Rounds
from gnuradio.sbfcast.control.wire.counters import Counters
from gnuradio.sbfcast.control.wire.messages import MessageError, Report

from tests.support.loop_tools import TIMEOUT, channels

H = channels(6, 4, 12)
GOOD = [Report(f"u{user}", h, session="s", loss=0.0) for user, h in enumerate(H)]


class Loop:
    """The rounds and the designer, with a sounding every 0.2 s and no sockets."""

    def __init__(self, **options):
        self.settings, self.now = Settings(**{"rate_control": True, **options}), 0.0
        self.rounds = Rounds(self.settings, Counters("joined", "reports", "expired"))
        self.designer = Designer(self.settings)

    def hear(self, reports, rounds=1):
        for _ in range(rounds):
            self.now += 0.2
            for report in reports(self.now) if callable(reports) else reports:
                try:
                    self.rounds.add(report, self.now)
                except MessageError:
                    continue
            taken = self.rounds.take(self.now, True)
            self.answer = self.designer.answer(taken, self.settings, None)
            self.designer.update_status(taken, self.settings)
        self.status = self.designer.status
        self.named = [each["user"] for each in self.status["faults"]]
        return self

    @property
    def mode(self):
        return mode_named(self.status["modulation"], self.status["fec"])


def regained(reports):
    """The mode that these users get when it is reached by a step up."""
    return Loop(margin_db=FIXED_DB + HYSTERESIS_DB).hear(reports).mode


def needing(needed, name="0123abcd"):
    return Progress(name, 7, needed, 1000)


def test_a_round_is_over_when_all_have_reported_or_none_has_for_a_while():
    rounds = Loop().rounds
    for report in GOOD:
        rounds.add(report, 1.0)
    assert rounds.over_at() == 1 + SETTLE_SECONDS
    assert rounds.take(2.0, True).new == GOOD and rounds.over_at() == np.inf
    rounds.add(GOOD[0], 3.0)
    assert rounds.over_at() == 3 + QUIET_SECONDS
    rounds.is_urgent = True
    rounds.add(GOOD[0], 3.01)
    assert rounds.over_at() <= 3.01


@pytest.mark.parametrize("place", [0, 3, 6])
@pytest.mark.parametrize("shapes", [[(2,)], [(8,), (8,)], [(3,), (4, 52)]], ids=str)
def test_clients_of_the_wrong_size_lock_nobody_out(place, shapes, caplog):
    odd = [
        Report(f"odd{k}", np.ones(shape), spacing=1 / 64 if shape[1:] else None)
        for k, shape in enumerate(shapes)
    ]
    loop = Loop().hear([*GOOD[:place], *odd, *GOOD[place:]], 3)
    assert loop.status["users"] == [each.user for each in GOOD]
    assert loop.named == [each.user for each in odd]
    assert all(each.user in caplog.text for each in odd)


@pytest.mark.parametrize("variance", [2, 30, 1e4, 1e12])
def test_a_wild_variance_costs_a_few_db(variance):
    loop = Loop().hear([replace(GOOD[0], variance=variance), *GOOD[1:]], 3)
    assert loop.named == ["u0"]
    assert loop.mode.threshold_db > Loop().hear(GOOD).mode.threshold_db - 4


@pytest.mark.parametrize(("loss", "gain"), [(1.0, 1), (0.3, 1), (0.06, 1), (1.0, 0.4)])
def test_a_constant_loss_is_named_and_in_the_end_costs_nothing(loss, gain, caplog):
    honest = [replace(each, channel=gain * each.channel) for each in GOOD]
    loop, alone = Loop(), regained(honest)
    modes = [loop.hear([replace(honest[0], loss=loss), *honest[1:]]).mode for _ in range(40)]
    assert min(mode.threshold_db for mode in modes) > alone.threshold_db - 9
    assert len(set(modes)) > 1
    assert modes[-1].bits >= alone.bits and loop.named == ["u0"] and "u0 loses" in caplog.text
    assert not loop.hear(honest, 2).named


@pytest.mark.parametrize("is_timed", [False, True])
@pytest.mark.parametrize("power_db", [-3, 3])
def test_a_new_weak_channel_each_time_is_left_out_and_named(is_timed, power_db, caplog):
    def reports(now):
        time = round(now * 5e5) if is_timed else None
        odd = Report("odd", channels(1, 4, power_db, seed=round(10 * now))[0])
        return [replace(each, time=time) for each in (odd, *GOOD)]

    loop = Loop().hear(reports, 12)
    assert loop.named == loop.status["left_out"] == ["odd"] and "odd reports a new" in caplog.text
    assert MODES.index(loop.mode) >= MODES.index(regained(GOOD))
    assert not Loop(min_snr_db=-30).hear(reports, 12).status["left_out"]


@pytest.mark.parametrize("others", [1, 5])
def test_one_users_endless_progress_takes_nobodys_margin(others):
    group = GOOD[: others + 1]
    loop = Loop(margin_db=6).hear([replace(group[0], progress=needing(5)), *group[1:]], 20)
    assert (loop.mode, loop.named) == (Loop(margin_db=6).hear(group).mode, ["u0"])
    carousel = Loop(margin_db=6).hear([replace(each, progress=needing(5)) for each in group])
    assert carousel.mode.bits > loop.mode.bits


def test_a_carousel_waits_for_a_slow_user_and_not_for_one_that_never_advances():
    def reports(now):
        slow = max(2 * round(STALL_SECONDS) - round(now), 0)
        needs = [0, slow, 500 + round(now) % 2]
        return [replace(r, progress=needing(n)) for r, n in zip(GOOD, needs, strict=False)]

    loop = Loop(rate_control=False).hear(reports, round(5 * 1.5 * STALL_SECONDS))
    assert "u1" in loop.answer.deliveries[0].waiting_users
    (delivery,) = loop.hear(reports, round(5 * 3 * STALL_SECONDS)).answer.deliveries
    assert (delivery.finished, delivery.complete, delivery.left_users) == (True, 2, ("u2",))
    assert loop.named == ["u2"]


@pytest.mark.parametrize("needs", [(0, 9), (9, 0), (0, 9, 0)], ids=str)
def test_receivers_of_one_name_are_all_served_and_waited_for(needs, caplog):
    twins = [Report("rx", H[k], session=f"s{k}", progress=needing(n)) for k, n in enumerate(needs)]
    loop = Loop().hear([replace(GOOD[5], progress=needing(0))], 6)
    for report in 3 * twins[needs.index(9) :] + 3 * twins:
        assert not loop.hear([report]).answer.deliveries[0].finished
    assert len(loop.hear(twins).status["users"]) == len(twins) + 1
    assert "rx/2 shares its name" in caplog.text
    done = [replace(each, progress=needing(0)) for each in twins]
    assert loop.hear(done).answer.deliveries[0].finished


def test_a_receiver_that_restarts_is_no_twin():
    loop = Loop().hear(GOOD, 2).hear([replace(each, session="new") for each in GOOD], 40)
    assert len(loop.status["users"]) == len(GOOD) and not loop.named


def test_a_restarted_designer_hears_everybody_before_it_ends_a_carousel():
    first, second = (replace(r, progress=needing(n)) for r, n in zip(GOOD, (0, 9), strict=False))
    loop = Loop().hear([first], 3)
    assert not loop.answer.deliveries
    assert loop.hear([first, second], 4).answer.deliveries[0].waiting_users == ("u1",)


@pytest.mark.parametrize(
    ("options", "heard", "left_out"),
    [
        ({}, {}, ["c"]),
        ({"min_snr_db": 0}, {}, ["b", "c"]),
        ({"rate_control": False}, {}, ["b", "c"]),
        ({"rate_control": False}, {"modulation": "bpsk", "fec": "ctc-1/3"}, ["c"]),
    ],
)
def test_a_user_is_left_out_only_if_the_slowest_mode_cannot_reach_it(options, heard, left_out):
    snrs_db = {"a": 10, "b": -3.1, "c": -4}
    reports = [Report(user, np.array([10 ** (db / 20)]), **heard) for user, db in snrs_db.items()]
    loop = Loop(**options).hear(reports)
    assert loop.status["left_out"] == list(loop.answer.left_out) == left_out


@pytest.mark.parametrize(("options", "floor_db"), [({}, None), ({"min_snr_db": 0.0}, 0)])
def test_the_block_keeps_a_floor_of_0_db_that_was_asked_for(options, floor_db):
    block = sbfcast.designer(design_endpoint="", report_endpoint="", **options)
    block.stop()
    assert block._service.settings.min_snr_db == floor_db


CUT_LINK = """
import logging, subprocess, threading, time
import numpy as np, zmq
from gnuradio.sbfcast.control.wire import clients
from gnuradio.sbfcast.control.wire.messages import Report, decode_report

def link(state):
    subprocess.run(["ip", "link", "set", "lo", state], check=True)

def send():
    client.send(Report("a", np.ones(2), time=int(1000 * time.monotonic())))

clients._REPORT_LIFE_SECONDS = clients._PATIENCE_SECONDS = 0.5
noticed, handler = threading.Event(), logging.Handler()
handler.emit = lambda record: "cannot report" in record.getMessage() and noticed.set()
logging.getLogger().addHandler(handler)
link("up")
designer = zmq.Context().socket(zmq.PULL)
designer.bind("tcp://127.0.0.1:*")
client = clients.ReportClient(designer.last_endpoint.decode())
client.start()
while send() or not designer.poll(100):
    pass
noticed.clear()
link("down")
cut_at = time.monotonic()
while send() or not noticed.wait(0.05):
    assert time.monotonic() - cut_at < 20, "the cut was not noticed"
while designer.poll(0):
    designer.recv()
back_at = time.monotonic()
link("up")
while send() or not designer.poll(100):
    pass
assert decode_report(designer.recv()).time / 1000 > back_at - 0.5, "an old report came"
"""


def test_a_cut_link_is_noticed_and_delivers_no_old_reports():
    if (
        not all(map(shutil.which, ("unshare", "ip")))
        or subprocess.run(["unshare", "-rn", "true"]).returncode
    ):
        pytest.skip("needs a private network namespace")
    subprocess.run(["unshare", "-rn", sys.executable, "-c", CUT_LINK], check=True, timeout=TIMEOUT)
