# SPDX-License-Identifier: GPL-3.0-or-later
"""The `sbfcast` command: one module for each subcommand."""
