# SPDX-License-Identifier: GPL-3.0-or-later
"""What a designer can be told."""

from dataclasses import dataclass

from .. import inputs
from ..design.codebook import checked_size
from ..design.own import OwnFunction, SchemeLike
from ..design.problem import checked_limit
from ..errors import InputError
from ..files.design_file import load_scheme
from ..schemes import MAX_ANTENNAS, MAX_SEED
from ..waveforms import SINGLE_CARRIER, WAVEFORMS
from ..wideband import MAX_BANDS
from .policy.unhurried import Unhurried


@dataclass(frozen=True)
class Settings:
    """The designer block's documentation describes each field."""

    antennas: int = 0
    scheme: SchemeLike = "auto"
    power_db: float = 3.0
    seed: int = 0
    refine: bool = True
    antenna_limit: float | None = None
    min_snr_db: float | None = None
    rate_control: bool = False
    margin_db: float | None = None
    interval: float = 0.1
    expiry: float = 5.0
    max_users: int = 4096
    codebook_size: int | None = None
    waveform: str = SINGLE_CARRIER
    bands: int | None = None
    moving_interval: float = 0.0
    fixed_sounding: bool = False

    def __post_init__(self) -> None:
        inputs.whole_number("the number of antennas", self.antennas, 0, MAX_ANTENNAS)
        scheme = load_scheme(self.scheme)
        # A function has the designer wait only briefly, unless it comes with a wait of its own.
        scheme = Unhurried(scheme) if isinstance(scheme, OwnFunction) else scheme
        object.__setattr__(self, "scheme", scheme)
        inputs.decibels(self.power_db)
        inputs.whole_number("the seed", self.seed, 0, MAX_SEED)
        checked_limit(self.antenna_limit, self.antennas or MAX_ANTENNAS)
        if self.min_snr_db is not None:
            inputs.number("the least SNR in dB", self.min_snr_db, -100, 100)
        if self.margin_db is not None:
            inputs.number("the margin in dB", self.margin_db, 0, 100)
        inputs.number("the redesign interval in seconds", self.interval, 0, 3600)
        inputs.number("the interval for moving users in seconds", self.moving_interval, 0, 3600)
        inputs.number("the expiry time in seconds", self.expiry, 1, 1e6)
        inputs.whole_number("the most users", self.max_users, 1, inputs.MAX_USERS)
        checked_size(self.codebook_size)
        inputs.one_of("the waveform", self.waveform, WAVEFORMS)
        if self.bands is not None:
            inputs.whole_number("the number of bands", self.bands, 1, MAX_BANDS)
            if not self.wideband:
                raise InputError("bands are for a wideband design; choose the waveform ofdm")

    @property
    def wideband(self) -> bool:
        return WAVEFORMS[self.waveform].wideband
