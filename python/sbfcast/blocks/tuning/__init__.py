# SPDX-License-Identifier: GPL-3.0-or-later
"""From a capture's or a radio's rate and centre to the receiver's."""
