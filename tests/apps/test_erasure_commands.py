# SPDX-License-Identifier: GPL-3.0-or-later
"""`--repair` as users meet it: `tx`, `rx` and `demo`, through the real modem."""

import json
import os
import shutil
import signal
import socket
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
import zmq
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.control.service import DesignService
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.erasure.bundle import Bundle
from gnuradio.sbfcast.erasure.carousel import Carousel

from tests.support.loop_tools import ANY_PORT, TIMEOUT, Events, report
from tests.support.processes import DATA, feed, finish

TX = "tx --antennas 1 --output air.cf32 --input"
RX = "rx --input air.cf32"


@pytest.fixture
def run(tmp_path, monkeypatch, capfd, caplog):
    """A command in this process. Gives its JSON, and what it said under "said"."""
    monkeypatch.chdir(tmp_path)
    Path("sent").write_bytes(DATA)

    def command(line, status=0):
        caplog.clear()
        assert main([*line.split(), "--json"]) == status, caplog.text
        out, err = capfd.readouterr()
        return json.loads(out or "{}") | {"said": caplog.text + err}

    return command


def silence(*spans):
    """Each span is a start and an end, as shares of the recording."""
    samples = np.memmap("air.cf32", np.complex64, "r+")
    for first, last in spans:
        samples[int(first * len(samples)) : int(last * len(samples))] = 0
    samples.flush()


@pytest.mark.parametrize("size", [0, 1, len(DATA)])
def test_a_late_receiver_needs_no_flag(run, size):
    Path("sent").write_bytes(DATA[:size])
    run(f"{TX} sent --repair {1 if size > 1 else 20}")
    silence((0, 0.25), (0.5, 0.6))
    result = run(f"{RX} --output got")
    assert Path("got").read_bytes() == DATA[:size]
    assert result["complete"] and result["lost"] and result["bytes"] == size


def test_a_shortfall_is_counted_and_leaves_the_older_output(run):
    sent = run(f"{TX} sent --repair 0.1")
    silence((0.2, 0.6))
    Path("got").write_bytes(b"older")
    for output in ("--output got", "--output-dir folder"):
        result = run(f"{RX} {output}", status=1)
        assert result["needed"] == sent["source_packets"] - result["packets"] > 0
        assert f"needed {result['needed']} more packet(s)" in result["said"]
    assert Path("got").read_bytes() == b"older" and not list(Path("folder").iterdir())


def test_a_plain_loss_suggests_the_flag(run):
    run(f"{TX} sent")
    silence((0.4, 0.6))
    assert "--repair" in run(f"{RX} --output got", status=1)["said"]


def test_plain_data_that_looks_like_repair_packets_stays_plain(run):
    carousel = Carousel(Bundle.of_blocks("inner", [b"inside"]), 3, packet_bytes=230)
    lookalike = b"".join(batch.tobytes() for batch in carousel)
    assert len(lookalike) == 4 * 230
    Path("sent").write_bytes(lookalike)
    run(f"{TX} sent")
    assert "repair" not in run(f"{RX} --output got")
    assert Path("got").read_bytes() == lookalike
    run(f"{RX} --output-dir out")
    assert Path("out/unnamed").read_bytes() == lookalike


@pytest.mark.parametrize("mode", ["", "--mod 16qam --fec ctc-3/4"])
def test_coding_and_headers_cost_under_8_percent_of_the_air(run, mode):
    Path("sent").write_bytes(DATA * 5)
    plain, coded = (run(f"{TX} sent {mode} {flag}")["samples"] for flag in ("", "--repair 0"))
    assert plain < coded < 1.08 * plain


def test_several_inputs_go_into_a_folder_and_overwrite_only_if_asked(run):
    Path("album/sub").mkdir(parents=True)
    Path("album/sub/a").write_bytes(b"a")
    run(f"{TX} sent album --repair 0")
    assert "--output-dir" in run(f"{RX} --output got", status=2)["said"]
    assert not Path("got").exists()
    Path("out").mkdir()
    Path("out/sent").write_bytes(b"mine")
    written = run(f"{RX} --output-dir out")["written"]
    assert [file["path"] for file in written] == ["sent.1", "album/sub/a"]
    assert (Path("out/sent").read_bytes(), Path("out/sent.1").read_bytes()) == (b"mine", DATA)
    run(f"{RX} --output-dir out --overwrite")
    assert Path("out/sent").read_bytes() == DATA


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{TX} sent sent", "add --repair"),
        (f"{TX} .", "add --repair"),
        (f"{TX} sent sent --repair 1", "two inputs"),
        (f"{TX} absent --repair 1", "check the path"),
        (f"{TX} sent - --repair 1", "other inputs"),
        (f"{TX} udp://:5000 --repair endless", "give --repair a share"),
        (f"{TX} udp://:5000 --repair 1 --repair-delay 0", "delay"),
        (f"{TX} sent --repair 1 --repair-delay 1", "for a UDP input"),
        (f"{RX} --output got --overwrite", "--output-dir"),
        (f"{RX} --output-dir sent", "is a file"),
    ],
)
def test_mistakes_are_named(run, line, cause):
    assert cause in run(line, status=2)["said"]


def test_the_demo_gives_every_user_the_file_and_ends_with_the_last(run):
    fading = "--antennas 2 --users 3 --doppler 1e-5 --power-db 10 --scheme open-loop"
    result = run(f"demo {fading} --input sent --output-dir out --repair endless")
    assert [path.read_bytes() for path in Path("out").iterdir()] == [DATA] * 3
    worst = min(user["packets"] for user in result["users"])
    assert worst < result["packets_sent"] and worst <= 1.05 * result["source_packets"]
    assert "has not answered" not in result["said"]
    result = run(f"demo {fading} --output-dir out --power-db -30 --repair 0.1", status=1)
    assert [user["needed"] for user in result["users"]] == [result["source_packets"]] * 3
    assert [path.read_bytes() for path in Path("out").iterdir()] == [DATA] * 3


def test_an_endless_carousel_in_a_pipe_ends_when_its_reader_has_the_file(start):
    tx = start("tx --antennas 1 --input sent --repair endless --output -")
    rx = start("rx --input - --output -", stdin=tx.stdout)
    tx.stdout.close()
    assert finish(rx)[0] == DATA
    assert tx.wait(TIMEOUT) == 0


def test_a_live_receiver_waits_for_a_stopped_carousel_to_start_again(start, tmp_path):
    (tmp_path / "sent").write_bytes(DATA * 10)
    tx = start("tx --antennas 1 --input sent --repair endless --output -")
    head = os.read(tx.stdout.fileno(), 1 << 16)
    tx.terminate()
    stopped = head + finish(tx)[0]
    again, _ = finish(start("tx --antennas 1 --input sent --repair 0 --mod 64qam --output -"))
    rx = start(f"rx --input ipc://{tmp_path}/air --output got")
    with zmq.Context() as context, context.socket(zmq.XPUB) as air:
        air.rcvtimeo, air.linger = 1000 * TIMEOUT, 0
        air.bind(f"ipc://{tmp_path}/air")
        air.recv()
        air.send(stopped + bytes(1 << 22))
        said = b""
        while b"waiting for it to start again" not in said:
            line = rx.stderr.readline()
            assert line, said
            said += line
        air.send(again + bytes(1 << 20))
        finish(rx)
    assert (tmp_path / "got").read_bytes() == DATA * 10


def test_the_loop_ends_the_carousel_and_names_who_left(start, tmp_path):
    """The file is whole before the first sounding. The other user reports as released ones do."""
    (tmp_path / "sent").write_bytes(b"1")
    statuses = Events()
    service = DesignService(Settings(expiry=1), ANY_PORT, ANY_PORT, on_status=statuses.put)
    service.start()
    try:
        designs, reports = service.design_endpoint, service.report_endpoint
        air = f"ipc://{tmp_path}/air"
        loop = f"--design-endpoint {designs} --repair endless --json"
        tx = start(f"tx --antennas 1 --input sent --output {air} {loop}")
        rx = start(f"rx --input {air} --output got --report-endpoint {reports} --user alice")
        with zmq.Context() as context, context.socket(zmq.PUSH) as older:
            older.linger = 0
            older.connect(reports)

            def has_the_file(status):
                older.send(report("bob", [30.0]))
                return any(each["complete"] and each["waiting"] for each in status["deliveries"])

            statuses.until(has_the_file)
        out, said = finish(tx)
    finally:
        service.stop()
    finish(rx)
    assert (tmp_path / "got").read_bytes() == b"1"
    assert json.loads(out)["users_complete"] == 1 and "left without the file: bob" in said


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_a_stream_from_ffmpeg_outlives_a_lost_frame(start, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.1", 0))
        address = f"udp://127.0.0.1:{spare.getsockname()[1]}"
    tx = start(f"tx --antennas 1 --input {address} --repair 1 --repair-delay 2 --output -")
    rx = start("rx --input - --output - --json", stdin=subprocess.PIPE)

    def air():
        """Silences 40,000 samples, which is about a frame."""
        with rx.stdin:
            rx.stdin.write(tx.stdout.read(8 * 100_000) + bytes(len(tx.stdout.read(8 * 40_000))))
            for samples in iter(tx.stdout.read1, b""):
                feed(rx, samples)

    assert b"listening" in tx.stderr.readline()
    source = "ffmpeg -v error -f lavfi -i testsrc=size=160x120:duration=1 -c:v mpeg2video -map 0"
    copies = ("-f", "tee", f"[f=mpegts]{address}?pkt_size=1316|[f=mpegts]sent.ts")
    subprocess.run([*source.split(), *copies], cwd=tmp_path, check=True, timeout=TIMEOUT)
    sent, got = (tmp_path / "sent.ts").read_bytes(), Events()
    for work in (air, lambda: got.put(rx.stdout.read(len(sent)))):
        threading.Thread(target=work, daemon=True).start()
    assert got.until() == sent
    tx.send_signal(signal.SIGINT)
    assert (tx.wait(TIMEOUT), rx.wait(TIMEOUT)) == (0, 0)
    said = rx.stderr.read()
    assert json.loads(said[said.index(b"{") :])["mended"] > 0
