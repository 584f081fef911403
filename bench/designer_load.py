# SPDX-License-Identifier: GPL-3.0-or-later
"""How fast `sbfcast designer` answers a round of reports, and whether it keeps up with a crowd.

Each user has its own TCP connection, and every round brings wholly new channels. The delay runs
from sending a round's last report to decoding a design that is optimal for that round. The peer
is `make_design` called directly.
"""

import argparse
import json
import re
import resource
import signal
import subprocess
import sys
import tempfile
import time

import numpy as np
import zmq
from gnuradio.sbfcast import make_design
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.control.keys import ClientKeys, generate_keys
from gnuradio.sbfcast.control.messages import Report, decode_announcement, encode_report


def cpu_seconds(pid):
    with open(f"/proc/{pid}/stat") as file:
        return sum(map(int, file.read().rpartition(")")[2].split()[11:13])) / 100


def is_optimal_for(design, H):
    worst = np.sum(H @ design.covariance * H.conj(), axis=1).real.min()
    return abs(worst / design.rho_min - 1) < 1e-6


def measure(antennas, users, keys, rounds, period):
    rng = np.random.default_rng(0)
    matrices = 10 * rng.normal(size=(16, users, antennas, 2)).view(complex)[..., 0]
    reports = [[encode_report(Report(f"u{i}", h)) for i, h in enumerate(H)] for H in matrices]
    direct = []
    for H in matrices:
        start = time.process_time()
        make_design(H, power_db=0)
        direct.append(time.process_time() - start)

    command = [sys.executable, "-m", "gnuradio.sbfcast", "designer", "--json"]
    command += [f"--{name}-endpoint=tcp://127.0.0.1:*" for name in ("design", "report")]
    command += ["--keys", keys] if keys else []
    designer = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    context = zmq.Context()
    context.max_sockets = users + 8

    def connect(kind, endpoint):
        socket = context.socket(kind)
        if keys:
            ClientKeys.load(keys).protect(socket)
        socket.connect(endpoint)
        return socket

    def play(index):
        for socket, report in zip(senders, reports[index % 16], strict=True):
            socket.send(report)
        sent = time.monotonic()
        while designs.poll(max(1000 * (sent + 30 - time.monotonic()), 0)):
            if is_optimal_for(decode_announcement(designs.recv()).design, matrices[index % 16]):
                return time.monotonic() - sent
        return np.inf

    try:
        endpoints = re.findall(r"tcp://[\d.:]+", designer.stderr.readline())
        designs = connect(zmq.SUB, endpoints[0])
        designs.subscribe(b"")
        senders = [connect(zmq.PUSH, endpoints[1]) for _ in range(users)]
        play(-1)
        delays, due, cpu = [], time.monotonic() + period, cpu_seconds(designer.pid)
        for index in range(rounds):
            time.sleep(max(due - time.monotonic(), 0))
            due = time.monotonic() + period
            delays.append(play(index))
        cpu = cpu_seconds(designer.pid) - cpu
        time.sleep(1)
    finally:
        designer.send_signal(signal.SIGINT)
        output = designer.communicate()[0]
        context.destroy(linger=0)
    median, high = 1000 * np.percentile(delays, [50, 90], method="nearest")
    return (
        f"{antennas} x {users}",
        "on" if keys else "off",
        f"{json.loads(output)['counts']['reports'] - users}/{rounds * users}",
        f"{sum(delay < period for delay in delays)}/{rounds}",
        f"{median:.1f}",
        f"{high:.1f}",
        f"{1000 * np.median(direct):.1f}",
        f"{cpu / (rounds * period):.0%}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=50)
    parser.add_argument("--period", type=float, default=0.2, help="seconds between rounds")
    args = parser.parse_args()
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 8192), hard))
    with tempfile.TemporaryDirectory() as keys:
        generate_keys(keys)
        cases = [(4, 8, None), (8, 32, None), (8, 1000, None), (8, 1000, keys)]
        rows = [measure(*case, args.rounds, args.period) for case in cases]
    header = ("N x M", "CURVE", "reports taken", "rounds in time", "median ms", "90% ms")
    print(table((*header, "direct ms", "CPU"), rows))


if __name__ == "__main__":
    main()
