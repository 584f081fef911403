# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter and the receiver of each waveform, by its name."""

from ..waveforms import OFDM, SINGLE_CARRIER
from .link import receiver, transmitter
from .ofdm import ofdm_receiver, ofdm_transmitter

TRANSMITTERS: dict[str, type[transmitter]] = {SINGLE_CARRIER: transmitter, OFDM: ofdm_transmitter}
RECEIVERS: dict[str, type[receiver]] = {SINGLE_CARRIER: receiver, OFDM: ofdm_receiver}
