# SPDX-License-Identifier: GPL-3.0-or-later
"""Setting up USRPs through gr-uhd so that their channels are coherent."""
