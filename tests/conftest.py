# SPDX-License-Identifier: GPL-3.0-or-later
import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import settings

pytest_plugins = ["tests.support.virtual_radio", "tests.support.processes"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and would pass that on to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def simd_levels():
    """Iterate over this to run a test's body at each SIMD level, the portable one last."""
    from gnuradio.sbfcast.native import native

    levels = native.simd_levels()

    def each():
        for level in levels:
            native.set_simd_level(level)
            assert native.simd_level() == level
            yield level

    yield each()
    native.set_simd_level(levels[0])


@pytest.fixture
def cli():
    """Run `sbfcast ARGS` as a user does, and check its exit status."""

    def run(*args, status=0, timeout=120, **options):
        command = [sys.executable, "-m", "gnuradio.sbfcast", *map(str, args)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture
def demo(capfd, caplog, tmp_path):
    """Run `sbfcast demo --json ARGS` in this process, and return what it prints."""
    from gnuradio.sbfcast.cli.main import main

    def run(*args, size=3000, status=0):
        (tmp_path / "sent").write_bytes(np.random.default_rng(1).bytes(size))
        assert main(["demo", "--json", "--input", f"{tmp_path}/sent", *map(str, args)]) == status
        assert "has not answered" not in caplog.text
        return json.loads(capfd.readouterr().out)

    return run
