# SPDX-License-Identifier: GPL-3.0-or-later
"""The designer service and its clients, over real sockets on loopback."""

import json
import logging
import shutil
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import pytest
import zmq
from gnuradio.sbfcast import InputError, make_design
from gnuradio.sbfcast.control.policy import design_choice
from gnuradio.sbfcast.control.service import DesignService
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.control.state.rounds import SETTLE_SECONDS
from gnuradio.sbfcast.control.wire.clients import DesignClient, ReportClient
from gnuradio.sbfcast.control.wire.endpoints import check_endpoint, is_local
from gnuradio.sbfcast.control.wire.keys import ClientKeys, generate_keys
from gnuradio.sbfcast.control.wire.messages import Announcement, Report, encode_announcement
from zmq.utils.monitor import recv_monitor_message

from tests.support.loop_tools import ANY_PORT, TIMEOUT, Events, channels, report

H = channels(8, 4)


@pytest.fixture
def started():
    running = []

    def start(part):
        running.append(part)
        part.start()
        return part

    yield start
    for part in running:
        part.stop()


@pytest.fixture
def serve(started):
    def make(channels=None, endpoints=(ANY_PORT, ANY_PORT), keys=None, **settings):
        statuses = Events()
        service = DesignService(
            Settings(**settings), *endpoints, keys, channels, on_status=statuses.put
        )
        return started(service), statuses

    return make


@pytest.fixture
def subscribe(started):
    def make(endpoint, **options):
        designs = Events()
        return started(DesignClient(endpoint, designs.put, **options)), designs

    return make


@pytest.fixture
def raw():
    context, sockets = zmq.Context(), []

    def make(kind, endpoint=None):
        sockets.append(socket := context.socket(kind))
        socket.rcvtimeo = socket.sndtimeo = 1000 * TIMEOUT
        if endpoint:
            socket.connect(endpoint)
        return socket

    yield make
    context.destroy(linger=0)


@pytest.fixture
def clock(monkeypatch):
    """The designer's time, which moves only when a test moves it."""
    clock = SimpleNamespace(now=1000.0, monotonic=lambda: clock.now)
    monkeypatch.setattr("gnuradio.sbfcast.control.hub.time", clock)
    return clock


def arrivals(service, monkeypatch):
    """The reports, as the service takes them."""
    taken, add = Events(), service.hub._rounds.table.add
    monkeypatch.setattr(
        service.hub._rounds.table, "add", lambda *args: (add(*args), taken.put(args[0]))[0]
    )
    return taken


@pytest.mark.parametrize("kind", ["service", "client"])
@pytest.mark.parametrize("second", ["start", "stop"])
def test_a_start_or_stop_waits_for_a_start_under_way(kind, second, tmp_path, monkeypatch):
    endpoint = f"ipc://{tmp_path}/reports"
    part = DesignService(Settings(), "", endpoint) if kind == "service" else ReportClient(endpoint)
    begun, release, start = threading.Event(), threading.Event(), threading.Thread.start
    threads = []

    def held_start(thread):
        if thread.name.startswith("sbfcast"):
            threads.append(thread)
            begun.set()
            release.wait(TIMEOUT)
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", held_start)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(part.start)
        assert begun.wait(TIMEOUT)
        other = pool.submit(getattr(part, second))
        overtook = wait([other], 0.1).done
        release.set()
        first.result()
        other.result()
    part.stop()
    assert not overtook
    assert len(threads) == len({thread.name for thread in threads})
    for thread in threads:
        thread.join(TIMEOUT)
        assert not thread.is_alive()


def test_late_subscribers_get_the_current_design(serve, subscribe, monkeypatch):
    monkeypatch.setattr("gnuradio.sbfcast.control.wire.server.REPEAT_SECONDS", 1e4)
    service, statuses = serve(H)
    statuses.until()
    for _ in range(3):
        assert subscribe(service.design_endpoint)[1].until().design.id == make_design(H).id


def test_the_first_design_waits_for_the_whole_group(serve, subscribe, raw, clock, monkeypatch):
    service, _ = serve()
    _, designs = subscribe(service.design_endpoint)
    taken, push = arrivals(service, monkeypatch), raw(zmq.PUSH, service.report_endpoint)
    for index, h in enumerate(H):
        push.send(report(f"u{index}", h))
        taken.until()
        clock.now += SETTLE_SECONDS / (len(H) + 1)
    clock.now += SETTLE_SECONDS
    assert designs.until().design.id == make_design(H, power_db=0).id


def test_a_slow_solve_is_followed_by_one_from_the_newest_report(serve, raw, monkeypatch):
    solved, release = Events(), threading.Event()

    def slow(channels, *args, **options):
        solved.put(channels[0, 0])
        release.wait(TIMEOUT)
        return make_design(channels, *args, **options)

    monkeypatch.setattr(design_choice, "make_design", slow)
    service, _ = serve(expiry=1e3)
    taken = arrivals(service, monkeypatch)
    push = raw(zmq.PUSH, service.report_endpoint)
    push.send(report("a", [2, 1]))
    assert solved.until() == 2
    for gain in range(3, 200):
        push.send(report("a", [gain, 1]))
    taken.until(lambda last: last.channel[0] == 199)
    release.set()
    assert solved.until() == 199


def test_bad_reports_are_counted_and_change_nothing(serve, raw):
    service, statuses = serve(antennas=4, max_users=2, expiry=1e3)
    push = raw(zmq.PUSH, service.report_endpoint)
    push.send(report("a", H[0], sequence=5))
    push.send(report("a", H[2], sequence=4))
    push.send(b"\x80\x04not json")
    push.send_multipart([report("a", H[2]), b""])
    push.send(report("a", H[2], note="x" * 10_000))
    push.send(report("a", H[2, :3]))
    push.send(report("b", H[1]))
    push.send(report("c", H[2]))
    status = statuses.until(lambda s: s["counts"]["table_full"] and s["counts"]["reviewed"] == 2)
    expected = {"reports": 2, "stale": 1, "malformed": 2, "oversized": 1, "wrong_size": 1}
    assert expected.items() <= status["counts"].items()
    assert status["design_id"] == make_design(H[:2], power_db=0).id


def test_a_huge_message_is_never_read(serve, raw):
    service, statuses = serve(expiry=1e3)
    push = raw(zmq.PUSH)
    monitor = push.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    push.connect(service.report_endpoint)
    push.send(bytes(1 << 20))
    assert monitor.poll(1000 * TIMEOUT)
    raw(zmq.PUSH, service.report_endpoint).send(report("a", H[0]))
    assert statuses.until(lambda s: s["design_id"])["counts"]["oversized"] == 0


def test_a_subscriber_counts_bad_designs_and_skips_repeats(subscribe, raw, monkeypatch):
    monkeypatch.setattr("gnuradio.sbfcast.control.wire.clients._PATIENCE_SECONDS", TIMEOUT)
    publisher = raw(zmq.XPUB)
    publisher.bind(ANY_PORT)
    client, designs = subscribe(publisher.last_endpoint.decode(), antennas=4)
    publisher.recv()
    first, second, small = (make_design(each) for each in (H, H[:3], H[:, :2]))
    for design, session, sequence in [
        (first, "a", 5),
        (first, "a", 5),
        (second, "a", 4),
        (small, "a", 6),
        (first, "b", 0),
    ]:
        publisher.send(encode_announcement(Announcement(design, None, None, session, sequence)))
    publisher.send(b"{}")
    publisher.send(bytes((1 << 20) + 1))
    publisher.send(encode_announcement(Announcement(second, "qpsk", "cc", "b", 1)))
    assert [designs.until().key for _ in "12"] == [
        (first.id, None, None),
        (second.id, "qpsk", "cc"),
    ]
    dropped = dict(malformed=1, oversized=1, stale=1, wrong_size=1, wrong_waveform=0)
    assert client.counts == dict(designs=2, **dropped)


def test_users_expire_and_the_hopeless_are_named(serve, raw, caplog, clock, monkeypatch):
    service, statuses = serve(expiry=2)
    taken, push = arrivals(service, monkeypatch), raw(zmq.PUSH, service.report_endpoint)
    for user, h in (("near", H[0]), ("far", H[1]), ("cellar", H[2] / 100)):
        push.send(report(user, h))
        taken.until()
    clock.now += 1
    before = statuses.until(lambda s: s["design_id"])
    assert before["left_out"] == ["cellar"]
    assert "at -0.5 dB: cellar" in caplog.text
    clock.now += 2
    assert statuses.until(lambda s: not s["users"])["design_id"] == before["design_id"]
    push.send(report("near", H[3]))
    taken.until()
    clock.now += 1
    after = statuses.until(lambda s: s["design_id"] != before["design_id"])
    assert (after["users"], after["counts"]["expired"]) == (["near"], 3)


def test_tx_reports_its_level_and_rx_says_that_it_is_left_out(serve, raw, tmp_path):
    service, statuses = serve(expiry=1e3, min_snr_db=100)
    raw(zmq.PUSH, service.report_endpoint).send(report("near", [1e6]))
    air = f"ipc://{tmp_path}/air"
    loop = (
        f"--design-endpoint {service.design_endpoint} --report-endpoint {service.report_endpoint}"
    )
    with ExitStack() as stack:

        def launch(line):
            command = [sys.executable, "-m", "gnuradio.sbfcast", *f"{line} {loop}".split()]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE))
            stack.callback(process.kill)
            lines = Events()
            threading.Thread(
                target=lambda: list(map(lines.put, process.stderr)), daemon=True
            ).start()
            return lines

        launch(f"tx --antennas 1 --input /dev/zero --output {air} --rate 5e5 --amplitude 0.2")
        said = launch(f"rx --input {air} --output /dev/null --user cellar")
        told = statuses.until(lambda status: status["transmitter"])["transmitter"]
        assert (told["sample_rate"], told["levels"]["qpsk"]) == (5e5, pytest.approx(0.2))
        said.until(lambda line: b"the designer has left cellar out" in line)
        service.configure(min_snr_db=None)
        said.until(lambda line: b"serves cellar again" in line)


def test_a_thousand_users(serve, raw):
    crowd = channels(1000, 8, 20)
    service, statuses = serve(expiry=1e3, scheme="sbf-alamouti-elliptic")
    push = raw(zmq.PUSH, service.report_endpoint)
    for index, h in enumerate(crowd):
        push.send(report(f"u{index:03}", h))
    wanted = make_design(crowd, "sbf-alamouti-elliptic", 0).id
    assert statuses.until(lambda s: s["design_id"] == wanted)["counts"]["reports"] == 1000


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_an_endpoint_in_use_is_a_clear_error(serve, subscribe, cli, tmp_path, transport):
    endpoint = ANY_PORT if transport == "tcp" else f"ipc://{tmp_path}/d"
    service, _ = serve(H, (endpoint, ""))
    done = cli("designer", "--design-endpoint", service.design_endpoint, status=2)
    assert f"{service.design_endpoint} is in use" in done.stderr
    assert subscribe(service.design_endpoint)[1].until()


def test_binding_never_deletes_a_file(serve, tmp_path):
    (tmp_path / "notes").write_text("kept")
    with pytest.raises(InputError, match="not a socket"):
        serve(endpoints=(f"ipc://{tmp_path}/notes", ""))
    assert (tmp_path / "notes").read_text() == "kept"


@pytest.mark.parametrize(
    "endpoint",
    ["", "5601", "127.0.0.1:1", "udp://a:1", "tcp://a", "tcp://a:70000", "tcp://*:1", "tcp://a:0"],
)
def test_bad_endpoints(endpoint):
    with pytest.raises(InputError):
        check_endpoint(endpoint)


def test_which_endpoints_are_local():
    for endpoint in ("tcp://localhost:1", "tcp://[::1]:1", "tcp://lo:1", "ipc://x"):
        assert is_local(check_endpoint(endpoint, binding=True))
    for endpoint in ("tcp://*:1", "tcp://0.0.0.0:1", "tcp://[::]:1", "tcp://eth0:1"):
        assert not is_local(check_endpoint(endpoint, binding=True))


@pytest.mark.parametrize("with_keys", [False, True])
def test_binding_beyond_loopback_warns_without_keys(tmp_path, with_keys):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rn", "true"]).returncode:
        pytest.skip("needs a private network namespace")
    generate_keys(tmp_path)
    command = ["unshare", "-rn", sys.executable, "-m", "gnuradio.sbfcast", "designer"]
    command += ["--duration=0", "--design-endpoint=tcp://*:5601", "--report-endpoint=tcp://*:5602"]
    command += ["--keys", tmp_path] * with_keys
    done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT, check=True)
    assert done.stderr.count("open to the network") == (0 if with_keys else 2)


def test_keygen(cli, tmp_path):
    folder = tmp_path / "keys"
    made = json.loads(cli("keygen", folder, "--json").stdout)
    assert sorted(made["designer"] + made["client"]) == sorted(map(str, folder.iterdir()))
    secrets = {path: path.read_bytes() for path in folder.glob("*.key_secret")}
    assert [stat.S_IMODE(path.stat().st_mode) for path in secrets] == [0o600, 0o600]
    assert "already holds keys" in cli("keygen", folder, status=2).stderr
    assert secrets == {path: path.read_bytes() for path in secrets}
    (folder / "designer.key_secret").write_text("public-key\n")
    assert "no valid CURVE key" in cli("designer", "--keys", folder, status=2).stderr
    assert "is missing" in cli("designer", "--keys", tmp_path, status=2).stderr


@pytest.mark.parametrize("outsider", ["no keys", "own keys and the designer's public key"])
def test_curve_admits_only_key_holders(serve, subscribe, started, raw, tmp_path, outsider):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    generate_keys(ours)
    generate_keys(theirs)
    shutil.copy(ours / "designer.key", theirs)
    service, statuses = serve(keys=ours, expiry=1e3)
    sub, push = raw(zmq.SUB), raw(zmq.PUSH)
    sub.subscribe(b"")
    for socket, endpoint in ((sub, service.design_endpoint), (push, service.report_endpoint)):
        if outsider != "no keys":
            ClientKeys.load(theirs).protect(socket)
        monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED)
        socket.connect(endpoint)
        if socket is push:
            # The refusal may already have closed the socket's queue.
            with suppress(zmq.Again):
                push.send(report("outsider", H[1]), zmq.NOBLOCK)
        assert monitor.poll(1000 * TIMEOUT)
        assert recv_monitor_message(monitor)["event"] == zmq.EVENT_DISCONNECTED

    started(ReportClient(service.report_endpoint, ours)).send(Report("insider", H[0]))
    assert subscribe(service.design_endpoint, keys=ours)[1].until().design.antennas == 4
    status = statuses.until(lambda s: s["design_id"])
    assert status["users"] == ["insider"]
    assert (status["counts"]["unknown_key"] >= 2) == (outsider != "no keys")
    assert not sub.poll(200)


def test_refused_clients_say_so_and_recover_when_admitted(
    serve, subscribe, started, tmp_path, monkeypatch, request
):
    monkeypatch.setattr("gnuradio.sbfcast.control.wire.clients._PATIENCE_SECONDS", 0.5)
    lines, handler = Events(), logging.Handler()
    handler.emit = lambda record: lines.put(record.getMessage())
    logging.getLogger().addHandler(handler)
    request.addfinalizer(lambda: logging.getLogger().removeHandler(handler))
    generate_keys(tmp_path)
    # A TCP port that is given up may go to another process before it is bound again.
    locked, _ = serve(H, (f"ipc://{tmp_path}/d", f"ipc://{tmp_path}/r"), keys=tmp_path)
    _, designs = subscribe(locked.design_endpoint)
    lines.until(lambda line: "no design from" in line and "keys" in line)
    client = started(ReportClient(locked.report_endpoint))
    client.send(Report("a", H[0]))
    lines.until(lambda line: "cannot report to" in line)
    locked.stop()

    _, statuses = serve(endpoints=(locked.design_endpoint, locked.report_endpoint))
    statuses.until(lambda s: client.send(Report("a", H[0])) or s["design_id"])
    assert designs.until().design.id == make_design(H[:1], power_db=0).id
