# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast dashboard`. tests/control/test_watching.py has the messages under it."""

import json
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.sbfcast.control.wire.keys import generate_keys

from tests.support.grc_tools import _environment  # noqa: F401
from tests.support.loop_tools import channels
from tests.support.paths import SUPPORT
from tests.support.watching import Lab


@pytest.fixture
def folder(tmp_path_factory):
    """Its path is short enough for a socket."""
    return tmp_path_factory.mktemp("lab")


@pytest.mark.parametrize("script", ["designer", "crowd"])
def test_a_visit(script, environment, folder):
    command = [sys.executable, SUPPORT / "remote_dashboard_runs.py", script, folder]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=170)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr


def test_json_prints_the_status_of_a_designer_with_keys(cli, folder):
    generate_keys(folder)
    np.save(folder / "h.npy", channels(3, 2))
    with Lab(folder) as lab:
        words = ["designer", *lab.flags, "--keys", folder, "--channels", folder / "h.npy"]
        command = [sys.executable, "-m", "gnuradio.sbfcast", *words, "--allow-scheme-change"]
        designer = lab.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        lab.callback(designer.terminate)
        assert "beamforming" in lab.watch(folder)[1].until(timeout=60).schemes
        status = json.loads(cli("dashboard", *lab.flags, "--keys", folder, "--json").stdout)
        assert len(status["users"]) == 3 and status["loss"] == [None] * 3
        error = cli("dashboard", *lab.flags, "--json", status=2).stderr
        assert "give --keys" in error and error.count("\n") == 1


def test_no_display_gets_one_line(cli, environment, folder):
    environment = environment | {"QT_QPA_PLATFORM": "xcb"}
    error = cli("dashboard", *Lab(folder).flags, status=2, env=environment).stderr
    assert "needs a display" in error and "--json" in error and error.count("\n") == 1
