# SPDX-License-Identifier: GPL-3.0-or-later
"""`channel` through time: between ZMQ sockets, with timed events, and replaying a channel log."""

import json
import signal

import numpy as np
import pytest
import zmq
from gnuradio.sbfcast import InputError
from gnuradio.sbfcast.apps.channel_file import ChannelFile
from gnuradio.sbfcast.apps.room import RoomSettings, run_room
from gnuradio.sbfcast.apps.tx.run import run_tx
from gnuradio.sbfcast.apps.tx.settings import TxSettings
from gnuradio.sbfcast.blocks.simulation.timeline import Replay
from gnuradio.sbfcast.files.channel_log import ChannelLog, last_run
from gnuradio.sbfcast.radio import sample_socket
from gnuradio.sbfcast.wideband import OCCUPIED
from gnuradio.sbfcast.wideband.response import even_grid

from tests.support.channel_cases import echoing_room, rayleigh
from tests.support.processes import DATA, finish

RATE = 100_000


@pytest.fixture
def heard(tmp_path):
    """What each user hears of a constant on the first of two antennas, with no noise."""
    np.save(tmp_path / "h.npy", [[1, 1], [2, 1j]])
    np.tile(np.complex64([1, 0]), RATE).tofile(tmp_path / "x.cf32")

    def run(file="h.npy", **options):
        ends = {"input": str(tmp_path / "x.cf32"), "output": str(tmp_path / "y{user}.cf32")}
        quiet = {"power_db": 0, "reference": 1, "impairments": {"noise": 0}}
        file = ChannelFile(str(tmp_path / file))
        run_room(
            RoomSettings(channel_file=file, num_channels=2, rate=RATE, **ends, **quiet, **options)
        )
        return [np.fromfile(tmp_path / f"y{user}.cf32", np.complex64)[:RATE] for user in (0, 1)]

    return run


def test_a_wall_comes_and_goes_on_the_stated_sample_for_its_user_alone(heard):
    other, walled = heard(events=["0.7:1:wall=0", "0.12345:1:wall=20"])
    assert np.allclose(other, 1)
    assert np.allclose(walled, np.repeat([2, 0.2, 2], [12_345, 70_000 - 12_345, 30_000]))


def test_a_user_starts_and_stops_walking_with_no_jump(heard):
    walker, other = heard(events=["0.2:0:walk=20", "0.8:all:walk=0"])
    assert np.allclose(other, 2) and np.allclose(walker[:20_000], 1)
    assert np.allclose(walker[80_000:], walker[-1]) and np.abs(np.diff(walker)).max() < 0.01
    # Under Clarke's model the RMS Doppler shift is the largest over the root of 2.
    walk = walker[20_000:80_000]
    rms_hz = np.linalg.norm(np.diff(walk)) / np.linalg.norm(walk) * RATE / (2 * np.pi)
    assert rms_hz == pytest.approx(20 / np.sqrt(2), rel=0.25)


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ("soon", "SECONDS:USER"),
        ("1:2:wall=3", "the user"),
        ("1:0:run=3", "the action"),
        ("nan:0:wall=3", "the time"),
        ("1:0:walk=9000", "Doppler"),
    ],
)
def test_a_bad_event_is_refused_before_anything_is_written(heard, tmp_path, event, cause):
    with pytest.raises(InputError, match=cause):
        heard(events=[event])
    assert not list(tmp_path.glob("y*"))


def test_a_replay_follows_the_last_run_and_not_the_phases_of_its_reports(heard, tmp_path):
    for reports in (
        [(5.0, "gone", [9, 9])],
        [(100.0, "b", [3, 1]), (100.2, "a", [1, 0]), (100.6, "a", [2j, 0]), (100.8, "b", [-1, -1])],
    ):
        log = ChannelLog(tmp_path / "log.npy")
        for time, user, h in reports:
            log.add(time, user, np.array(h), 0.0, None)
        log.close()
    a, b = heard("log.npy", replay=True)
    seconds = np.arange(RATE) / RATE
    assert np.abs(a - np.interp(seconds, [0.2, 0.6], [1, 2])).max() < 0.01
    assert np.abs(b - np.interp(seconds, [0, 0.8], [3, 1])).max() < 0.01
    with pytest.raises(InputError, match="no log of channels"):
        heard(replay=True)


def test_a_wideband_replay_takes_out_each_reports_timing(tmp_path):
    grid = even_grid(52)
    h, log = echoing_room(1, 4, grid)[0], ChannelLog(tmp_path / "log.npy")
    for time, gain, delay in [(0, 1, 0), (1, -2j, 1.7)]:
        report = gain * h * np.exp(-2j * np.pi * grid * delay) / np.sqrt(OCCUPIED)
        log.add(time, "a", report, 0.0, OCCUPIED / 52)
    log.close()
    halfway = Replay(last_run(tmp_path / "log.npy")).at(0.5).response(grid).values[0]
    assert np.linalg.norm(halfway - 1.5 * h) < 0.03 * np.linalg.norm(h)


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm --delay-spread 1"])
def test_a_file_crosses_a_live_room_to_two_receivers(start, tmp_path, waveform):
    np.save(tmp_path / "h.npy", rayleigh(2, 3))
    chosen = f"--waveform {waveform.split()[0]}"
    receivers = [start(f"rx {chosen} --input ipc://user{m} --output got{m}") for m in (0, 1)]
    ends = "--input ipc://air --output ipc://user{user}"
    room = start(
        f"channel h.npy {ends} --power-db 12 --impairments lab --waveform {waveform} --json"
    )
    finish(start(f"tx {chosen} --antennas 3 --input sent --output ipc://air --delay 1"))
    result = json.loads(finish(room)[0])
    assert result["reference"] == 0.5 and 0 < result["pace"] < 1.2
    for m, receiver in enumerate(receivers):
        finish(receiver)
        assert (tmp_path / f"got{m}").read_bytes() == DATA


def test_a_transmitter_of_another_size_is_told_and_ctrl_c_keeps_the_recording(start, tmp_path):
    np.save(tmp_path / "h.npy", rayleigh(2, 3))
    tx = start("tx --antennas 2 --input /dev/zero --output ipc://air")
    room = start("channel h.npy --input ipc://air --output heard.cf32")
    assert "is for 3 antenna(s), and this stream has 2" in finish(tx, 2)[1]
    room.send_signal(signal.SIGINT)
    finish(room)
    assert (tmp_path / "heard.cf32").exists()


def test_a_transmitter_counts_what_a_stopped_room_did_not_take(tmp_path, monkeypatch):
    monkeypatch.setattr(sample_socket, "_PATIENCE_SECONDS", 0.1)
    endpoint, sent = f"ipc://{tmp_path}/air", tmp_path / "sent"
    sent.write_bytes(DATA * 10)
    with zmq.Context() as context, context.socket(zmq.SUB) as room:
        room.rcvhwm = 1
        for topic in (b"", b"sbfcast room, antennas: 1"):
            room.subscribe(topic)
        room.connect(endpoint)
        result = run_tx(TxSettings(inputs=[str(sent)], antennas=1, output=endpoint, rate=1e8))
    assert 0 < result.counts["unsent_samples"] < result.counts["samples"]
    assert not result.complete and "stopped reading" in result.warnings[0]


def test_a_room_waits_for_a_slow_receiver_but_not_for_a_stopped_one(tmp_path, monkeypatch):
    monkeypatch.setattr(sample_socket, "_PATIENCE_SECONDS", 0.3)
    endpoint, rows = f"ipc://{tmp_path}/air", np.ones((1 << 16, 1))
    with zmq.Context() as context, context.socket(zmq.SUB) as receiver:
        receiver.rcvhwm, receiver.rcvtimeo = 1, 60_000
        receiver.subscribe(b"")
        with sample_socket.publish_samples(endpoint, 1, np.inf, is_patient=True) as publisher:
            receiver.connect(endpoint)
            sample_socket.await_receivers([publisher])
            for _ in range(40):
                publisher.write(rows)
            assert 0 < publisher.dropped < publisher.samples
            # Whatever was not counted as dropped arrives.
            for _ in range((publisher.samples - publisher.dropped) // len(rows)):
                assert len(receiver.recv()) == 8 * len(rows)
        assert receiver.recv() == b""
