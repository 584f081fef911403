# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels that change with frequency. Frequencies are in sample rates, and delays in samples."""

from .response import MAX_BANDS, OCCUPIED, Response, band_of

__all__ = ["MAX_BANDS", "OCCUPIED", "Response", "band_of"]
