# SPDX-License-Identifier: GPL-3.0-or-later
"""Commands as processes that run side by side, with a file `sent` in their folder."""

import socket
import subprocess
import sys
from subprocess import PIPE

import numpy as np
import pytest

DATA = np.random.default_rng(0).bytes(20_000)


@pytest.fixture
def start(tmp_path):
    (tmp_path / "sent").write_bytes(DATA)
    started = []

    def command(line, **options):
        words = [sys.executable, "-m", "gnuradio.sbfcast", *line.split()]
        options = {"stdout": PIPE, "stderr": PIPE, "cwd": tmp_path, **options}
        started.append(subprocess.Popen(words, **options))
        return started[-1]

    yield command
    for process in started:
        process.kill()
        process.wait()


def finish(process, status=0):
    out, err = process.communicate(timeout=100)
    assert process.returncode == status and b"Traceback" not in err, err.decode()
    return out, err.decode()


def feed(process, data):
    process.stdin.write(data)
    process.stdin.flush()


def player(host="127.0.0.1"):
    opened = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    opened.bind((host, 0))
    opened.settimeout(60)
    return opened


def free_port(host="127.0.0.1"):
    with player(host) as spare:
        return spare.getsockname()[1]
