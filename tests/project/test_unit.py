# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the C++ unit tests of tests/unit, a suite at a time. `./run test` builds them."""

import os
import re
import subprocess

import pytest

from tests.support.paths import TESTS

SOURCES = "".join(path.read_text() for path in (TESTS / "unit").glob("*.cc"))
SUITES = sorted(set(re.findall(r"^TEST(?:_[FP])?\((\w+),", SOURCES, re.M)))


@pytest.mark.parametrize("suite", SUITES)
def test_suite(suite):
    program = os.environ.get("SBFCAST_UNIT_TESTS")
    if not program:
        pytest.skip("run these with ./run test, or with ctest")
    command = [program, f"--gtest_filter={suite}.*:*/{suite}.*"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "[       OK ]" in done.stdout
