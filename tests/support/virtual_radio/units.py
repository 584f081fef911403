# SPDX-License-Identifier: GPL-3.0-or-later
"""What the parts of the virtual radio share."""

TX, RX = 0, 1
BURST_ACK, TIMEOUT, OVERFLOW, TIME_ERROR, UNDERFLOW = 0, -1, -4, -6, -7  # SoapySDR's codes
SECOND = 10**9
PATIENCE = 0.1  # wall seconds before a stream call times out
NOISE_RMS = 0.01  # in 1 MHz


class Refused(Exception):
    """The driver throws this."""
