# SPDX-License-Identifier: GPL-3.0-or-later
"""Fixtures for the tests of GRC and Qt, which must not read or write the user's own settings."""

import os
import shutil
import subprocess

import pytest

from tests.support.paths import ROOT

EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))


def headless(tmp_path_factory):
    """An environment with no display. One home serves the session, since GRC's cache is slow."""
    home = tmp_path_factory.getbasetemp() / "home"
    home.mkdir(mode=0o700, exist_ok=True)
    dropped = ("XDG_", "DISPLAY", "WAYLAND_", "GRC_", "DBUS_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    ours = {"HOME": str(home), "XDG_RUNTIME_DIR": str(home), "QT_QPA_PLATFORM": "offscreen"}
    # The scripts of this folder run as programs, and import one another as a package.
    ours["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))
    return kept | ours | {"NO_AT_BRIDGE": "1", "DBUS_SESSION_BUS_ADDRESS": "disabled:"}


@pytest.fixture(scope="module", name="environment")
def _environment(tmp_path_factory):
    return headless(tmp_path_factory)


@pytest.fixture(scope="module", name="desktop")
def _desktop(environment):
    """The same with an X server."""
    if not shutil.which("Xvfb"):
        pytest.skip("Xvfb is not installed")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1600x1000x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        display = f":{server.stdout.readline().strip()}"
        yield environment | {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}
        server.terminate()
