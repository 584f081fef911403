# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the tests find the project's files."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TESTS = ROOT / "tests"
SUPPORT = TESTS / "support"
GOLDEN = TESTS / "golden"
SAMPLES = TESTS / "samples"
# Measured channels are not ours to ship. A test that reads them skips without them.
MEASURED = Path(os.environ.get("SBFCAST_TEST_DATA", ROOT.parent / "shared"))
