# SPDX-License-Identifier: GPL-3.0-or-later
"""The status and the scheme request, between a real designer and its peers."""

import json
import math

import numpy as np
import pytest
import zmq
from gnuradio import sbfcast
from gnuradio.sbfcast.control.wire import watcher
from gnuradio.sbfcast.control.wire.keys import generate_keys
from gnuradio.sbfcast.control.wire.messages import decode_report
from gnuradio.sbfcast.control.wire.status_message import TOPIC, SchemeRequest, StatusMessage

from tests.support.loop_tools import report, wait_for
from tests.support.paths import ROOT
from tests.support.watching import H, Lab


@pytest.fixture
def lab(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("lab")) as lab:
        yield lab


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(watcher, "_PATIENCE_SECONDS", 1.0)


def test_watching_changes_no_design_no_count_and_no_other_peers_messages(lab, monkeypatch):
    # With no repeats, every message that the subscriber gets has a cause.
    monkeypatch.setattr("gnuradio.sbfcast.control.wire.server.REPEAT_SECONDS", 1e4)
    service = lab.designer()
    wait_for(lambda: service.hub._message)
    released = lab.socket(zmq.SUB)
    released.connect(lab.endpoints[0])
    released.subscribe(b"")
    first = released.recv()
    _, statuses, _ = lab.watch()
    statuses.until()
    counts = dict(service.counts)
    while released.poll(0):
        assert released.recv() == first
    for _ in range(5):
        with zmq.Context.instance().socket(zmq.SUB) as passing:
            passing.connect(lab.endpoints[0])
            passing.subscribe(TOPIC)
        shown = statuses.until()
    assert shown.status["design_id"] == json.loads(first)["design"]["id"] and not shown.schemes
    assert not released.poll(0) and service.counts == counts == shown.status["counts"]
    service.configure(scheme="open-loop")
    assert released.recv_json()["design"]["scheme"] == "open-loop"


def test_the_status_has_each_users_reported_loss(lab):
    lab.designer(channels=None)
    reports = lab.socket(zmq.PUSH)
    reports.connect(lab.endpoints[1])
    reports.send(report("a", H[0], loss=0.39))
    reports.send(report("b", H[1]))
    shown = lab.watch()[1].until(lambda each: each.status["users"] == ["a", "b"])
    assert shown.status["loss"] == [0.39, None]


def test_only_an_offered_scheme_can_be_chosen_and_no_code_is_loaded(lab, tmp_path):
    def alamouti(H, power_db):
        return H[0].conj()

    (tmp_path / "other.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\nf = print")
    service = lab.designer(alamouti, allow_scheme_change=True)
    client, statuses, _ = lab.watch()
    shown = statuses.until()
    assert shown.chosen == shown.schemes[-1] == "alamouti (yours)"
    client.ask(SchemeRequest(shown.session, f"{tmp_path}/other.py:f"))
    client.ask(SchemeRequest("another", "open-loop"))
    wait_for(lambda: service.counts["refused"] == 2)
    assert not (tmp_path / "ran").exists() and service.counts["designs"] == 1
    for name, law in ("alamouti", "alamouti"), ("alamouti (yours)", "beamforming"):
        client.ask(SchemeRequest(shown.session, name))
        statuses.until(lambda each, both=(name, law): (each.chosen, each.status["law"]) == both)


def test_a_designer_keeps_its_scheme_unless_it_allows_a_change(lab):
    service = lab.designer()
    client, statuses, _ = lab.watch()
    client.ask(SchemeRequest(statuses.until().session, "open-loop"))
    wait_for(lambda: service.counts["refused"])
    assert service.settings.scheme == "auto"
    with pytest.raises(sbfcast.InputError, match="report endpoint"):
        sbfcast.designer(design_endpoint="", report_endpoint="", allow_scheme_change=True)


def test_a_designer_may_come_late_and_restart_with_keys(lab, tmp_path, impatient):
    generate_keys(tmp_path)
    _, statuses, problems = lab.watch(tmp_path)
    assert "no designer or experiment answers" in problems.until()
    service = lab.designer(keys=tmp_path)
    first = statuses.until()
    service.stop()
    lab.designer(keys=tmp_path)
    statuses.until(lambda each: each.session != first.session)


def test_wrong_missing_and_needless_keys_are_named(lab, tmp_path, impatient):
    for name in ("right", "wrong"):
        generate_keys(tmp_path / name)
    service = lab.designer(keys=tmp_path / "right")
    (_, _, wrong), (_, _, missing) = lab.watch(tmp_path / "wrong"), lab.watch()
    wrong.until(lambda text: "refuses the connection; check that it has the same keys" in text)
    missing.until(lambda text: "give --keys" in text)
    service.stop()
    lab.designer()
    lab.watch(tmp_path / "right")[2].until(lambda text: "same keys" in text)


def test_a_designer_that_is_too_old_or_too_new_is_named(lab, impatient):
    other = lab.socket(zmq.XPUB)
    other.bind(lab.endpoints[0])
    _, _, problems = lab.watch()
    problems.until(lambda text: "too old" in text)

    def is_refused():
        other.send(TOPIC + b',"version":2}')
        return not problems.empty() and "same release" in problems.get()

    wait_for(is_refused)


def test_what_json_lacks_becomes_null():
    message = StatusMessage("s", {"loss": np.array([math.nan, math.inf, 1]), "rank": np.int64(2)})
    assert StatusMessage.decode(message.encode()).status == {"loss": [None, None, 1], "rank": 2}


def test_the_golden_messages_still_open():
    data = (ROOT / "tests/golden/status-message-v1.json").read_bytes()
    shown = StatusMessage.decode(data)
    assert data.startswith(TOPIC) and shown.chosen == "auto" and "beamforming" in shown.schemes
    assert shown.status["users"] == ["alice", "bob"] and shown.status["loss"] == [0.39, None]
    request = decode_report((ROOT / "tests/golden/scheme-message-v1.json").read_bytes())
    assert request == SchemeRequest(shown.session, "beamforming")
