# SPDX-License-Identifier: GPL-3.0-or-later
"""Designer, transmitter and receivers as separate processes, over the virtual radio.

Open loop gives each user -3 dB, at which sounding is heard and data is lost. The right design
gives over 2 dB. So data that flows shows a loop that has closed.
"""

import itertools
import json
import math
import signal
import subprocess
import threading

import numpy as np
import pytest

from tests.support.loop_tools import Events

H = np.array([[1, 1, 1, 1], [1, 1, 1, 1j]])
# Moves both users to where the old beam gives them under -5 dB.
MOVE = np.array([1, -1, 1, -1])
AMPLITUDE = 0.15
RATE = 5e5
# The virtual radio's power is for 1 MS/s, and its noise falls with the rate.
POWER_DB = -3 + 20 * math.log10(0.5 / AMPLITUDE) + 10 * math.log10(RATE / 1e6)
# Ten frames: more than all the buffers between transmitter and test can hold.
ENOUGH_BYTES = 13_800
STOP_SECONDS = 2


class Lab:
    def __init__(self, radio):
        self.radio, self.running, self.output = radio, {}, {}
        self.designs = ("--design-endpoint", f"ipc://{radio.folder}/designs")
        self.reports = ("--report-endpoint", f"ipc://{radio.folder}/reports")

    def start(self, name):
        """Start "designer", "tx", "rx0" or "rx1", and wait until it is at work."""
        radio = self.radio
        uhd = ("--uhd", radio.args, "--freq", 1e9, "--rate", RATE)

        def launch(*args, **options):
            self.running[name] = radio.start("-m", "gnuradio.sbfcast", *args, **options)
            return self.running[name]

        if name == "designer":
            process = launch(name, *self.designs, *self.reports, "--json", stderr=subprocess.PIPE)
            assert b"publishing designs" in process.stderr.readline()
        elif name == "tx":
            loop = (*self.designs, "--sounding-interval", 40_000, "--amplitude", AMPLITUDE)
            bursts = radio.bursts
            launch(name, *uhd, *loop, "--antennas", 4, "--input", "/dev/zero")
            radio.wait_for(lambda: radio.bursts > bursts)
        else:
            others = set(radio.receivers())
            loop = (*self.designs, *self.reports, "--user", name, "--channel", name[-1])
            process = launch("rx", *uhd, *loop, "--output", "-", stdout=subprocess.PIPE)
            self.output[name] = events = Events()
            blocks = iter(process.stdout.read1, b"")
            threading.Thread(target=lambda: list(map(events.put, blocks)), daemon=True).start()
            radio.wait_for(lambda: set(radio.receivers()) - others)

    def kill(self, name):
        self.running[name].kill()
        self.running.pop(name).wait()

    def wait_for_data(self):
        for name in self.running.keys() & self.output.keys():
            events, received = self.output[name], 0
            while not events.empty():
                events.get()
            while received < ENOUGH_BYTES:
                block = events.until()
                assert not any(block)
                received += len(block)


@pytest.fixture
def lab(virtual_radio):
    return Lab(virtual_radio(H, power_db=POWER_DB, listeners=0))


@pytest.mark.parametrize(
    "order", list(itertools.permutations(["designer", "tx", "rx0"])), ids="-".join
)
def test_the_loop_closes_in_any_starting_order(lab, order):
    for name in order:
        lab.start(name)
    lab.wait_for_data()


def test_each_process_can_be_killed_and_restarted(lab):
    for name in ("tx", "rx0", "rx1"):
        lab.start(name)
    lab.radio.wait_for_samples(400_000)
    assert lab.output["rx0"].empty(), "open loop was meant to be too weak"
    lab.start("designer")
    lab.wait_for_data()

    lab.kill("designer")
    lab.wait_for_data()
    lab.radio.H = H * MOVE
    lab.radio.wait_for_samples(400_000)
    assert max(lab.radio.gains) < 0.5, "the old design was meant to miss the users now"
    lab.start("designer")
    lab.wait_for_data()

    # A restarted transmitter's chains have new phases, so the design that it is handed is wrong.
    for name in ("tx", "rx0", "rx1"):
        lab.kill(name)
        lab.start(name)
        lab.wait_for_data()

    # The receivers joined mid-stream, so they report data missing.
    for name, status in {"designer": 0, "rx0": 1, "rx1": 1, "tx": 130}.items():
        lab.running[name].send_signal(signal.SIGINT)
        assert lab.running[name].wait(STOP_SECONDS) == status
    assert json.loads(lab.running["designer"].finish().stdout)["users"] == ["rx0", "rx1"]
