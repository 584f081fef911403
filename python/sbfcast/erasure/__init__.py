# SPDX-License-Identifier: GPL-3.0-or-later
"""An erasure code across packets, for files and live streams; no GNU Radio. See docs/send.md."""
