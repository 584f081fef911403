# SPDX-License-Identifier: GPL-3.0-or-later
"""What the designer knows: its users, their channels and their progress with a file."""
