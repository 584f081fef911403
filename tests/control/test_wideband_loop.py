# SPDX-License-Identifier: GPL-3.0-or-later
"""The control plane over frequency: averaging, messages, policy, and a mix of waveforms."""

import base64
import json
from contextlib import ExitStack

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import sbfcast
from gnuradio.sbfcast.control.policy.modes import MODES
from gnuradio.sbfcast.control.policy.planner import Planner
from gnuradio.sbfcast.control.service import DesignService
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.control.state.averaging import ChannelAverage
from gnuradio.sbfcast.control.state.group import Group
from gnuradio.sbfcast.control.state.users import UserTable
from gnuradio.sbfcast.control.status import describe
from gnuradio.sbfcast.control.wire import messages
from gnuradio.sbfcast.control.wire.clients import DesignClient
from gnuradio.sbfcast.control.wire.messages import Announcement, MessageError, Report
from gnuradio.sbfcast.wideband.alignment import aligned
from gnuradio.sbfcast.wideband.response import even_grid
from hypothesis import given
from hypothesis import strategies as st

from tests.support.channel_cases import echoing_room
from tests.support.loop_tools import ANY_PORT, Events, report, wait_for
from tests.support.ofdm_air import banded_design
from tests.support.oracle import complex_normal
from tests.support.paths import GOLDEN

SPACING, GRID = 1 / 64, even_grid(52)
OFDM = Settings(waveform="ofdm")


def room(users, antennas, power_db=10.0, seed=0):
    return echoing_room(users, antennas, GRID, seed) * 10 ** (power_db / 20)


def turned(h, phase, delay):
    return h * np.exp(1j * phase - 2j * np.pi * GRID * delay)


def reports(H):
    return [Report(f"u{user}", h, spacing=SPACING) for user, h in enumerate(H)]


def planned(H, **settings):
    planner = Planner()
    planner.review(Group.from_reports(reports(H)), Settings(waveform="ofdm", **settings), 0)
    return planner


@given(st.floats(-4, 4), st.floats(-31, 31), st.integers(1, 8))
def test_any_phase_and_timing_are_taken_out(phase, delay, antennas):
    h = room(1, antennas, 0)
    assert np.abs(aligned(turned(h[0], phase, delay), h) - h).max() < 1e-5


@pytest.mark.filterwarnings("error")
def test_a_silent_sounding_is_harmless():
    average = ChannelAverage()
    for _ in range(2):
        assert not average.update(np.zeros((2, 52)), 0.1)[0].any()


def follow(truth, variance, together):
    """Each average's error, and its claim, over one sounding's. Neighbours may share an error."""
    rng, average, found = np.random.default_rng(1), ChannelAverage(), []
    for h in truth:
        noise = np.sqrt(variance) * complex_normal(rng, len(h), 52 // together).repeat(
            together, axis=1
        )
        mean, claim = average.update(turned(h + noise, *rng.uniform(-4, 4, 2)), variance)
        found.append((np.mean(np.abs(aligned(mean, h[None]) - h) ** 2), claim))
    return *(np.transpose(found) / variance), average.restarts


@pytest.mark.parametrize(
    ("antennas", "variance", "together"), [(1, 0.1, 4), (8, 1, 1), (4, 1e-4, 13)]
)
def test_soundings_average_whatever_their_phase_and_timing(antennas, variance, together):
    errors, claims, restarts = follow([room(1, antennas, 0)[0]] * 200, variance, together)
    assert errors[7] < 0.3
    assert errors[50:].mean() < 0.06
    assert 0.4 < claims[50:].mean() / errors[50:].mean() < 2
    assert restarts == 0


def test_a_chain_that_slips_a_sample_restarts_the_average():
    h = room(1, 4, 0)[0]
    slipped = np.vstack([h[:3], turned(h[3], 0, 1)])
    errors, _, restarts = follow([h] * 30 + [slipped] * 30, 0.01, 4)
    assert restarts == 1
    assert errors[30:].max() < 1.5


def test_the_stored_messages_still_read():
    got = messages.decode_report((GOLDEN / "report-message-v2.json").read_bytes())
    assert np.allclose(got.channel, [[1.5 + 0.25j, 1, -0.5j], [-2j, 0.5 + 0.5j, -1]], atol=1e-4)
    assert (got.user, got.waveform, got.variance, got.sequence) == ("bench-2", "ofdm", 0.01, 17)
    assert got.frequencies.tolist() == [-0.25, 0, 0.25]
    banded = messages.decode_announcement((GOLDEN / "banded-design-message-v1.json").read_bytes())
    assert banded.key == (sbfcast.load_design(GOLDEN / "design-v2.json").id, "64qam", "ctc-2/3")
    assert messages.decode_published((GOLDEN / "design-message-v2.json").read_bytes()) == "ofdm"


@pytest.mark.parametrize(("antennas", "power_db", "most_bytes"), [(8, -90, 2600), (64, 90, 18_200)])
def test_a_report_is_small_and_nearly_exact(antennas, power_db, most_bytes):
    (sent,) = reports(room(1, antennas, power_db))
    data = messages.encode_report(sent)
    error = messages.decode_report(data).channel - sent.channel
    assert len(data) < most_bytes
    assert np.linalg.norm(error) < 1e-4 * np.linalg.norm(sent.channel)
    # So a designer that knows only version 1 has two reasons to refuse it.
    assert json.loads(data)["version"] == 2
    assert "channel" not in json.loads(data)


@pytest.mark.parametrize(("antennas", "rank", "bands"), [(1, 1, 1), (5, 3, 7), (64, 8, 52)])
def test_banded_designs_keep_their_id_across_the_wire_and_fit(antennas, rank, bands):
    sent = Announcement(banded_design("sbf-gaussian", antennas, rank, bands))
    got = messages.decode_announcement(messages.encode_announcement(sent))
    assert got.key == sent.key
    assert np.abs(got.design.covariance - sent.design.covariance).max() < 1e-5


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        *(({"data": data}, "malformed") for data in ("", "AAAA", "not base64!", "é", 5, None)),
        *(({"scale": scale}, "malformed") for scale in (-1, 1e9, "1", None)),
        *(({"spacing": spacing}, "malformed") for spacing in (0, 0.5, None)),
        ({"antennas": 4}, "malformed"),
        ({"antennas": 0}, "wrong_size"),
        ({"data": base64.b64encode(bytes(20_000)).decode()}, "oversized"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_responses_are_refused(change, kind):
    fields = json.loads((GOLDEN / "report-message-v2.json").read_bytes())
    fields["response"] |= change
    with pytest.raises(MessageError) as caught:
        messages.decode_report(json.dumps(fields).encode())
    assert caught.value.kind == kind


@pytest.mark.parametrize(
    ("entries", "frequencies", "malformed"),
    [
        (104, GRID, 0),
        (100, GRID, 1),
        (104, GRID + 0.01, 1),
        (104, GRID[::-1], 1),
        (104, GRID * 2, 1),
    ],
)
def test_the_reporter_takes_only_a_grid_that_it_can_report(entries, frequencies, malformed):
    block = sbfcast.reporter("ipc:///nonexistent/reports")
    sounding = {"channel": np.ones(entries, np.complex64), "variance": 0.1}
    block._take_sounding(pmt.to_pmt(sounding | {"frequencies": frequencies.astype(np.float32)}))
    assert (block.counts()["malformed"], block.counts()["reports"]) == (malformed, 1 - malformed)


def test_users_on_another_grid_are_refused():
    table = UserTable(2, 5, 9, "ofdm")
    table.add(Report("a", np.ones((2, 52)), spacing=SPACING), 0)
    for shape, spacing in (((2, 26), SPACING), ((2, 52), 0.01), ((4, 52), SPACING)):
        with pytest.raises(MessageError) as caught:
            table.add(Report("b", np.ones(shape), spacing=spacing), 0)
        assert caught.value.kind == "wrong_size"


def test_a_user_that_hears_only_a_corner_of_the_band_is_left_out():
    H = room(5, 2)
    H[4, :, 2:] = 0
    H[4] *= 10
    assert np.mean(np.abs(H[4]) ** 2) > 10
    planner = planned(H, bands=4)
    assert planner.left_out == {"u4"}
    assert planner.design.id == sbfcast.make_design(H[:4], power_db=0, bands=4).id


def test_users_that_are_only_hopeless_together():
    H = np.diag([10, 10, 1.1, 1.0])[:, :, None] * turned(1, 0, 3)
    assert planned(H, min_snr_db=-1, bands=2).left_out == {"u3"}


def test_the_mode_follows_the_effective_snr_and_not_the_mean():
    level = np.full((1, 1, 52), 10.0 + 0j)
    notched = level * np.sqrt(np.resize([1.98, 0.02], 52))
    modes = [MODES.index(planned(H, rate_control=True).mode) for H in (level, notched)]
    assert modes[0] == len(MODES) - 1
    assert 0 < modes[1] < modes[0] - 2


def test_the_status_maps_each_users_snr_before_and_after():
    H = room(3, 4)
    planner, heard = planned(H, bands=4, scheme="alamouti"), reports(H)
    status = describe(planner, Group.from_reports(heard), OFDM)
    factors = planner.design.factor.repeat(13, axis=0)
    after = np.sum(np.abs(np.einsum("mns,snr->msr", H, factors)) ** 2, axis=2)
    assert np.allclose(status["snr_map_db"], 10 * np.log10(after), atol=0.06)
    before = np.mean(np.abs(H) ** 2, axis=1)
    assert np.allclose(status["open_loop_map_db"], 10 * np.log10(before), atol=0.06)
    assert status["rate_bits"] == pytest.approx(np.log2(1 + after).mean(axis=1).min())
    assert sum(status["eigenvalues"]) == pytest.approx(1)


@pytest.fixture
def running():
    with ExitStack() as stack:

        def start(part):
            stack.callback(part.stop)
            part.start()
            return part

        yield start


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
def test_reports_of_the_other_waveform_are_counted_and_explained(running, caplog, waveform):
    statuses = Events()
    service = running(
        DesignService(Settings(waveform=waveform), ANY_PORT, ANY_PORT, on_status=statuses.put)
    )
    with zmq.Context() as context, context.socket(zmq.PUSH) as push:
        push.connect(service.report_endpoint)
        push.send(report("flat", [3, 1j]))
        push.send(messages.encode_report(Report("wide", room(1, 2)[0], spacing=SPACING)))
        status = statuses.until(lambda s: s["design_id"] and s["counts"]["wrong_waveform"])
    assert status["users"] == ["wide" if waveform == "ofdm" else "flat"]
    assert service.current.design.waveform == waveform
    assert f"this designer is for {waveform}" in caplog.text


@pytest.mark.parametrize("channels", [None, room(2, 2)], ids=["no design yet", "a design"])
def test_subscribers_learn_the_waveform_and_refuse_the_other(running, caplog, channels):
    service = running(DesignService(OFDM, ANY_PORT, "", channels=channels))
    designs = []
    client = DesignClient(service.design_endpoint, designs.append, waveform="single-carrier")
    wait_for(lambda: client.ask_waveform() == "ofdm")
    running(client)
    wait_for(lambda: "the designer is for ofdm" in caplog.text)
    assert client.counts["wrong_waveform"]
    assert not designs


def test_a_designer_block_designs_for_a_given_response():
    H = room(3, 2, 0)
    block = sbfcast.designer(
        H, waveform="ofdm", spacing=0.02, bands=2, design_endpoint="", report_endpoint=""
    )
    block.stop()
    assert block.design().id == sbfcast.make_design(H, spacing=0.02, bands=2).id
    # A receiver measures the SNR of a subcarrier, and the subcarriers fill 13/16 of the band.
    gains = block.design().mean_gains(H, spacing=0.02) * 16 / 13
    assert np.allclose(block.status()["snr_db"], 10 * np.log10(gains) + 3)
