# SPDX-License-Identifier: GPL-3.0-or-later
"""What a user asks of a radio, checked as far as it can be without opening one."""

import math
from dataclasses import dataclass

from ..errors import InputError

DEFAULT_SAMPLE_RATE = 1e6
DEFAULT_LEAD_TIME = 0.05  # seconds; several time slices of a busy host
# Where the lead time starts if it delays a closed loop. Late packets lengthen it.
LOOP_LEAD_TIME = 0.005


def check_frequency(frequency: float | None) -> float:
    if not frequency or not 0 < frequency < math.inf:
        raise InputError("the radio has no frequency; give one in Hz that you may lawfully use")
    return frequency


@dataclass(frozen=True)
class Settings:
    """An empty string leaves that choice to the device."""

    device: str
    frequency: float
    sample_rate: float
    gain: float | None
    channels: tuple[int, ...]
    antenna: str = ""
    subdevice: str = ""
    clock_source: str = ""
    time_source: str = ""
    lo_offset: float = 0.0
    any_higher_rate: bool = False  # not worth another master clock

    def __post_init__(self) -> None:
        check_frequency(self.frequency)
        if not 0 < self.sample_rate < math.inf:
            raise InputError(f"the sample rate is {self.sample_rate}; make it positive, as in 1e6")
        if not math.isfinite(self.lo_offset):
            raise InputError(f"the LO offset is {self.lo_offset}; give it in Hz")
        listed = self.channels
        if not listed or min(listed) < 0 or len(set(listed)) < len(listed):
            raise InputError(f"the channels are {list(listed)}; list each once, counting from 0")
