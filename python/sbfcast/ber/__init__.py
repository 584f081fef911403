# SPDX-License-Identifier: GPL-3.0-or-later
"""Monte Carlo sweeps of the worst user's rate and coded error rate."""
