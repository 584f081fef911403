# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel matrices as people save them. docs/files.md lists the forms.

`formats` hands a file to one reader, which returns its arrays by name, and `select` picks H from
those, with `axes` for its shape and `subcarriers` for its frequencies.
Text tables pass through `delimited` (cells), `table` (rows) and `columns` (meaning).
"""

from .select import Channels, StoredChannels, load_channels

__all__ = ["Channels", "StoredChannels", "load_channels"]
