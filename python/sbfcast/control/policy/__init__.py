# SPDX-License-Identifier: GPL-3.0-or-later
"""What the designer decides: who is served, with which design and mode, and how often to sound."""
