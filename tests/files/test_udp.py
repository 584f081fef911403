# SPDX-License-Identifier: GPL-3.0-or-later
"""The UDP blocks and the commands' UDP ends. Routes and groups need a network namespace."""

import json
import select
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from gnuradio import gr, sbfcast
from gnuradio.sbfcast.cli.main import main

from tests.support.paths import ROOT
from tests.support.processes import free_port, player
from tests.support.virtual_radio import ISOLATED

KEY_FRAME = [number.to_bytes(4, "big") * 329 for number in range(400)]


def wait_for(condition):
    end = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < end
        select.select([], [], [], 0.01)


@contextmanager
def relay(source, sink):
    top = gr.top_block()
    top.msg_connect(source, "pdus", sink, "pdus")
    top.start()
    try:
        yield
    finally:
        top.stop()
        top.wait()
        source.close()


def isolated(function):
    """Call a function of this file in a network namespace that has only loopback."""
    if subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("no network namespaces here")
    code = f"from tests.files.test_udp import *; {function.__name__}()"
    done = subprocess.run(
        [*ISOLATED, sys.executable, "-c", code], cwd=ROOT, capture_output=True, timeout=100
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stderr.decode()


def ip(line):
    subprocess.run(["ip", *line.split()], check=True)


@pytest.mark.parametrize("address", ["udp://127.0.0.1", "rtp://localhost", "udp://[::1]"])
def test_datagrams_cross_with_each_kind_of_address(address):
    host = "::1" if "[" in address else "127.0.0.1"
    try:
        port = free_port(host)
    except OSError:
        pytest.skip("no IPv6 here")
    with player(host) as app:
        sink = sbfcast.udp_sink(f"{address}:{app.getsockname()[1]}")
        with relay(sbfcast.udp_source(f"{address}:{port}?pkt_size=1316"), sink):
            for datagram in (b"", b"one", bytes(60_000)):
                app.sendto(datagram, (host, port))
                assert app.recv(1 << 16) == datagram


def test_every_datagram_of_a_burst_is_taken_or_counted():
    """Nothing reads the socket until the burst is over, and it is larger than any buffer."""
    port, count = free_port(), 40 * len(KEY_FRAME)
    source = sbfcast.udp_source(f"udp://:{port}")
    with player() as app:
        for datagram in 40 * KEY_FRAME:
            app.sendto(datagram, ("127.0.0.1", port))
        with relay(source, sbfcast.udp_sink(f"udp://:{app.getsockname()[1]}")):
            wait_for(lambda: sum(source.counts().values()) == count)
    with open("/proc/sys/net/core/rmem_max") as limit:
        has_room = int(limit.read()) >= 1 << 20
    assert source.counts()["overflowed"] > 0
    assert source.counts()["datagrams"] > (len(KEY_FRAME) if has_room else 100)


def test_a_stranger_cannot_take_the_stream():
    with player() as app, player() as stranger:
        port = free_port()
        sink = sbfcast.udp_sink(f"udp://:{app.getsockname()[1]}")
        with relay(sbfcast.udp_source(f"udp://:{port}"), sink):
            for datagram in KEY_FRAME[:3]:
                app.sendto(datagram, ("127.0.0.1", port))
                heard, sender = app.recvfrom(2048)
                assert heard == datagram
                stranger.sendto(b"to me", sender)
        assert not select.select([stranger], [], [], 0)[0]


def cross_groups():
    ip("link set lo multicast on")
    with pytest.raises(sbfcast.InputError, match="localaddr"):
        sbfcast.udp_source("udp://239.7.7.7:7000")
    with pytest.raises(sbfcast.InputError, match="an address of this host"):
        sbfcast.udp_source("udp://192.0.2.2:7000")
    group = "udp://@239.7.7.7:7000?localaddr=127.0.0.1&ttl=2"
    with player("0.0.0.0") as app:
        sink = sbfcast.udp_sink(f"udp://127.255.255.255:{app.getsockname()[1]}")
        with relay(sbfcast.udp_source(group), sink):
            sbfcast.udp_sink(group).send([b"to all"])
            assert app.recv(100) == b"to all"


def test_a_group_is_joined_and_a_broadcast_goes_out():
    isolated(cross_groups)


def lose_the_route():
    with player("0.0.0.0") as app:
        sink = sbfcast.udp_sink(f"udp://192.0.2.1:{app.getsockname()[1]}")
        with relay(sbfcast.udp_source("udp://:7000"), sink):
            for sent, change in enumerate(("add", "del", "add"), 1):
                ip(f"addr {change} 192.0.2.1/32 dev lo")
                app.sendto(bytes([sent]), ("127.0.0.1", 7000))
                wait_for(lambda sent=sent: sum(sink.counts().values()) == sent)
        assert [app.recv(9), app.recv(9)] == [b"\1", b"\3"]
    assert sink.counts() == {"datagrams": 2, "unsent": 1}


def test_output_resumes_when_its_route_comes_back():
    assert "unreachable; still trying" in isolated(lose_the_route)


def test_rx_counts_what_it_could_not_send_on(tmp_path, cli):
    (tmp_path / "sent").write_bytes(bytes(500))
    cli("tx", "--antennas", 1, "--input", "sent", "-o", "air.cf32", cwd=tmp_path)
    if subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("no network namespaces here")
    line = "-m gnuradio.sbfcast rx --input air.cf32 -o udp://192.0.2.1:7000 --json"
    command = [*ISOLATED, sys.executable, *line.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=100)
    assert done.returncode == 1 and json.loads(done.stdout)["unsent"] == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tx --antennas 1 -o x --input srt://localhost:7000", "srt:// cannot carry the data"),
        ("rx --input - -o rtsp://localhost/live", "rtsp:// cannot carry the data"),
        ("rx --input - -o udp://::1:7000", "[HOST] in IPv6"),
        ("rx --input - -o udp://[::]:7000", "name a host"),
    ],
)
def test_a_bad_address_is_refused_for_its_true_reason(line, message, capsys):
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err


@contextmanager
def stalled_transmitter(*options):
    """`tx` with a queue, since nothing reads its samples yet, after one Ctrl-C."""
    port, pipe = free_port(), subprocess.PIPE
    line = f"tx --antennas 1 --mod 64qam --fec ctc-3/4 --input udp://:{port} -o - --json"
    command = [sys.executable, "-m", "gnuradio.sbfcast", *line.split(), *options]
    with subprocess.Popen(command, stdout=pipe, stderr=pipe) as tx, player() as app:
        try:
            while b"listening" not in tx.stderr.readline():
                assert tx.poll() is None
            for datagram in KEY_FRAME[:80]:
                app.sendto(datagram, ("127.0.0.1", port))
            tx.send_signal(signal.SIGINT)
            assert b"Ctrl-C again" in tx.stderr.readline()
            yield tx
        finally:
            tx.kill()


@pytest.mark.parametrize("options", [(), ("--repair", "0.2")], ids=["plain", "repair"])
def test_ctrl_c_sends_the_queue_however_long_it_takes(options, cli, tmp_path):
    with stalled_transmitter(*options) as tx:
        with pytest.raises(subprocess.TimeoutExpired):
            tx.wait(1.5)
        # Plain datagrams flag no last packet, which `rx` expects when it writes a file.
        cli("rx", "--input", "-", "-o", tmp_path / "got", stdin=tx.stdout, status=int(not options))
        assert tx.wait(60) == 0
    assert (tmp_path / "got").read_bytes() == b"".join(KEY_FRAME[:80])


def test_a_second_ctrl_c_gives_the_queue_up():
    with stalled_transmitter() as tx:
        tx.send_signal(signal.SIGINT)
        assert tx.wait(60) == 1 and b"were given up" in tx.stderr.read()
