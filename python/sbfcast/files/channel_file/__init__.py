# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel matrices as people save them. docs/channel-files.md lists the forms."""

from .select import Channels, load_channels, read_channels

__all__ = ["Channels", "load_channels", "read_channels"]
