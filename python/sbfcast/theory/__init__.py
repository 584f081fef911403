# SPDX-License-Identifier: GPL-3.0-or-later
"""Achievable rates of the schemes, and how far they can fall below capacity."""

from .rates import capacity, gap_bound, open_loop_bound
from .users import mean_gains, user_rates

__all__ = ["capacity", "gap_bound", "mean_gains", "open_loop_bound", "user_rates"]
