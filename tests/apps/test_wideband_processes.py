# SPDX-License-Identifier: GPL-3.0-or-later
"""OFDM between separate processes: the whole loop over the virtual radio, and live datagrams."""

import json
import math
import signal
import socket
import subprocess
from contextlib import suppress

import numpy as np
import pytest
from gnuradio.sbfcast import load_channels

from tests.support.loop_tools import TIMEOUT, wait_for
from tests.support.plain_channel import random_channels
from tests.support.virtual_radio.models import PLAIN

USERS, RATE, AMPLITUDE = 4, 1e6, 0.15
# The users lie in nearly one direction, so a design gives each four times the power of open loop.
H = 1 + 0.03 * random_channels(USERS, 4, seed=3)
DATA = np.random.default_rng(0).bytes(20_000)
# In open loop. 16-QAM at rate 1/2 needs 7 dB: at first not even a design brings the file, and in
# the end only a design does.
FIRST_SNR_DB, LAST_SNR_DB = -2, 4
POWER_DB = FIRST_SNR_DB + 20 * math.log10(0.5 / AMPLITUDE) + 10 * math.log10(RATE * 13 / 16 / 5e5)


@pytest.mark.parametrize("killed", [1, pytest.param(USERS, marks=pytest.mark.all_radios)])
def test_a_file_arrives_though_each_was_killed_and_restarted(killed, virtual_radio, tmp_path):
    radio, running = virtual_radio(H, power_db=POWER_DB), {}
    (tmp_path / "sent").write_bytes(DATA)
    designs = f"--design-endpoint ipc://{radio.folder}/designs"
    loop = f"{designs} --report-endpoint ipc://{radio.folder}/reports"
    tuned = f"--freq 1e9 --rate {RATE}"
    # Only the designer is told the waveform.
    lines = {
        "designer": f"designer {loop} --waveform ofdm --expiry 1000 --save-channels room.npy",
        "tx": f"tx --uhd {radio.args} {tuned} {designs} --antennas 4 --amplitude {AMPLITUDE} "
        "--mod 16qam --fec ctc-1/2 --sounding-interval 70000 --input sent --repair endless",
    }
    for k in range(USERS):
        lines[k] = f"rx --uhd {radio.uhd(PLAIN, user=k)} {tuned} {loop} --user u{k} --output got{k}"

    def hold_the_air(listeners):
        """Until so many receivers listen. Samples that nobody needs would only cost time."""
        with radio.changed:
            radio.listeners = listeners
            radio.changed.notify_all()

    def launch(name):
        pipes = {"stderr": subprocess.PIPE} if name == "designer" else {}
        words = [*lines[name].split(), "--json"]
        running[name] = radio.start("-m", "gnuradio.sbfcast", *words, cwd=tmp_path, **pipes)
        if pipes:
            assert b"publishing designs" in running[name].stderr.readline()

    def kill(name):
        running[name].kill()
        running[name].wait()

    def loop_closes():
        radio.wait_for_samples(200_000)
        radio.wait_for(lambda: radio.carriers and radio.gains.min() > 3.3)

    for name in lines:
        launch(name)
    loop_closes()

    hold_the_air(USERS + 1)
    kill("designer")
    radio.H = H * [1, -1, 1, -1]
    launch("designer")
    hold_the_air(0)
    loop_closes()

    # The new transmitter's chains have new phases, so the design that it is handed is wrong.
    for name in ("tx", *range(killed)):
        kill(name)
    radio.wait_for(lambda: len(radio.receivers()) == USERS - killed)
    hold_the_air(USERS)
    for name in ("tx", *range(killed)):
        launch(name)
    loop_closes()

    radio.gain *= 10 ** ((LAST_SNR_DB - FIRST_SNR_DB) / 20)
    assert json.loads(running["tx"].finish().stdout)["waveform"] == "ofdm"
    for k in range(USERS):
        assert json.loads(running[k].finish().stdout)["scheme"] != "open-loop"
        assert (tmp_path / f"got{k}").read_bytes() == DATA
    running["designer"].send_signal(signal.SIGINT)
    running["designer"].finish()

    # The saved channels include the power, over the noise in the whole sample band.
    saved = load_channels(tmp_path / "room.npy", wideband=True)
    assert saved.shape == (USERS, 4, 52)
    snrs_db = 10 * np.log10(np.mean(np.abs(saved) ** 2, axis=(1, 2)) * 16 / 13)
    assert np.all((snrs_db > FIRST_SNR_DB - 1) & (snrs_db < LAST_SNR_DB + 1))


def test_datagrams_cross_a_sample_socket_under_repair(start, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        with socket.socket(type=socket.SOCK_DGRAM) as spare:
            for each in (ours, spare):
                each.bind(("127.0.0.1", 0))
            entry, air = spare.getsockname(), f"ipc://{tmp_path}/air"
        rx = start(f"rx --waveform ofdm --input {air} -o udp://:{ours.getsockname()[1]} --json")
        tx = start(
            f"tx --waveform ofdm --antennas 1 --input udp://:{entry[1]} --repair 0.5 -o {air}"
        )
        ours.settimeout(0.2)

        def has_echoed():
            ours.sendto(b"hello", entry)
            with suppress(TimeoutError):
                return ours.recv(4096)

        wait_for(has_echoed)
        ours.settimeout(TIMEOUT)
        sent = [DATA[:size] for size in (1, 1316, 2048)]
        for datagram in sent:
            ours.sendto(datagram, entry)
        arrivals = filter(b"hello".__ne__, iter(lambda: ours.recv(4096), None))
        assert [next(arrivals) for _ in sent] == sent
    for each in (rx, tx):
        each.send_signal(signal.SIGINT)
    result = json.loads(rx.communicate(timeout=TIMEOUT)[0])
    assert (result["waveform"], result["repair_packets"]) == ("ofdm", result["packets"])
