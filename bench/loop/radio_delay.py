# SPDX-License-Identifier: GPL-3.0-or-later
"""What a radio adds to the loop's delay: from the transmitter block to the antenna.

The real `tx` sends in closed loop to a virtual USRP with its true buffers, whose clock keeps to the
wall clock. The delay is the number of samples that the block has made and the radio has not yet
sent, over the rate. Use an idle machine: on a busy one, underflows lengthen the lead time.

It needs the packages that `./run test` installs.
"""

import argparse
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support.virtual_radio import VirtualRadio, build_driver
from tests.support.virtual_radio.models import USRPS

TARGET = 0.010
CASES = (("single-carrier", 1e6), ("ofdm", 4e6))
POLL, PADDING = 0.005, 100e-6  # seconds; the second is the silence that opens a burst
# Runs the command, and notes how many samples its transmitter has made.
WATCHED = f"""
import sys, threading, time
from gnuradio import sbfcast
from gnuradio.sbfcast.cli.main import main

def watch(tx):
    with open(sys.argv[1], "w", buffering=1) as notes:
        while not time.sleep({POLL}):
            print(tx.counts()["samples"], time.monotonic(), file=notes)

def watched(make):
    def init(tx, *args, **options):
        make(tx, *args, **options)
        threading.Thread(target=watch, args=[tx], daemon=True).start()
    return init

for block in (sbfcast.transmitter, sbfcast.ofdm_transmitter):
    block.__init__ = watched(block.__init__)
sys.exit(main(sys.argv[2:]))
"""


def measure(driver, model, waveform, rate, seconds, lead_time):
    """The delays after the first second, and the number of restarts."""
    radio = VirtualRadio(driver, np.eye(2), model, listeners=0, patient=False)
    notes = radio.folder / "made"
    line = (
        f"tx --uhd {radio.args} --freq 2e9 --antennas 2 --waveform {waveform} --rate {rate} "
        f"--design-endpoint ipc://{radio.folder}/designs --input /dev/zero"
        + f" --lead-time {lead_time}"
        * bool(lead_time)
    )
    try:
        tx = radio.start("-c", WATCHED, notes, *line.split())
        radio.wait_for(lambda: radio.sent)
        (board,), gone, start = radio.transmitters(), [], time.monotonic()
        while time.monotonic() < start + 1 + seconds:
            time.sleep(POLL)
            with radio.changed:
                radio.catch_up()
                padding = board.bursts_given * PADDING * rate
                gone.append((time.monotonic(), board.given - board.held - padding))
        restarts = board.bursts_given - 1
        made, when = np.array([row.split() for row in notes.read_text().split("\n")[:-1]], float).T
        tx.send_signal(signal.SIGINT)
        tx.finish(130)
    finally:
        radio.close(quietly=True)
    delays = (made - np.interp(when, *np.transpose(gone))) / rate
    return delays[(when > start + 1) & (when < gone[-1][0])], restarts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--radios", nargs="+", choices=["B210", "X310"], default=["B210", "X310"])
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--lead-time", type=float, help="to start from, in place of tx's own")
    args, worst = parser.parse_args(), 0.0
    print("radio  waveform        MS/s  median ms  99% ms  restarts")
    with tempfile.TemporaryDirectory() as folder:
        driver = build_driver(Path(folder))
        for name in args.radios:
            for waveform, rate in CASES:
                delays, restarts = measure(
                    driver, USRPS[name], waveform, rate, args.seconds, args.lead_time
                )
                median, high = np.percentile(delays, [50, 99])
                worst = max(worst, high)
                print(
                    f"{name:<7}{waveform:<15}{rate / 1e6:5g}{1e3 * median:11.1f}{1e3 * high:8.1f}"
                    f"{restarts:10}",
                    flush=True,
                )
    sys.exit(f"over the target of {1e3 * TARGET:g} ms" if worst > TARGET else 0)


if __name__ == "__main__":
    main()
