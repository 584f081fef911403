# SPDX-License-Identifier: GPL-3.0-or-later
"""What the tests and the benchmarks share: oracles, rooms, virtual radios and fixtures."""
