# SPDX-License-Identifier: GPL-3.0-or-later
"""The `sbfcast` command: one module for each subcommand."""

import os

# GNU Radio logs to standard output, where data and JSON go, and its threads may do so even after
# their flowgraph has ended. It reads this setting once, when it is imported.
os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
