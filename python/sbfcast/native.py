# SPDX-License-Identifier: GPL-3.0-or-later
"""The C++ extension. Import it from here: `from ..native import native`."""

from importlib import import_module
from typing import Any

native: Any = import_module("._native", __package__)
