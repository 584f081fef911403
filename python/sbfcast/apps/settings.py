# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings that transmitting and receiving share.

Each field is named as its flag, and docs/commands.md explains it. None leaves the choice open.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..design import Design
from ..errors import InputError

# These go to the radio's block as keyword arguments.
_RADIO_OPTIONS = (
    *("gain", "channels", "antenna", "subdevice"),
    *("clock_source", "time_source", "lo_offset", "lead_time"),
)


@dataclass(frozen=True, kw_only=True)
class RadioSettings:
    uhd: str | None = None
    soapy: str | None = None
    freq: float | None = None
    gain: float | None = None
    channels: Sequence[int] | None = None
    antenna: str | None = None
    subdevice: str | None = None
    clock_source: str | None = None
    time_source: str | None = None
    lo_offset: float | None = None
    lead_time: float | None = None

    @property
    def has_radio(self) -> bool:
        return self.uhd is not None or self.soapy is not None

    @property
    def radio_flag(self) -> str:
        return "--soapy" if self.uhd is None else "--uhd"

    @property
    def device(self) -> str:
        """The radio and its settings, as far as they were given."""
        given = {name: getattr(self, name, None) for name in ("uhd", "soapy", "freq", "rate")}
        given |= {name: getattr(self, name) for name in _RADIO_OPTIONS}
        words = [f"{name} {value}" for name, value in given.items() if value is not None]
        return ", ".join(words if self.has_radio else ["no radio", *words])

    def radio_options(self) -> dict[str, Any]:
        """The keyword arguments for a radio that the user gave."""
        given = {name: getattr(self, name) for name in _RADIO_OPTIONS}
        given = {name: value for name, value in given.items() if value is not None}
        for name in given:
            option = f"--{name.replace('_', '-')}"
            if not self.has_radio:
                raise InputError(f"{option} is for a radio; add --uhd ARGS")
            if self.uhd is None and name in ("subdevice", "time_source"):
                raise InputError(f"{option} is for a USRP; drop it with --soapy")
        if self.has_radio and self.freq is None:
            raise InputError(
                f"{self.radio_flag} needs --freq; give a frequency in Hz that you may lawfully use"
            )
        os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
        return given


@dataclass(frozen=True, kw_only=True)
class LinkSettings(RadioSettings):
    design: Design | None = None
    design_file: str | None = None  # where `design` came from, which no output may replace
    waveform: str | None = None
    design_endpoint: str | None = None
    report_endpoint: str | None = None
    keys: str | None = None
