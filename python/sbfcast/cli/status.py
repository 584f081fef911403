# SPDX-License-Identifier: GPL-3.0-or-later
"""The exit statuses other than 0. docs/commands.md lists them."""

DATA_MISSING = FAULT_FOUND = 1
BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141
