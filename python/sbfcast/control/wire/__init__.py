# SPDX-License-Identifier: GPL-3.0-or-later
"""What crosses ZMQ: the messages, the sockets and their keys."""
