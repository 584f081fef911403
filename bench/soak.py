# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the whole loop for ten minutes, and fails if its memory grows.

Data flows under fading with rate control, while the scheme changes, users of ever new names join
and expire, subscribers come and go, and malformed reports arrive.
"""

import argparse
import ctypes
import logging
import os
import sys
import time

import numpy as np
import zmq
from gnuradio.sbfcast import SCHEMES
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.control.messages import Report, encode_report
from gnuradio.sbfcast.flowgraphs.demo import LAB, PACKET_BYTES, DemoGraph
from gnuradio.sbfcast.flowgraphs.demo_scenario import draw_channels

# From the second tenth of the run to the last: the first is warm-up.
GROWTH_LIMIT_MB = 2.0


def resident_mb():
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def heap_mb():
    """What malloc has handed out. Unlike resident memory, it falls when a backlog is freed."""

    class Info(ctypes.Structure):
        _fields_ = (("sizes", ctypes.c_size_t * 10),)

    mallinfo2 = ctypes.CDLL(None).mallinfo2
    mallinfo2.restype = Info
    sizes = mallinfo2().sizes
    return (sizes[4] + sizes[7]) / 1e6  # hblkhd and uordblks


def disturb(graph, reports, step):
    for _ in range(24 - graph.transmitter.counts()["queued"]):
        graph.send(bytes(PACKET_BYTES))
    reports.send(encode_report(Report(f"visitor-{step}", 30 * draw_channels(1, 4, step)[0])))
    reports.send(np.random.default_rng(step).bytes(step % 10_000))
    with reports.context.socket(zmq.SUB) as visitor:
        visitor.connect(graph.designer.endpoints()[0])
        visitor.subscribe(b"")
        time.sleep(0.25)
    if step % 8 == 0:
        graph.designer.set_scheme(SCHEMES[step // 8 % len(SCHEMES)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--sample-rate", type=float, default=2e5)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    graph = DemoGraph(
        draw_channels(4, 4, 0),
        20,
        impairments={**LAB, "doppler": 3e-7},
        sounding_interval=20_000,
        sample_rate=args.sample_rate,
        rate_control=True,
        expiry=5,
    )
    reports = zmq.Context.instance().socket(zmq.PUSH)
    reports.connect(graph.designer.endpoints()[1])
    graph.start()
    start, step, rows = time.monotonic(), 0, []
    for tenth in range(1, 11):
        while time.monotonic() < start + 6 * args.minutes * tenth:
            disturb(graph, reports, step := step + 1)
        counts = graph.designer.status()["counts"]
        rows.append(
            (
                f"{args.minutes * tenth / 10:g}",
                f"{resident_mb():.1f}",
                f"{heap_mb():.2f}",
                sys.getallocatedblocks(),
                len(os.listdir("/proc/self/fd")),
                *(counts[name] for name in ("reports", "malformed", "expired", "designs")),
                min(receiver.counts()["packets"] for receiver in graph.receivers),
            )
        )
    graph.transmitter.finish()
    graph.wait()
    header = ("minute", "resident MB", "heap MB", "Python blocks", "files")
    header += ("reports", "malformed", "expired", "designs", "packets")
    growth = float(rows[-1][1]) - float(rows[1][1])
    print(table(header, rows), f"\n\ngrowth after warm-up: {growth:.1f} MB")
    print(f"packets sent: {graph.transmitter.counts()['packets']}; delivered:", end=" ")
    print(*(receiver.counts()["packets"] for receiver in graph.receivers))
    return int(growth > GROWTH_LIMIT_MB)


if __name__ == "__main__":
    sys.exit(main())
