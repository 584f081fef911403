# SPDX-License-Identifier: GPL-3.0-or-later
"""Transmitting: a file, a pipe or UDP in; a recording, a pipe, ZMQ or USRPs out."""
