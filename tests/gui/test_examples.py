# SPDX-License-Identifier: GPL-3.0-or-later
"""Each example is compiled by grcc, and then run as the program that came out."""

import json
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from gnuradio.sbfcast.radio.families import family_of

from tests.support.example_runs import is_text
from tests.support.grc_tools import EXAMPLES, _desktop, _environment  # noqa: F401
from tests.support.paths import ROOT, SUPPORT
from tests.support.virtual_radio import each_of
from tests.support.virtual_radio.models import B210, HACKRF, N310, RTL_SDR, TWO_X310, X310, X410

RUNS = SUPPORT / "example_runs.py"
RADIOS = ["usrp_tx_2", "usrp_tx_4", "usrp_rx", "usrp_loopback", "usrp_ofdm_tx", "usrp_ofdm_rx"]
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
    others = {"symbol_level", "closed_loop", "ldpc", "udp_stream", "soapy_rx", "ofdm_room"}
    assert names == {*others, "first_link", "repair_file", "repair_other_modem", *RADIOS}
    readme = (ROOT / "examples/README.md").read_text()
    assert all(f"`{name}`" in readme for name in names)


def test_canvases_are_tidy(desktop, tmp_path):
    desktop = desktop | {"GRC_BLOCKS_PATH": str(ROOT / "grc")}
    faults = json.loads(python(desktop, SUPPORT / "grc_canvas.py", tmp_path, *EXAMPLES))
    assert faults == {path.stem: [] for path in EXAMPLES}


def test_symbol_level_has_the_error_rates_of_theory(programs, environment):
    python(environment, RUNS, "symbol_level", programs["symbol_level"])


def test_closed_loop_loses_users_under_beamforming_and_regains_them(
    programs, environment, tmp_path
):
    endpoint = f"ipc://{tmp_path}/r"
    python(environment, RUNS, "closed_loop", programs["closed_loop"], "--report-endpoint", endpoint)


def test_ofdm_room_speeds_up_with_the_power(programs, environment, tmp_path):
    endpoint = f"ipc://{tmp_path}/r"
    python(environment, RUNS, "ofdm_room", programs["ofdm_room"], "--report-endpoint", endpoint)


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


def test_repair_file_gives_both_users_the_file(programs, environment, tmp_path):
    python(environment, programs["repair_file"], "--path", __file__, "--folder", tmp_path)
    copies = [path.read_bytes() for path in tmp_path.glob("[ab]/test_examples.py")]
    assert copies == [(Path(__file__)).read_bytes()] * 2


def test_repair_works_over_another_modem(programs, environment, tmp_path):
    sent, copy = Path(__file__), tmp_path / "test_examples.py"
    with ExitStack() as stack:
        words = programs["repair_other_modem"], "--path", sent, "--folder", tmp_path
        program = running(stack, environment, *words)
        for _ in range(1000):
            if copy.exists() and copy.stat().st_size:
                break
            with pytest.raises(subprocess.TimeoutExpired):
                program.wait(0.1)
    assert copy.read_bytes() == sent.read_bytes()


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


@pytest.mark.parametrize("name", [name for name in RADIOS if "ofdm" not in name])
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
        "915M",
        "--report-endpoint",
        f"ipc://{radio.folder}/r",
    )


def transmit_gains(radio):
    return [float(call[-1]) for call in radio.calls if call[:2] == ("gain", "0")]


def serve(radio, name, users, programs, environment):
    """Run a transmitter example until it has closed the loop with these receiver examples."""
    files = [radio.folder / f"user-{user}" for user in range(len(users))]
    started = [
        radio.start(
            *(RUNS, "usrp_rx", programs[example], *tuned(radio), *options, "--output", file),
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        for (example, *options), file in zip(users, files, strict=True)
    ]
    radio.run(RUNS, "usrp_tx", programs[name], *tuned(radio), env=environment)
    for user, file in zip(started, files, strict=True):
        assert 10 <= int(user.stdout.readline()) <= 20
        user.stdin.close()
        user.finish()
        assert file.stat().st_size > 10_000 and is_text(file.read_bytes())


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (RTL_SDR, ()),
        pytest.param(HACKRF, ("--antenna", "TX/RX"), marks=pytest.mark.all_radios),
    ],
    ids=["RTL-SDR", "HackRF"],
)
def test_a_b210_serves_a_usrp_and_a_cheap_receiver(
    model, options, programs, environment, virtual_radio
):
    radio = virtual_radio(H[:, :2], B210, power_db=20)
    cheap = ("soapy_rx", "--driver", "virtual", "--device", radio.soapy(model, user=1), *options)
    serve(radio, "usrp_tx_2", [("usrp_rx",), cheap], programs, environment)
    assert transmit_gains(radio) == [0, 0, 7, 7]


@pytest.mark.parametrize("model", each_of(X310, N310, X410))
def test_two_x310s_serve_two_users_of_any_usrp(model, programs, environment, virtual_radio):
    radio = virtual_radio(H, TWO_X310, power_db=20)
    users = [("usrp_rx", "--device", radio.uhd(model), "--channel", user) for user in range(2)]
    serve(radio, "usrp_tx_4", users, programs, environment)
    assert transmit_gains(radio) == [0] * 4 + [7] * 4


@pytest.mark.all_radios
def test_two_b210s_serve_two_users_as_one_array(programs, environment, virtual_radio):
    radio = virtual_radio(H, B210, power_db=20)
    users = [("usrp_rx", "--device", radio.args, "--channel", user) for user in range(2)]
    radio.args = ";".join(radio.array(B210, 2))
    serve(radio, "usrp_tx_4", users, programs, environment)
    assert transmit_gains(radio) == [0] * 4 + [7] * 4


def test_a_b210_serves_two_users_with_ofdm(programs, environment, virtual_radio):
    radio = virtual_radio(H[:, :2], B210, power_db=31)
    users = [("usrp_ofdm_rx", "--channel", user) for user in range(2)]
    serve(radio, "usrp_ofdm_tx", users, programs, environment)


def test_usrp_loopback_closes_the_loop_on_one_b210(programs, environment, virtual_radio):
    radio = virtual_radio(H[:, :2], B210, power_db=20)
    radio.run(RUNS, "usrp_loopback", programs["usrp_loopback"], *tuned(radio), env=environment)
    sends, receives = family_of("B210").cable_gains
    assert transmit_gains(radio) == [sends, sends, 7, 7]
    assert ("gain", "1", "1", f"{receives:g}") in radio.calls


@pytest.mark.parametrize("name", ["usrp_rx", "soapy_rx"])
def test_ctrl_c_closes_a_receiving_radio(name, programs, environment, virtual_radio):
    radio = virtual_radio(H, B210)
    cheap = ("--driver", "virtual", "--device", radio.soapy(RTL_SDR)) * (name == "soapy_rx")
    program = radio.start(programs[name], *tuned(radio), *cheap, env=environment)
    radio.wait_for(lambda: any(each.received for each in radio.receivers()))
    status = Path(f"/proc/{program.pid}/status")

    def handles_signals():  # the generated program sets its handlers after the start
        caught = re.search(r"SigCgt:\s*(\w+)", status.read_text())[1]
        return int(caught, 16) >> (signal.SIGTERM - 1) & 1

    radio.wait_for(handles_signals)
    program.send_signal(signal.SIGINT)
    program.finish()
    assert not radio.violations
