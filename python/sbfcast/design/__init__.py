# SPDX-License-Identifier: GPL-3.0-or-later
"""From channels to transmit weights. Nothing here imports the GNU Radio runtime."""

from .covariance import Optimum, max_min_covariance
from .make import make_design
from .model import Design, open_loop_design

__all__ = ["Design", "Optimum", "make_design", "max_min_covariance", "open_loop_design"]
