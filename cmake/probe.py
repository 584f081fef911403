# SPDX-License-Identifier: GPL-3.0-or-later
"""Asks a Python about its GNU Radio, for CMake and for the wheel's metadata.

probe.py describe PREFIX   as JSON, or a remedy on the last line of standard error
probe.py search PREFIX     the same, looking past the isolation of a pip build
"""

import json
import os
import runpy
import site
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

INSTALL_ERRORS = Path(__file__).parents[1] / "python" / "sbfcast" / "install_errors.py"
TEST_MODULES = ("pytest", "pytest_timeout", "hypothesis", "mpmath", "cvxpy", "distributed")


def describe(prefix: str) -> dict[str, Any]:
    checks = runpy.run_path(str(INSTALL_ERRORS))
    try:
        with checks["explaining_imports"]():
            import gnuradio.gr  # noqa: F401
            import numpy
    except checks["InstallError"] as error:
        sys.exit(str(error))
    missing = checks["missing_packages"]()
    return {
        "numpy": numpy.__version__,
        "pybind11": checks["pybind11_abi"](checks["gnuradio_extensions"]()[0]) or "",
        "package_dir": package_dir(prefix),
        "missing": ", ".join(missing),
        "advice": checks["install_advice"](missing),
        "missing_for_tests": ", ".join(m for m in TEST_MODULES if not checks["installed"](m)),
    }


def package_dir(prefix: str) -> str:
    """The folder under the prefix that this Python searches, or else the usual one."""
    for folder in site.getsitepackages():
        if (relative := os.path.relpath(folder, prefix)).startswith("lib"):
            return relative
    return f"lib/python{sys.version_info[0]}.{sys.version_info[1]}/site-packages"


def search(prefix: str) -> dict[str, Any]:
    """pip hides the system's packages from a build, and `python -m build` leaves the venv."""
    base = Path(sys.base_prefix, "bin", f"python{sys.version_info[0]}.{sys.version_info[1]}")
    problems = []
    for python in ([sys.executable, "-I"], [sys.executable], [str(base), "-I"]):
        if Path(python[0]).exists():
            command = [*python, __file__, "describe", prefix]
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode == 0:
                return dict(json.loads(done.stdout.splitlines()[-1]))
            problems.append(done.stderr.strip().rpartition("\n")[2])
    sys.exit(problems[0])


def dynamic_metadata(settings: Mapping[str, Any], project: Mapping[str, Any]) -> dict[str, Any]:
    """The hook of [[tool.dynamic-metadata]]. GNU Radio fails to import under a later NumPy."""
    major, minor = map(int, search(sys.prefix)["numpy"].split(".")[:2])
    return {"dependencies": [f"numpy>={major}.{minor},<{major + 1}"]}


def dynamic_wheel(settings: Mapping[str, Any]) -> dict[str, bool]:
    """The bound comes from the machine that builds the wheel, not from the source archive."""
    return {"dependencies": True}


if __name__ == "__main__":
    print(json.dumps({"describe": describe, "search": search}[sys.argv[1]](sys.argv[2])))
