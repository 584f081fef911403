# SPDX-License-Identifier: GPL-3.0-or-later
"""Each example is compiled by grcc, and then run as the program that came out."""

import json
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from example_runs import is_text
from grc_tools import EXAMPLES, ROOT, TESTS, _desktop, _environment  # noqa: F401

RUNS = TESTS / "example_runs.py"
RADIOS = ["usrp_tx_2", "usrp_tx_4", "usrp_rx", "usrp_loopback"]
H = np.array([[1, 0.6j, -0.7, 0.5], [0.5, -1, 0.8j, 0.6j]])


@pytest.fixture(scope="module")
def programs(environment, tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs")
    command = [sys.executable, "-m", "gnuradio.sbfcast", "grc", "--json", "--compile", folder]
    names = [path.stem for path in EXAMPLES]
    done = subprocess.run([*command, *names], env=environment, capture_output=True, timeout=150)
    # Later releases deprecate Throttle for a block that 3.10.5 lacks.
    complaints = [line for line in done.stderr.splitlines() if not line.endswith(b"deprecated.")]
    assert done.returncode == 0 and not complaints, done.stderr.decode()
    return dict(zip(names, json.loads(done.stdout)["programs"], strict=True))


def python(environment, *words):
    done = subprocess.run(
        [sys.executable, *words], env=environment, capture_output=True, text=True, timeout=170
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return done.stdout


def test_every_example_is_tested_and_described():
    names = {path.stem for path in EXAMPLES}
    assert names == {"symbol_level", "closed_loop", "ldpc", "udp_stream", *RADIOS}
    readme = (ROOT / "examples/README.md").read_text()
    assert all(f"`{name}`" in readme for name in names)


def test_canvases_are_tidy(desktop, tmp_path):
    desktop = desktop | {"GRC_BLOCKS_PATH": str(ROOT / "grc")}
    faults = json.loads(python(desktop, TESTS / "grc_canvas.py", tmp_path, *EXAMPLES))
    assert faults == {path.stem: [] for path in EXAMPLES}


def test_symbol_level_has_the_error_rates_of_theory(programs, environment):
    python(environment, RUNS, "symbol_level", programs["symbol_level"])


def test_closed_loop_loses_users_under_beamforming_and_regains_them(
    programs, environment, tmp_path
):
    endpoint = f"ipc://{tmp_path}/r"
    python(environment, RUNS, "closed_loop", programs["closed_loop"], "--report-endpoint", endpoint)


def running(stack, environment, *words):
    """Start a program that has no window; at the end, interrupt it and expect a clean exit."""
    program = stack.enter_context(
        subprocess.Popen(
            [sys.executable, *map(str, words)], env=environment, stdout=subprocess.PIPE
        )
    )

    def interrupt():
        program.send_signal(signal.SIGINT)
        assert program.wait(30) == 0

    stack.callback(program.kill)
    stack.callback(interrupt)
    return program


def test_ldpc_corrects_a_noisy_link(programs, environment):
    # The user's SNR is 5 dB, at which about 11 of a codeword's 300 bits arrive wrong.
    with ExitStack() as stack:
        program = running(stack, environment, programs["ldpc"])
        lines = [program.stdout.readline() for _ in range(24)]
    assert lines == [b"Hello through LDPC\n"] * 24


def test_udp_stream_reaches_both_users(programs, environment):
    with ExitStack() as stack:
        sender, spare, *users = (
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(4)
        )
        for each in (spare, *users):
            each.bind(("127.0.0.1", 0))
            each.settimeout(0.2)
        entry, a, b = (each.getsockname() for each in (spare, *users))
        spare.close()
        ports = ("--port-in", entry[1], "--port-a", a[1], "--port-b", b[1])
        program = running(stack, environment, programs["udp_stream"], *ports)
        while True:
            assert program.poll() is None
            sender.sendto(b"hello", entry)
            try:
                users[0].recv(4096)
                break
            except TimeoutError:
                pass
        # 1316 bytes is the usual datagram of MPEG-TS, and 2048 the most that a packet holds.
        sent = [np.random.default_rng(n).bytes(n) for n in (1, 2048, *range(1300, 1317))]
        for datagram in sent:
            sender.sendto(datagram, entry)
        for user in users:
            user.settimeout(60)
            arrivals = filter(b"hello".__ne__, iter(lambda user=user: user.recv(4096), None))
            assert [next(arrivals) for _ in sent] == sent


@pytest.mark.parametrize("name", RADIOS)
def test_no_radio_opens_without_a_frequency(name, programs, environment, virtual_radio):
    radio = virtual_radio(H)
    program = radio.start(
        programs[name], "--device", radio.args, env=environment, stderr=subprocess.PIPE, text=True
    )
    assert "the radio has no frequency" in program.communicate(timeout=60)[1].splitlines()[-1]
    assert program.returncode and not radio.devices


def tuned(radio):
    return (
        "--device",
        radio.args,
        "--frequency",
        "2.45G",
        "--report-endpoint",
        f"ipc://{radio.folder}/r",
    )


def transmit_gains(radio):
    return [float(call[-1]) for call in radio.calls if call[:2] == ("gain", "0")]


@pytest.mark.parametrize("antennas", [2, 4])
def test_usrp_transmitter_serves_two_receivers(antennas, programs, environment, virtual_radio):
    radio = virtual_radio(H[:, :antennas], power_db=20)
    files = [radio.folder / f"user-{user}" for user in range(2)]
    receive = (RUNS, "usrp_rx", programs["usrp_rx"], *tuned(radio))
    users = [
        radio.start(
            *receive, "--channel", user, "--output", file, env=environment, stdout=subprocess.PIPE
        )
        for user, file in enumerate(files)
    ]
    radio.run(RUNS, "usrp_tx", programs[f"usrp_tx_{antennas}"], *tuned(radio), env=environment)
    for user, file in zip(users, files, strict=True):
        assert 10 <= int(user.stdout.readline()) <= 20
        user.send_signal(signal.SIGINT)
        user.finish()
        assert file.stat().st_size > 10_000 and is_text(file.read_bytes())
    assert transmit_gains(radio) == [0] * antennas + [7] * antennas


def test_usrp_loopback_closes_the_loop_on_one_device(programs, environment, virtual_radio):
    radio = virtual_radio(H[:, :2], power_db=20)
    radio.run(RUNS, "usrp_loopback", programs["usrp_loopback"], *tuned(radio), env=environment)
    assert transmit_gains(radio) == [0, 0, 7, 7]
