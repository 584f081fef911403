# SPDX-License-Identifier: GPL-3.0-or-later
"""How near the loop gets to the design from the true channel, and what fading it can follow.

Both run the demo's flowgraph with N = 4 and M = 8, through the lab channel with unknown phases
between the transmit chains, and with designs and reports on real sockets.
"""

import argparse
import time
from collections import defaultdict

import numpy as np
import pmt
from gnuradio import blocks
from gnuradio.sbfcast import make_design, max_min_covariance
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.control.prediction import effective_snr_db, mean_snr_db
from gnuradio.sbfcast.design import open_loop_design
from gnuradio.sbfcast.flowgraphs.demo import LAB, PACKET_BYTES, DemoGraph
from gnuradio.sbfcast.flowgraphs.demo_scenario import draw_channels
from gnuradio.sbfcast.flowgraphs.demo_transfer import sound

USERS, ANTENNAS = 8, 4
FADING_POWER_DB = 15
# The score of a frame that some user did not hear.
UNHEARD_DB = -10


def wait_until(condition):
    while not condition():
        time.sleep(0.01)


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


def follow(doppler, interval, samples, sample_rate):
    """The worst user's mean SNR: as measured on data frames, and for its rivals from the true H."""
    graph = DemoGraph(
        draw_channels(USERS, ANTENNAS, 0),
        FADING_POWER_DB,
        impairments={**LAB, "doppler": doppler},
        sounding_interval=interval,
        sample_rate=sample_rate,
        min_snr_db=-100,
        interval=min(0.1, interval / sample_rate),
    )
    logs = [blocks.message_debug() for _ in graph.receivers]
    for receiver, log in zip(graph.receivers, logs, strict=True):
        graph.msg_connect(receiver, "frames", log, "store")
    graph.start()
    wait_until(graph.subscriber.design)
    rivals, scores = (graph.subscriber.design(), open_loop_design(ANTENNAS)), []
    first, start = graph.transmitter.counts()["samples"], time.monotonic()
    while (counts := graph.transmitter.counts())["samples"] < first + samples:
        for _ in range(24 - counts["queued"]):
            graph.send(bytes(PACKET_BYTES))
        H = graph.channel.matrix()
        scores.append([mean_snr_db(each, H, FADING_POWER_DB).min() for each in rivals])
        scores[-1].append(10 * np.log10(max_min_covariance(H).rho_min) + FADING_POWER_DB)
        time.sleep(0.02)
    pace = samples / sample_rate / (time.monotonic() - start)
    graph.transmitter.finish()
    graph.wait()
    frames = defaultdict(list)
    for log in logs:
        for index in range(log.num_messages()):
            report = pmt.to_python(log.get_message(index))
            if report["status"] != "idle" and report["offset"] < counts["samples"]:
                frames[report["frame"]].append(report["snr_db"])
    live = [min(heard) if len(heard) == USERS else UNHEARD_DB for heard in frames.values()]
    return *(f"{db:.1f}" for db in (np.mean(live), *np.mean(scores, axis=0))), f"{pace:.0%}"


def fading(*run):
    cases = [(100_000, doppler) for doppler in (1e-7, 3e-7, 5e-7, 1e-6)]
    cases += [(15_000, doppler) for doppler in (5e-7, 1e-6, 2e-6, 3e-6)]
    rows = [(gap, f"{doppler:.0e}", *follow(doppler, gap, *run)) for gap, doppler in cases]
    header = ("sounding interval", "Doppler", "closed loop dB", "frozen dB", "open loop dB")
    print(table((*header, "ideal dB", "of real time"), rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20, help="channels for the first table")
    parser.add_argument("--samples", type=float, default=6e6, help="for each row of the second")
    parser.add_argument("--sample-rate", type=float, default=2.5e5, help="for the second table")
    args = parser.parse_args()
    if args.draws:
        accuracy(args.draws)
    if args.samples:
        fading(args.samples, args.sample_rate)


if __name__ == "__main__":
    main()
