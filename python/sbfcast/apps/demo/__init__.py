# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole system in one process, over a simulated channel."""
