# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the GRC definitions and the examples are, in a checkout, a prefix or a venv."""

import sys
from pathlib import Path

from .install_errors import InstallError


def grc_blocks() -> Path:
    return _find("grc", "share/gnuradio/grc/blocks", "sbfcast_*.block.yml")


def examples() -> Path:
    return _find("examples", "share/gnuradio/examples/sbfcast", "*.grc")


def _find(in_checkout: str, in_prefix: str, pattern: str) -> Path:
    above = Path(__file__).resolve().parents
    candidates = [prefix / in_prefix for prefix in (*above, Path(sys.prefix), Path("/usr/local"))]
    if above[1].name == "python":
        candidates.insert(0, above[2] / in_checkout)
    for folder in candidates:
        if any(folder.glob(pattern)):
            return folder
    raise InstallError(f"{in_prefix}/{pattern} is missing; install gr-sbfcast again")
