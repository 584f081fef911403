# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets for the OFDM transmitter's NumPy twin, and the comparison with it."""

import numpy as np

from tests.support import air, ofdm_oracle
from tests.support.ofdm_air import LEVEL


def packets_of(data, first=0, last=True):
    pieces = [data[at : at + air.PACKET_BYTES] for at in range(0, len(data), air.PACKET_BYTES)]
    return [(first + i, last and i == len(pieces) - 1, piece) for i, piece in enumerate(pieces)]


def expect_twin(streams, symbols):
    np.testing.assert_allclose(streams / LEVEL, ofdm_oracle.joined(symbols), atol=1e-4)
