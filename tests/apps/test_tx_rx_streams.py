# SPDX-License-Identifier: GPL-3.0-or-later
"""`tx` and `rx` as processes, on pipes, UDP and ZMQ."""

import json
import signal
import socket
import subprocess
import sys
from subprocess import PIPE

import pytest

from tests.support.processes import DATA, feed, finish


def test_a_pipeline_carries_nothing_but_the_data(start, tmp_path):
    with open(tmp_path / "sent", "rb") as sent:
        tx = start("tx --antennas 2 --input - --output - --json", stdin=sent)
    rx = start("rx --input - --num-channels 2 --channel 1 --output -", stdin=tx.stdout)
    assert finish(rx)[0] == DATA
    assert json.loads(finish(tx)[1])["antennas"] == 2


def test_gnu_radio_logs_to_standard_error():
    code = "import gnuradio.sbfcast.cli.tx; from gnuradio import gr; gr.logger('a').warn('late')"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=100)
    assert done.stdout == b"" and b"late" in done.stderr


def test_a_reader_that_leaves_ends_the_transmitter(start):
    tx = start("tx --antennas 2 --input /dev/zero --output -")
    tx.stdout.read(1000)
    tx.stdout.close()
    assert tx.wait(100) == 2 and b"Broken pipe" in tx.stderr.read()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_transmitter_leaves_the_old_recording(start, tmp_path, how):
    (tmp_path / "x.sigmf-data").write_bytes(b"precious")
    tx = start("tx --antennas 1 --input - --output x --mod 64qam --fec ctc-3/4", stdin=PIPE)
    feed(tx, bytes(200_000))  # more than the pipe holds, so the flowgraph is running
    tx.send_signal(how)
    assert tx.wait(100) == 130
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sent", "x.sigmf-data"]
    assert (tmp_path / "x.sigmf-data").read_bytes() == b"precious"


def test_an_interrupted_live_receiver_keeps_what_came(start, tmp_path):
    samples, _ = finish(start("tx --antennas 1 --input sent --output -"))
    rx = start("rx --input - --output got", stdin=PIPE)
    feed(rx, samples[: len(samples) // 16 * 8] + bytes(8 << 20))
    rx.send_signal(signal.SIGINT)
    assert rx.wait(100) == 1 and b"end of the file is missing" in rx.stderr.read()
    got = (tmp_path / "got").read_bytes()
    assert len(got) > 8000 and DATA.startswith(got)


def test_samples_cross_zmq(start, tmp_path):
    tx = start(f"tx --antennas 2 --input sent --output ipc://{tmp_path}/s --delay 0.1")
    rx = start(f"rx --input ipc://{tmp_path}/s --num-channels 2 --channel 0 --output -")
    assert finish(rx)[0] == DATA
    finish(tx)


def test_a_receiver_that_missed_the_end_of_the_samples_ends_too(start, tmp_path):
    tx = start(f"tx --antennas 1 --input - --output ipc://{tmp_path}/s --rate 1e8", stdin=PIPE)
    rx = start(f"rx --input ipc://{tmp_path}/s --output -")
    feed(tx, DATA)
    assert rx.stdout.read(1000)
    rx.send_signal(signal.SIGSTOP)
    feed(tx, 30 * DATA)  # more samples than the queues hold, so the end marker is dropped
    finish(tx)
    rx.send_signal(signal.SIGCONT)
    assert "the transmitter has gone" in finish(rx, status=1)[1]


def test_a_pipe_is_recorded_as_it_came(start, tmp_path):
    samples, _ = finish(start("tx --antennas 1 --input sent --output -"))
    rx = start("rx --input - --output - --rate 1e6 --record kept.sigmf-meta", stdin=PIPE)
    assert rx.communicate(samples, timeout=100)[0] == DATA
    assert (tmp_path / "kept.sigmf-data").read_bytes()[: len(samples)] == samples


def test_a_receiver_that_hears_nothing_gives_up(start, tmp_path):
    rx = start(f"rx --input ipc://{tmp_path}/s --output got --timeout 0.1")
    assert "no frame was found" in finish(rx, status=1)[1]


def test_datagrams_cross_whole(start):
    with socket.socket(type=socket.SOCK_DGRAM) as app:
        with socket.socket(type=socket.SOCK_DGRAM) as other:
            for each in (app, other):
                each.bind(("127.0.0.1", 0))
            address = other.getsockname()
            listen = f"tx --antennas 1 --input udp://127.0.0.1:{address[1]} --output -"
            assert "in use" in finish(start(listen), status=2)[1]
        tx = start(f"{listen} --json")
        rx = start(f"rx --input - --output udp://:{app.getsockname()[1]}", stdin=tx.stdout)
        assert b"listening" in tx.stderr.readline()
        app.settimeout(100)
        app.sendto(bytes(2049), address)
        datagrams = [DATA[:size] for size in (1, 1316, 2048, 188)]
        for datagram in datagrams:
            app.sendto(datagram, address)
        received = [app.recv(4096) for _ in datagrams[:-1]]
        tx.send_signal(signal.SIGINT)
        assert [*received, app.recv(4096)] == datagrams
    finish(rx)
    assert "1 packet(s) were dropped" in finish(tx, status=1)[1]
