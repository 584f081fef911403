# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter's report of its level, and a mode that settles with it or without."""

import json
from itertools import pairwise

import numpy as np
import pytest
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.control.policy.planner import Planner
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.control.state.averaging import ChannelAverage
from gnuradio.sbfcast.control.state.observer import Observer
from gnuradio.sbfcast.control.wire.messages import MessageError, Report, decode_report
from gnuradio.sbfcast.control.wire.transmitter_report import TransmitterReport
from gnuradio.sbfcast.schemes import BITS_PER_SYMBOL, CODES

from tests.support.loop_tools import ANY_PORT, channels, wait_for
from tests.support.oracle import complex_normal
from tests.support.paths import GOLDEN

STORED = (GOLDEN / "transmitter-message-v1.json").read_bytes()


def levels_of(sender):
    levels = {}
    for modulation in BITS_PER_SYMBOL:
        sender.set_modulation(modulation)
        levels[modulation] = sender.counts()["level"]
    return levels


@pytest.mark.parametrize("make", [sbfcast.transmitter, sbfcast.ofdm_transmitter])
def test_the_transmitters_levels_reach_the_designers_status(make):
    design, top = sbfcast.make_design(channels(1, 2), "alamouti"), gr.top_block()
    designer = sbfcast.designer(design_endpoint="", report_endpoint=ANY_PORT)
    sender = make(2, design, mode="continuous", sounding_interval=1)
    top.msg_connect(
        sender, "level", sbfcast.reporter(designer.endpoints()[1], sample_rate=1e6), "level"
    )
    top.connect((sender, 0), blocks.throttle(8, 1e6), blocks.null_sink(8))
    top.connect((sender, 1), blocks.null_sink(8))
    top.start()
    try:
        wait_for(lambda: designer.status()["transmitter"])
    finally:
        top.stop()
        top.wait()
        designer.stop()
    told = designer.status()["transmitter"]
    assert (
        told["levels"] == levels_of(sender) and told["levels"]["64qam"] < told["amplitude"] == 0.5
    )
    assert (told["design_id"], told["scheme"]) == (design.id, "alamouti")
    assert (told["codes"], told["sample_rate"]) == (list(CODES), 1e6)
    assert not designer.status()["users"]


def test_the_stored_message_still_reads():
    told = decode_report(STORED)
    assert (told.design_id, told.sample_rate, told.offered_bit_rate) == (305419896, 1e6, 250_000)
    assert told.backoff_db("qpsk") == 0 and told.backoff_db("64qam") == pytest.approx(
        -1.94, abs=0.01
    )


@pytest.mark.parametrize(
    "change",
    [
        {"levels": {"qpsk": 0.6}},
        {"levels": [1]},
        {"codes": [3]},
        {"amplitude": None},
        {"sample_rate": -1},
    ],
    ids=str,
)
def test_a_bad_report_of_the_transmitter_is_refused(change):
    with pytest.raises(MessageError):
        decode_report(json.dumps(json.loads(STORED) | change).encode())


def test_only_modes_that_the_transmitter_has_are_chosen():
    observer, planner, reports = Observer(), Planner(), [Report("a", np.array([100, 100j]))]
    observer.transmitter.note(
        TransmitterReport(0, "open-loop", 1, {"qpsk": 1, "new": 1}, ["ctc-1/2"])
    )
    planner.review(observer.observe(reports, reports), Settings(rate_control=True), 0)
    assert planner.mode[:2] == ("qpsk", "ctc-1/2")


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


def modes_in_a_still_room(H, reports_level):
    """The levels are the real transmitter's, and soundings go at the level of the data."""
    rng, observer, planner = np.random.default_rng(0), Observer(), Planner()
    sender, modes = sbfcast.transmitter(H.shape[1]), []
    air, scheme = {"design_id": 0, "modulation": "qpsk"}, "open-loop"
    for now in range(14):
        levels = levels_of(sender)
        if reports_level:
            observer.transmitter.note(
                TransmitterReport(air["design_id"], scheme, 0.5, levels, CODES)
            )
        heard = H * levels[air["modulation"]] / 0.5 + 0.02 * complex_normal(rng, *H.shape)
        reports = [Report(f"u{k}", h, 4e-4, time=10**5 * now, **air) for k, h in enumerate(heard)]
        planner.review(observer.observe(reports, reports), Settings(rate_control=True), now / 5)
        design, mode = planner.design, planner.mode
        observer.publish(design, mode.modulation)
        sender.set_design(design)
        air, scheme = {"design_id": design.id, "modulation": mode.modulation}, design.scheme
        modes.append(mode)
        assert not planner.is_moving
    return modes


@pytest.mark.parametrize(("reports_level", "most_changes"), [(True, 1), (False, 4)])
def test_the_mode_settles_though_the_level_follows_the_modulation(reports_level, most_changes):
    settled = set()
    for power_db in np.arange(12, 30, 0.4):
        modes = modes_in_a_still_room(channels(4, 2, power_db), reports_level)
        assert len(set(modes[6:])) == 1, power_db
        assert sum(a != b for a, b in pairwise(modes)) <= most_changes, power_db
        settled.add(modes[-1].modulation)
    assert {"qpsk", "16qam", "64qam"} <= settled
