# SPDX-License-Identifier: GPL-3.0-or-later
"""What users store: channel files, design files and recordings."""
