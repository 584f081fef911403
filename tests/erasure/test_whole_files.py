# SPDX-License-Identifier: GPL-3.0-or-later
"""`rx` calls a reception complete only if it has written all that was sent, and nothing else."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio.sbfcast.cli.main import main

from tests.support.air import FRAME_BYTES, payload


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main([*line.split(), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def send(run):
    def send(name, data, options=""):
        if data is not None:
            Path(name).write_bytes(data)
        run(f"tx --antennas 1 --input {name} -o air.cf32 {options}")
        return np.fromfile("air.cf32", np.complex64)

    return send


def record(*parts):
    np.concatenate(parts).tofile("air.cf32")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_parts_of_two_files_are_not_one_file(run, send, caplog):
    a, b = (send(name, payload(5 * FRAME_BYTES, ord(name))) for name in "ab")
    cut = 2 * (len(send("c", bytes(2 * FRAME_BYTES - 9))) - len(send("c", bytes(FRAME_BYTES - 9))))
    record(a[:cut], b[cut:])
    counts = run("rx --input air.cf32 -o got", status=1)
    assert (counts["lost"], counts["checks_failed"], counts["complete"]) == (0, 1, False)
    assert "not the file that was sent" in caplog.text
    record(b)
    assert run("rx --input air.cf32 -o got")["checks_passed"] == 1


@pytest.mark.parametrize("options", ["", "--repair 0"])
def test_a_loss_that_cannot_be_counted_is_not_0(run, send, options):
    samples = send("a", payload(8 * FRAME_BYTES - 9), options)
    tenth = len(samples) // 10

    def lost(*parts, status=1):
        record(*parts)
        counts = run("rx --input air.cf32 -o got", status)
        return counts["lost"], counts["lost_is_exact"]

    assert lost(samples, status=0) == (0, True)
    assert lost(0 * samples[:tenth]) == lost(samples[: 5 * tenth]) == (None, False)
    least, is_exact = lost(samples[2 * tenth : 6 * tenth])
    assert least > 0 and not is_exact


@pytest.mark.parametrize("same", [False, True], ids=["different", "equal"])
def test_no_file_replaces_another_of_its_transmission(run, send, same):
    Path("odd").mkdir()
    names = [b"a\1", b"a\2", b"a_", b"a_.1"]
    for name in names:
        Path("odd", os.fsdecode(name)).write_bytes(b"x" if same else name)
    send("odd", None, "--repair 0")
    for _ in range(2):
        run("rx --input air.cf32 --output-dir out --overwrite")
        assert sorted(contents("out").values()) == sorted(contents("odd").values())


def test_a_recording_gives_all_its_files_or_names_what_it_left(run, send, caplog):
    files = [("a", payload(3000)), ("b", payload(70, 1)), ("a", payload(900, 2))]
    parts = [send(name, data, "--repair 0.1") for name, data in files]
    record(parts[0], np.zeros(2_000_000, np.complex64), *parts[1:])
    assert run("rx --input air.cf32 --output-dir out --overwrite")["files"] == 3
    assert contents("out") == {"a": files[0][1], "b": files[1][1], "a.1": files[2][1]}

    assert run("rx --input air.cf32 -o got", status=1)["left_out"] == ["b", "a"]
    assert Path("got").read_bytes() == files[0][1] and "left out: b, a" in caplog.text

    record(parts[1], parts[0][: len(parts[0]) // 2])
    run("rx --input air.cf32 --output-dir half", status=1)
    assert contents("half") == {"b": files[1][1]} and "only in part" in caplog.text


def test_a_whole_file_does_not_vouch_for_plain_data_beside_it(run, send, caplog):
    coded, plain = send("a", payload(500), "--repair 0"), send("b", payload(4 * FRAME_BYTES))
    record(coded, plain)
    run("rx --input air.cf32 --output-dir whole")
    record(coded, plain[len(plain) // 3 :])
    run("rx --input air.cf32 --output-dir part", status=1)
    assert "may have gaps" in caplog.text


def test_a_pipe_gives_all_its_files(send, cli):
    record(*(send(name, payload(2000, ord(name)), "--repair 0") for name in "ab"))
    with subprocess.Popen(["cat", "air.cf32"], stdout=subprocess.PIPE) as cat:
        cli("rx", "--input", "-", "--output-dir", "out", stdin=cat.stdout)
    assert contents("out") == {name: Path(name).read_bytes() for name in "ab"}


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["stopped", "killed"])
def test_a_receiver_outlasts_a_restart_of_the_carousel(tmp_path, how):
    (tmp_path / "sent").write_bytes(payload(200_000))
    started = []

    def start(line):
        command = [sys.executable, "-m", "gnuradio.sbfcast", *line.split()]
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE))
        return started[-1]

    def wait_for(text):
        assert any(text in line for line in rx.stderr)

    carousel = "tx --antennas 1 --input sent --repair endless -o ipc://air"
    try:
        rx, tx = start("rx --input ipc://air -o got --timeout 60"), start(f"{carousel} --rate 2e5")
        wait_for(b"% of the file")
        tx.send_signal(how)
        wait_for(b"waiting for it to start again")
        tx.wait(60)
        start(f"{carousel} --mod 64qam --fec ctc-3/4")
        assert rx.wait(60) == 0
    finally:
        for process in started:
            process.kill()
            process.wait()
    assert (tmp_path / "got").read_bytes() == (tmp_path / "sent").read_bytes()
