# SPDX-License-Identifier: GPL-3.0-or-later
"""A round trip through `transmit`, `propagate` and `receive`, beside the blocks alone.

The peer is one flowgraph of the transmitter, the channel and a receiver, from a file to null sinks.
Each figure is CPU time, on all threads, and the least of several runs that take turns. The
column "memory" is the time to fill new arrays of the size that the round trip returns, and no more.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.apps.demo.scenario import draw_channels
from gnuradio.sbfcast.blocks.waveforms import RECEIVERS, TRANSMITTERS
from gnuradio.sbfcast.cli.output import table

POWER_DB = 15


def on_arrays(path, design, H, waveform):
    data = path.read_bytes()
    sent = sbfcast.transmit(data, design, waveform=waveform)
    heard = sbfcast.propagate(sent, H, POWER_DB)
    got = sbfcast.receive(heard[:, 0])
    assert got.data == data and len(got.frames[0].llrs)
    return sent.nbytes + heard.nbytes + sum(f.llrs.nbytes + f.symbols.nbytes for f in got.frames)


def blocks_alone(path, design, H, waveform):
    top, tx = gr.top_block(), TRANSMITTERS[waveform](design.antennas, design)
    channel = sbfcast.channel(H, POWER_DB, tx.counts()["level"], waveform=waveform)
    rx = RECEIVERS[waveform]()
    top.connect(blocks.file_source(1, str(path)), tx)
    for antenna in range(design.antennas):
        top.connect((tx, antenna), (channel, antenna))
    top.connect(channel, rx, blocks.null_sink(1))
    for user in range(1, len(H)):
        top.connect((channel, user), blocks.null_sink(gr.sizeof_gr_complex))
    top.run()
    assert rx.counts()["bytes"] == path.stat().st_size


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bytes", type=int, default=300_000)
    parser.add_argument("--antennas", type=int, default=2)
    parser.add_argument("--users", type=int, default=2)
    parser.add_argument("--runs", type=int, default=5)
    args = parser.parse_args()
    H, rows = draw_channels(args.users, args.antennas, 0), []
    design = sbfcast.make_design(H, power_db=POWER_DB)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(np.random.default_rng(0).bytes(args.bytes))
        for waveform in TRANSMITTERS:
            case = path, design, H, waveform
            size = on_arrays(*case)
            runs = [
                [
                    seconds(blocks_alone, *case),
                    seconds(on_arrays, *case),
                    seconds(np.ones, size, "u1"),
                ]
                for _ in range(args.runs)
            ]
            least = np.min(runs, axis=0)
            ratio = f"{least[1] / least[0]:.2f}"
            rows.append((waveform, *(f"{1e3 * x:.0f}" for x in least), size // 10**6, ratio))
    print(table(("waveform", "blocks ms", "arrays ms", "memory ms", "MB", "ratio"), rows))


if __name__ == "__main__":
    main()
