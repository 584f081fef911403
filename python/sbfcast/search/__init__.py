# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding a transmission in a capture: `spectrum` says where to try, and `carrier` tries there."""
