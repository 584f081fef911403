# SPDX-License-Identifier: GPL-3.0-or-later
"""Measuring error rates over the air: schemes, powers and modes in turn, into a folder."""
