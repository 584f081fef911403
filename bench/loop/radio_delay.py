# SPDX-License-Identifier: GPL-3.0-or-later
"""What a radio adds to the loop's delay: from the transmitter block to the antenna.

The real `tx` sends in closed loop to a virtual USRP with its true buffers, whose clock keeps to the
wall clock. The delay is the number of samples that the block has made and the radio has not yet
sent, over the rate. Use an idle machine: on a busy one, underflows lengthen the lead time. The last
columns are for the longest stretch of `--tries` runs in which none had done so yet.

It needs the packages that `./run test` installs.
"""

import argparse
import itertools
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

ended = threading.Event()

def watch(tx):
    with open(sys.argv[1], "w", buffering=1) as notes:
        while not ended.wait({POLL}):
            print(tx.counts()["samples"], time.monotonic(), file=notes)

def watched(make):
    def init(tx, *args, **options):
        make(tx, *args, **options)
        threading.Thread(target=watch, args=[tx]).start()
    return init

for block in (sbfcast.transmitter, sbfcast.ofdm_transmitter):
    block.__init__ = watched(block.__init__)
try:
    sys.exit(main(sys.argv[2:]))
finally:
    ended.set()
"""


def measure(driver, model, line, rate, seconds):
    """The delays, how many of them came before the first fault, and the number of restarts."""
    radio = VirtualRadio(driver, np.eye(2), model, listeners=0, patient=False)
    notes = radio.folder / "made"
    line += f" --uhd {radio.args} --rate {rate} --design-endpoint ipc://{radio.folder}/designs"
    try:
        tx = radio.start("-c", WATCHED, notes, *line.split())
        radio.wait_for(lambda: radio.sent)
        (board,), polls, end = radio.transmitters(), [], time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(POLL)
            with radio.changed:
                radio.catch_up()
                gone = board.given - board.held - board.bursts_given * PADDING * rate
                faults = len(board.underflows) + board.bursts_given - 1
                polls.append((time.monotonic(), gone, faults))
        restarts = board.bursts_given - 1
        made, when = np.array([row.split() for row in notes.read_text().split("\n")[:-1]], float).T
        tx.send_signal(signal.SIGINT)
        tx.finish(130)
    finally:
        radio.close(quietly=True)
    times, gone, faults = np.transpose(polls)
    polled = (when > times[0]) & (when < times[-1])
    delays = (made - np.interp(when, times, gone))[polled] / rate
    return delays, np.sum(np.interp(when[polled], times, faults) == 0), restarts


def in_ms(delays):
    return "".join(f"{1e3 * np.percentile(delays, p):8.1f}" for p in (50, 99) if len(delays))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--radios", nargs="+", choices=["B210", "X310"], default=["B210", "X310"])
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--tries", type=int, default=1)
    parser.add_argument("--lead-time", type=float, help="to start from, in place of tx's own")
    args, worst = parser.parse_args(), 0.0
    common = "tx --freq 2e9 --antennas 2 --input /dev/zero"
    common += f" --lead-time {args.lead_time}" if args.lead_time else ""
    print(f"{'delays in ms':<27}{'all runs':>16}{'before any fault':>42}")
    print("radio  waveform        MS/s  median     99%  restarts  readings  median     99%")
    with tempfile.TemporaryDirectory() as folder:
        driver = build_driver(Path(folder))
        for name, (waveform, rate) in itertools.product(args.radios, CASES):
            case = (driver, USRPS[name], f"{common} --waveform {waveform}", rate, args.seconds)
            runs = [measure(*case) for _ in range(args.tries)]
            delays = np.concatenate([delays for delays, _, _ in runs])
            clean = max((delays[:count] for delays, count, _ in runs), key=len)
            worst = max(worst, np.percentile(delays, 99))
            print(
                f"{name:<7}{waveform:<15}{rate / 1e6:5g}{in_ms(delays)}"
                f"{sum(restarts for *_, restarts in runs):10}{len(clean):10}{in_ms(clean)}",
                flush=True,
            )
    sys.exit(f"over the target of {1e3 * TARGET:g} ms" if worst > TARGET else 0)


if __name__ == "__main__":
    main()
