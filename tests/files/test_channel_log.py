# SPDX-License-Identifier: GPL-3.0-or-later
"""`designer --save-channels`, and reading its file back."""

import os
import time

import numpy as np
import pytest
import zmq
from gnuradio.sbfcast import InputError, load_channels
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.control.service import DesignService
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.files.channel_log import ChannelLog

from tests.support.loop_tools import ANY_PORT, channels, report, wait_for
from tests.support.paths import GOLDEN

STORED = GOLDEN / "channel-log-v1.npy"


def save(path, *rows):
    log = ChannelLog(path)
    saved = [log.add(1.0, user, np.array(h, complex), 0.0, None) for user, h in rows]
    log.close()
    return saved


def test_version_1_still_reads_as_the_last_report_of_each_user_in_the_last_run():
    h = np.array([[1.5 + 0.25j, 1, -0.5j], [-2j, 0.5 + 0.5j, -1]]) * np.sqrt(13 / 16)
    assert np.allclose(load_channels(STORED, wideband=True), [2 * h, 1j * h])
    records = np.load(STORED)
    assert records["user"].tolist() == ["gone", "bob", "alice", "bob"]
    assert (records["time"] - 1.7e9).tolist() == [1, 3, 3.5, 4]


@pytest.mark.parametrize(
    "command",
    [["design", "--waveform", "ofdm"], ["rates", "--subcarrier", "1", "--channels"]],
)
def test_the_commands_read_it(command):
    assert main([*command, str(STORED)]) == 0


@pytest.mark.parametrize("name", ["room.npy", "room.npz", "room.mat", "room"])
def test_a_running_designers_file_is_whole(tmp_path, name):
    H, began = channels(3, 4), time.time()
    service = DesignService(Settings(), "", ANY_PORT, save_channels=tmp_path / name)
    service.start()
    try:
        with zmq.Context() as context, context.socket(zmq.PUSH) as push:
            push.connect(service.report_endpoint)
            for user, h in zip("cabbc", [H[0], H[0], [1, 1], H[1], H[2]], strict=True):
                push.send(report(user, h))
            wait_for(lambda: service.counts["saved"] == 4)
        assert np.allclose(load_channels(tmp_path / name), H)
        times = np.load(tmp_path / name)["time"]
        assert began <= times[0] <= times[-1] <= time.time()
        with pytest.raises(InputError, match="another designer"):
            ChannelLog(tmp_path / name)
    finally:
        service.stop()


def test_a_later_run_goes_on_after_a_torn_record(tmp_path):
    save(tmp_path / "log.npy", ("a", [1, 2]))
    with open(tmp_path / "log.npy", "ab") as file:
        file.write(b"half a record")
    save(tmp_path / "log.npy", ("b", [3, 4j]))
    assert np.load(tmp_path / "log.npy")["channel"].tolist() == [[1, 2], [3, 4j]]


def test_another_size_goes_to_another_file(tmp_path):
    save(tmp_path / "log.npy", ("a", [1, 2]), ("a", [1, 2, 3j]))
    assert load_channels(tmp_path / "log.npy").tolist() == [[1, 2]]
    assert load_channels(tmp_path / "log-2.npy").tolist() == [[1, 2, 3j]]


def test_no_other_file_is_written_over_and_no_empty_one_is_left(tmp_path):
    np.save(tmp_path / "H.npy", np.eye(2))
    (tmp_path / "notes").write_text("mine")
    for name in ("H.npy", "notes", "absent/log.npy", "."):
        with pytest.raises(InputError, match="cannot save channels"):
            ChannelLog(tmp_path / name)
    save(tmp_path / "log.npy")
    assert sorted(os.listdir(tmp_path)) == ["H.npy", "notes"]
    assert np.load(tmp_path / "H.npy").trace() == 2


def test_a_full_disk_is_told_once_and_stops_nothing(tmp_path, monkeypatch, caplog):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "pwrite", full)
    assert save(tmp_path / "log.npy", ("a", [1]), ("a", [2])) == [False, False]
    assert caplog.text.count("No space left") == 1


def test_a_file_that_is_cut_short_says_so(tmp_path):
    (tmp_path / "log.npy").write_bytes(STORED.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        load_channels(tmp_path / "log.npy", wideband=True)
