# SPDX-License-Identifier: GPL-3.0-or-later
"""How fast `sbfcast designer` answers a round of reports, and whether it keeps up with a crowd.

Each user has its own TCP connection, and every round brings wholly new channels. The delay runs
from sending a round's last report to decoding a design that is optimal for that round. The peer
is `make_design` called directly.

The second table compares the waveforms warm: the channels drift, and the delay runs from sending a
round's first report to decoding the new design.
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
from gnuradio.sbfcast.control.wire.keys import ClientKeys, generate_keys
from gnuradio.sbfcast.control.wire.messages import (
    Announcement,
    Report,
    decode_published,
    encode_report,
)
from gnuradio.sbfcast.waveforms import OFDM, SINGLE_CARRIER, WAVEFORMS
from gnuradio.sbfcast.wideband.paths import rayleigh_paths
from gnuradio.sbfcast.wideband.response import even_grid

SPACING = 1 / 64
# From one round to the next the channels change by -26 dB, which is worth a new design.
TURN = 0.05


def cpu_seconds(pid):
    with open(f"/proc/{pid}/stat") as file:
        return sum(map(int, file.read().rpartition(")")[2].split()[11:13])) / 100


def is_optimal_for(design, H):
    worst = np.sum(H @ design.covariance * H.conj(), axis=1).real.min()
    return abs(worst / design.rho_min - 1) < 1e-6


class Designer:
    """The command in a process of its own, with a connection for each user and a subscriber."""

    def __init__(self, users, keys=None, options=()):
        command = [sys.executable, "-m", "gnuradio.sbfcast", "designer", "--json", *options]
        command += [f"--{name}-endpoint=tcp://127.0.0.1:*" for name in ("design", "report")]
        command += ["--keys", keys] if keys else []
        self.process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        self._context, self._keys = zmq.Context(), keys
        self._context.max_sockets = users + 8
        endpoints = re.findall(r"tcp://[\d.:]+", self.process.stderr.readline())
        self._designs = self._connect(zmq.SUB, endpoints[0])
        self._designs.subscribe(b"")
        self._senders = [self._connect(zmq.PUSH, endpoints[1]) for _ in range(users)]
        self.design, self.design_bytes = None, 0

    def _connect(self, kind, endpoint):
        socket = self._context.socket(kind)
        if self._keys:
            ClientKeys.load(self._keys).protect(socket)
        socket.connect(endpoint)
        return socket

    def play(self, reports, answers, patience=30):
        """The seconds from the first and from the last report to a design that `answers`."""
        first = time.monotonic()
        for socket, report in zip(self._senders, reports, strict=True):
            socket.send(report)
        last = time.monotonic()
        while self._designs.poll(max(1000 * (last + patience - time.monotonic()), 0)):
            message = self._designs.recv()
            published = decode_published(message)
            if isinstance(published, Announcement) and answers(published.design):
                self.design, self.design_bytes = published.design, len(message)
                return time.monotonic() - first, time.monotonic() - last
        return np.inf, np.inf

    def close(self):
        """Returns its counts."""
        self.process.send_signal(signal.SIGINT)
        output = self.process.communicate()[0]
        self._context.destroy(linger=0)
        return json.loads(output)["counts"]


def measure(antennas, users, keys, rounds, period):
    rng = np.random.default_rng(0)
    matrices = 10 * rng.normal(size=(16, users, antennas, 2)).view(complex)[..., 0]
    reports = [[encode_report(Report(f"u{i}", h)) for i, h in enumerate(H)] for H in matrices]
    direct = []
    for H in matrices:
        start = time.process_time()
        make_design(H, power_db=0)
        direct.append(time.process_time() - start)

    def play(index):
        H = matrices[index % 16]
        return designer.play(reports[index % 16], lambda design: is_optimal_for(design, H))[1]

    designer = Designer(users, keys)
    try:
        play(-1)
        delays, due, cpu = [], time.monotonic() + period, cpu_seconds(designer.process.pid)
        for index in range(rounds):
            time.sleep(max(due - time.monotonic(), 0))
            due = time.monotonic() + period
            delays.append(play(index))
        cpu = cpu_seconds(designer.process.pid) - cpu
        time.sleep(1)
    finally:
        counts = designer.close()
    median, high = 1000 * np.percentile(delays, [50, 90], method="nearest")
    return (
        f"{antennas} x {users}",
        "on" if keys else "off",
        f"{counts['reports'] - users}/{rounds * users}",
        f"{sum(delay < period for delay in delays)}/{rounds}",
        f"{median:.1f}",
        f"{high:.1f}",
        f"{1000 * np.median(direct):.1f}",
        f"{cpu / (rounds * period):.0%}",
    )


def reports_of(H, waveform):
    """With the longest names and all the usual fields. The flat users have one frequency of H."""
    channels, spacing = (H, SPACING) if waveform == OFDM else (H[:, :, 0], None)
    figures = {"session": "s" * 16, "sequence": 10**6, "snr_db": np.pi, "packets": 10**9}
    return [
        encode_report(Report(f"{user:064}", h, 0.01, **figures, spacing=spacing))
        for user, h in enumerate(channels)
    ]


def compare(users, power_db, rounds, period):
    """A designer for each waveform, in turn, while the room turns slowly into another."""
    first, last = (
        rayleigh_paths(users, 8, 1.6, [seed]).response(even_grid(52)).values for seed in (0, 1)
    )
    designers = {name: Designer(users, options=["--waveform", name]) for name in WAVEFORMS}
    delays, sizes, cold_cpu = {name: [] for name in WAVEFORMS}, {}, {}
    try:
        for angle in TURN * np.arange(rounds + 1):
            H = 10 ** (power_db / 20) * (np.cos(angle) * first + np.sin(angle) * last)
            for name, designer in designers.items():
                reports, old = reports_of(H, name), designer.design and designer.design.id
                sizes[name] = max(map(len, reports))
                time.sleep(period / 2)
                delay = designer.play(reports, lambda new, old=old: new.id != old, 1 if old else 30)
                delays[name].append(delay[0])
                cold_cpu.setdefault(name, cpu_seconds(designer.process.pid))
        cpu = {
            name: cpu_seconds(designers[name].process.pid) - cold_cpu[name] for name in WAVEFORMS
        }
    finally:
        counts = {name: designer.close() for name, designer in designers.items()}
    # The first round is cold.
    medians = {name: 1000 * np.median(each[1:]) for name, each in delays.items()}
    return [
        (
            *(f"8 x {users}", power_db, name, designer.design.bands),
            f"{counts[name]['reports']}/{(rounds + 1) * users}",
            f"{np.isfinite(delays[name][1:]).sum()}/{rounds}",
            *(f"{medians[name]:.1f}", f"{medians[name] / medians[SINGLE_CARRIER]:.1f}"),
            *(f"{1000 * cpu[name] / rounds:.1f}", sizes[name], designer.design_bytes),
        )
        for name, designer in designers.items()
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=50)
    parser.add_argument("--period", type=float, default=0.2, help="seconds between rounds")
    parser.add_argument("--only", choices=("cold", "warm"), help="one of the two tables")
    args = parser.parse_args()
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 8192), hard))
    if args.only != "warm":
        with tempfile.TemporaryDirectory() as keys:
            generate_keys(keys)
            cases = [(4, 8, None), (8, 32, None), (8, 1000, None), (8, 1000, keys)]
            rows = [measure(*case, args.rounds, args.period) for case in cases]
        header = ("N x M", "CURVE", "reports taken", "rounds in time", "median ms", "90% ms")
        print(table((*header, "direct ms", "CPU"), rows), flush=True)
    if args.only != "cold":
        cases = [(32, 3), (32, 15), (256, 15)]
        rows = [row for case in cases for row in compare(*case, args.rounds, args.period)]
        header = ("N x M", "P dB", "waveform", "bands", "reports taken", "new designs", "median ms")
        print(table((*header, "over flat", "CPU ms", "report bytes", "design bytes"), rows))


if __name__ == "__main__":
    main()
