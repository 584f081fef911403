# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmarks are too long for CI, and use private names. So at least they must import."""

from importlib import import_module

import pytest

from tests.support.paths import ROOT

SCRIPTS = sorted(path.relative_to(ROOT) for path in ROOT.glob("bench/*/[a-z]*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=str)
def test_a_benchmark_imports_and_says_what_it_measures(script):
    assert import_module(".".join(script.with_suffix("").parts)).__doc__
