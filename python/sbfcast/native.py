# SPDX-License-Identifier: GPL-3.0-or-later
"""The C++ extension. Import it from here: `from ..native import native`."""

from importlib import import_module
from typing import Any

from .install_errors import explaining_imports

with explaining_imports():
    # The extension would import this itself, and report any failure as its own.
    import_module("gnuradio.gr")
    native: Any = import_module("._native", __package__)
