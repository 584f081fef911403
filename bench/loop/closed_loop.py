# SPDX-License-Identifier: GPL-3.0-or-later
"""How near the loop gets to the design from the true channel. bench/loop/motion.py has fading.

It runs the demo's flowgraph with N = 4 and M = 8, through the lab channel with unknown phases
between the transmit chains, and with designs and reports on real sockets.
"""

import argparse
import time

import numpy as np
from gnuradio.sbfcast import make_design
from gnuradio.sbfcast.apps.demo.graph import DemoGraph
from gnuradio.sbfcast.apps.demo.scenario import draw_channels
from gnuradio.sbfcast.apps.demo.transfer import sound
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.control.policy.prediction import effective_snr_db

USERS, ANTENNAS = 8, 4


def shortfalls_db(power_db, seed, stages):
    """After each number of soundings. The designer is given time to answer each."""
    H = draw_channels(USERS, ANTENNAS, seed)
    graph, found = DemoGraph(H, power_db, seed=seed, sounding_interval=0, min_snr_db=-100), []
    H = graph.channel.matrix()
    best_db = effective_snr_db(make_design(H, power_db=power_db), H, power_db).min()
    graph.start()
    for sounding in range(1, max(stages) + 1):
        for _ in sound(graph):
            time.sleep(0.01)
        if sounding in stages:
            found.append(best_db - effective_snr_db(graph.subscriber.design(), H, power_db).min())
    graph.stop()
    graph.wait()
    return found


def accuracy(draws):
    stages, rows = (1, 16), []
    for power_db in (10, 0):
        found = np.array([shortfalls_db(power_db, seed, stages) for seed in range(draws)])
        for soundings, each in zip(stages, found.T, strict=True):
            rows.append((power_db, soundings, f"{np.median(each):.2f}", f"{each.max():.2f}"))
    print(table(("P dB", "soundings", "median shortfall dB", "largest"), rows), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20, help="the number of channels")
    accuracy(parser.parse_args().draws)


if __name__ == "__main__":
    main()
