# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the system's packages will not do, ./run says how to get a conda environment.

The package tools here are stand-ins. `.ci/install conda` runs the script in a real environment.
"""

import shutil
import subprocess

import pytest

from tests.support.paths import ROOT


def run_with(folder, **tools):
    """The script in an empty checkout, on a system with no package installed."""
    shutil.copy(ROOT / "run", folder)
    tools = {"dpkg-query": "exit 1", "sudo": 'exec "$@"', "apt-get": "exit 100"} | tools
    for name, script in tools.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    only_path = {"PATH": f"{folder}:/usr/bin:/bin"}
    done = subprocess.run([folder / "run"], env=only_path, capture_output=True, timeout=60)
    assert done.returncode == 2
    return done.stderr.decode()


def offering(package, version):
    """As `apt-cache policy NAME` answers."""
    script = f'[ "$2" = {package} ] && v={version}; echo "$2:"; echo "  Candidate: ${{v:-(none)}}"'
    return {"apt-cache": script}


@pytest.mark.skipif(not shutil.which("dpkg"), reason="dpkg compares the versions")
@pytest.mark.parametrize(
    ("package", "version", "cause"),
    [
        ("libhwy-dev", "0.16.0-1", "offers libhwy-dev 0.16.0-1, and 1.0 is needed"),
        ("gnuradio", "3.8.1.0~rc1-2", "offers gnuradio 3.8.1.0~rc1-2, and 3.10 is needed"),
        ("gnuradio", "3.10.5.1-3", "apt-get install -y"),
    ],
)
def test_packages_that_are_too_old_or_cannot_be_installed(tmp_path, package, version, cause):
    said = run_with(tmp_path, **offering(package, version))
    assert cause in said and f"conda env create -f {tmp_path}/environment.yml" in said
