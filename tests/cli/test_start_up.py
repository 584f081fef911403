# SPDX-License-Identifier: GPL-3.0-or-later
"""The command starts, or ends cleanly, whatever the home folder and whenever Ctrl-C comes."""

import os
import subprocess
import sys

import pytest

DEMO = ("demo", "--antennas", "2", "--users", "2")

# Runs the command, and presses Ctrl-C while one module loads. An extension answers that with an
# ImportError, and so does this. With "optional", its importer then goes on without it.
PRESS_DURING_IMPORT = """
import runpy, signal, sys
from contextlib import suppress

module, presses, kind = sys.argv[1:4]

class Presser:
    def find_spec(self, name, *_):
        if name != module:
            return None
        sys.meta_path.remove(self)
        with suppress(ImportError if kind == "optional" else ()):
            try:
                for _ in range(int(presses)):
                    signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("numpy.core.multiarray failed to import") from None

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Presser())
del sys.argv[1:4]
runpy.run_module("gnuradio.sbfcast", run_name="__main__")
"""


@pytest.mark.parametrize(
    ("command", "module", "presses", "kind"),
    [
        (DEMO, "argparse", 1, "needed"),
        (DEMO, "numpy", 1, "needed"),
        (DEMO, "gnuradio.gr", 1, "optional"),
        (DEMO, "gnuradio.gr", 2, "needed"),
        # This one imports while it runs, and reports every failure as a finding.
        (("doctor",), "gnuradio.gr", 1, "needed"),
    ],
)
def test_ctrl_c_during_an_import(command, module, presses, kind):
    script = [sys.executable, "-c", PRESS_DURING_IMPORT, module, str(presses), kind, *command]
    done = subprocess.run(script, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "")


def with_home(home, temporary):
    variables = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
    return variables | {"HOME": str(home), "TMPDIR": str(temporary)}


# Not even root can write to /proc.
@pytest.mark.parametrize("home", ["/proc", "/proc/missing"])
def test_a_home_that_cannot_be_written_to(cli, tmp_path, home):
    done = cli(*DEMO, env=with_home(home, tmp_path))
    (stand_in,) = tmp_path.glob("sbfcast-home-*")
    assert f"{home} is missing or read-only, so {stand_in} is used" in done.stderr
    assert any(stand_in.iterdir())


def test_a_stand_in_that_leads_elsewhere_is_refused(cli, tmp_path):
    (tmp_path / f"sbfcast-home-{os.getuid()}").symlink_to(tmp_path)
    (line,) = cli(*DEMO, env=with_home("/proc", tmp_path), status=2).stderr.splitlines()
    assert "set HOME to a writable folder" in line
