# SPDX-License-Identifier: GPL-3.0-or-later
"""The maths for users who move: prediction, its error, and designs that allow for it.

Every time is in symbols, and for OFDM a sample counts as one. docs/closed-loop.md has the
method.
"""
