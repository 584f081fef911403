# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop's delay between real processes: a designer, `tx` and an `rx` for each user.

This script is the air. It takes the transmitter's samples from a socket in real time, and passes
them on through fading. The delay is the designer's own measurement, from the start of a sounding
to that of the first frame designed from it. A radio's buffers would come on top.
"""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

import numpy as np
from gnuradio import blocks, gr, sbfcast, zeromq
from gnuradio.sbfcast.apps.demo.scenario import draw_channels
from gnuradio.sbfcast.wideband import OFDM, WAVEFORMS

AMPLITUDE, POWER_DB = 0.1, 10
# In symbol rates: slow enough to be predicted, so that every round brings a new design.
DOPPLERS = {"single-carrier": 1e-6, OFDM: 3e-7}


def the_air(args, folder):
    top, size = gr.top_block(), gr.sizeof_gr_complex
    source = zeromq.sub_source(size, args.antennas, f"ipc://{folder}/tx", 100, False, -1)
    split = blocks.vector_to_streams(size, args.antennas)
    top.channel = sbfcast.channel(
        draw_channels(args.users, args.antennas, 0),
        POWER_DB,
        AMPLITUDE,
        impairments={"doppler": DOPPLERS[args.waveform]},
        waveform=args.waveform,
    )
    top.connect(source, split)
    for antenna in range(args.antennas):
        top.connect((split, antenna), (top.channel, antenna))
    for user in range(args.users):
        sink = zeromq.pub_sink(size, 1, f"ipc://{folder}/rx{user}", 100, False, -1)
        top.connect((top.channel, user), sink)
    return top


def measure(args):
    """The designer's last status, and the share of real time that the air kept to."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())

        def launch(line):
            command = [sys.executable, "-m", "gnuradio.sbfcast", *line.split(), "--json"]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        designs = f"--design-endpoint ipc://{folder}/designs"
        reports = f"--report-endpoint ipc://{folder}/reports"
        waveform = f"--waveform {args.waveform}"
        designer = launch(f"designer {waveform} {designs} {reports}")
        for user in range(args.users):
            launch(f"rx {waveform} --input ipc://{folder}/rx{user} {reports} --output /dev/null")
        launch(
            f"tx {waveform} {designs} --antennas {args.antennas} --amplitude {AMPLITUDE} "
            f"--rate {args.rate} --input /dev/zero --output ipc://{folder}/tx"
        )
        air = the_air(args, folder)
        air.start()
        while not air.channel.nitems_read(0):
            time.sleep(0.01)
        time.sleep(args.seconds)
        pace = air.channel.nitems_read(0) / args.rate / args.seconds
        designer.send_signal(signal.SIGINT)
        status = json.loads(designer.communicate()[0])
        air.stop()
        air.wait()
    return status, pace


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--waveform", choices=WAVEFORMS, default=WAVEFORMS[0])
    add("--rate", type=float, default=1e6, help="samples a second")
    add("--antennas", type=int, default=4)
    add("--users", type=int, default=2)
    add("--seconds", type=float, default=8)
    add("--runs", type=int, default=3)
    args = parser.parse_args()
    symbol_rate = args.rate if args.waveform == OFDM else args.rate / 2
    print("delay: symbols     ms  moving  stalest %  of real time %")
    for _ in range(args.runs):
        status, pace = measure(args)
        delay, stalest = status["loop_delay"], np.max(status["staleness"])
        cells = f"{len(status['moving']):7} {100 * stalest:10.0f} {100 * pace:15.0f}"
        print(f"{delay:14.0f} {1e3 * delay / symbol_rate:6.1f} {cells}", flush=True)


if __name__ == "__main__":
    main()
