# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated channel and its impairments."""
