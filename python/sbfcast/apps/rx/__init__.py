# SPDX-License-Identifier: GPL-3.0-or-later
"""Receiving: a recording, a pipe, ZMQ or a radio in; a file, a pipe or UDP out."""
