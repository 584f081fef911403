# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter and the receiver of each waveform, by its name."""

from collections.abc import Callable
from functools import partial

from ..waveforms import OFDM, SINGLE_CARRIER
from .link import receiver, transmitter
from .ofdm import ofdm_receiver, ofdm_transmitter

TRANSMITTERS: dict[str, type[transmitter]] = {SINGLE_CARRIER: transmitter, OFDM: ofdm_transmitter}
# These do not warn when they hear no frame, since the commands give a fuller diagnosis.
RECEIVERS: dict[str, Callable[..., receiver]] = {
    SINGLE_CARRIER: partial(receiver, warn_after=0),
    OFDM: partial(ofdm_receiver, warn_after=0),
}
