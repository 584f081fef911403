# SPDX-License-Identifier: GPL-3.0-or-later
"""A designer, `tx`, a live room and an `rx` for each user, each in a process of its own.

Each runs the real command through this file, which first makes a few of its functions note when
they ran. All the processes share `time.monotonic()`.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from functools import wraps
from pathlib import Path

import numpy as np

RATES = {"ofdm": 4e6, "single-carrier": 1e6}
# Low enough that no design makes the transmitter back off.
AMPLITUDE = 0.2
# A run counts only if the air kept this share of real time.
LEAST_PACE = 0.98


class Lab(ExitStack):
    """`room`, `designer` and `tx` are more flags for those commands; `outputs` are the users'."""

    def __init__(self, waveform, antennas, seed, room, designer, tx, outputs=(os.devnull,) * 2):
        super().__init__()
        self.rate, self.users = RATES[waveform], [f"user{k}" for k in range(len(outputs))]
        self.folder = folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.processes, self.results, self.notes, self.cpu = {}, {}, defaultdict(list), {}
        # Every user has the mean gain 1, so that --power-db is its SNR in open loop.
        H = np.random.default_rng(seed).normal(size=(len(outputs), 2 * antennas)).view(complex)
        np.save(folder / "h.npy", H * antennas**0.5 / np.linalg.norm(H, axis=1, keepdims=True))
        reports = f"--waveform {waveform} --report-endpoint ipc://{folder}/reports"
        both = f"{reports} --design-endpoint ipc://{folder}/designs"
        self._lines = {
            "designer": f"designer {both} {designer}",
            "room": f"channel {folder}/h.npy --waveform {waveform} --rate {self.rate} "
            f"--input ipc://{folder}/air --output ipc://{folder}/user{{user}} --seed {seed} "
            f"--reference {AMPLITUDE} --impairments lab {room}",
            "tx": f"tx {both} --antennas {antennas} --rate {self.rate} --amplitude {AMPLITUDE} "
            f"--output ipc://{folder}/air {tx}",
        }
        for user, output in zip(self.users, outputs, strict=True):
            self._lines[user] = (
                f"rx {reports} --user {user} --input ipc://{folder}/{user} -o {output}"
            )

    def start(self):
        """Returns the time of the first sample."""
        for name, line in self._lines.items():
            command = [sys.executable, __file__, self.folder / name, *line.split(), "--json"]
            log = self.enter_context((self.folder / f"{name}.log").open("w"))
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log)
            self.processes[name] = self.enter_context(process)
            self.callback(process.kill)
        while not (self.folder / "tx.began").exists():
            self.wait(0.01)
        self._began = time.monotonic(), self._cpu_seconds()
        return self._began[0]

    def wait(self, seconds):
        time.sleep(max(seconds, 0))
        for name, process in self.processes.items():
            if process.poll() is not None:
                raise SystemExit(f"{name} has ended:\n{self.log(name)}")

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def stop(self):
        """Fills in `results`, `notes`, and `cpu` in cores for each second of air."""
        used = {name: now - self._began[1][name] for name, now in self._cpu_seconds().items()}
        self.stopped = time.monotonic()
        for name in ("designer", "room", "tx", *self.users):
            self.processes[name].send_signal(signal.SIGINT)
        for name, process in self.processes.items():
            self.results[name] = json.loads(process.communicate(timeout=30)[0] or "{}")
            for kind, *values in json.loads((self.folder / f"{name}.notes").read_text()):
                self.notes[kind].append(values)
        self.cpu = {
            name: each * self.rate / self.aired(self.stopped) for name, each in used.items()
        }

    def aired(self, when):
        """The samples that had left the transmitter's process at these times."""
        return np.interp(when, *np.transpose(self.notes["aired"]))

    def pace(self, after=0.0):
        """The share of real time that the air kept, from so many seconds after its start."""
        start = self._began[0] + after
        return (self.aired(self.stopped) - self.aired(start)) / self.rate / (self.stopped - start)

    def _cpu_seconds(self):
        def seconds(pid):
            fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
            return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

        return {name: seconds(process.pid) for name, process in self.processes.items()}


def verdict(pace):
    return "" if pace >= LEAST_PACE else "  (behind real time: this run does not count)"


def run_watched(stem, arguments):
    """One of the commands. A note is a kind, a time, and what else is known there."""
    from gnuradio.sbfcast.cli.main import main

    notes, now = [], time.monotonic

    def watch(owner, name, note):
        function = getattr(owner, name)

        @wraps(function)
        def watched(*args):
            began, result = now(), function(*args)
            notes.extend(note(began, result, *args))
            return result

        setattr(owner, name, watched)

    def aired(_, __, publisher, samples):
        if publisher.samples == len(samples):
            Path(f"{stem}.began").touch()
        yield "aired", now(), publisher.samples

    def sounding(began, _, reporter, __):
        if reporter._last:
            yield "sounding", began, now(), reporter.user(), reporter._last.time

    def answer(began, answer, _, taken, *__):
        for each in taken.new:
            yield (
                "report",
                began,
                each.user,
                each.time,
                each.payload_bytes,
                each.design_id,
                each.design_time,
            )
        if taken.new and answer:
            last = taken.new[-1]
            yield "round", began, now(), answer.design.id, last.user, last.time
            yield (
                "choice",
                began,
                answer.design.scheme,
                answer.modulation,
                answer.fec,
                answer.left_out,
            )

    def posted(_, __, attachment, new):
        yield "posted", now(), new.design.id, attachment._block.nitems_written(0)

    if arguments[0] == "tx":
        from gnuradio.sbfcast.apps.closed_loop import Attachment
        from gnuradio.sbfcast.radio.sample_socket import SamplePublisher

        watch(SamplePublisher, "write", aired)
        watch(Attachment, "_post", posted)
    elif arguments[0] == "rx":
        from gnuradio.sbfcast.blocks.reporter import reporter

        watch(reporter, "_take_sounding", sounding)
    elif arguments[0] == "designer":
        from gnuradio.sbfcast.control.designer import Designer
        from gnuradio.sbfcast.control.service import DesignService

        watch(Designer, "answer", answer)
        # So that the command returns here, even from the midst of a round.
        DesignService.is_solving = lambda _: False
    try:
        return main(arguments)
    finally:
        Path(f"{stem}.notes").write_text(json.dumps(notes[:]))


if __name__ == "__main__":
    sys.exit(run_watched(sys.argv[1], sys.argv[2:]))
