# SPDX-License-Identifier: GPL-3.0-or-later
"""One record for each waveform: all that the Python needs to know of it.

Times are in symbols and frequencies in symbol rates. For OFDM, a "symbol" is one sample of the FFT.
blocks/waveforms.py has each one's transmitter and receiver.
"""

import math
from dataclasses import dataclass
from typing import Any

from . import inputs
from .schemes import ROLL_OFF

SINGLE_CARRIER, OFDM = "single-carrier", "ofdm"


@dataclass(frozen=True)
class Waveform:
    name: str
    wideband: bool  # whether it has subcarriers, so that designs and reports have bands
    samples_per_symbol: int  # what its receiver takes
    occupied: float  # its width at half power
    roll_off: float  # what its skirts add to that width
    symbol_rate: float  # the usual one in Hz, by which a simulation tells the time

    frame_symbols: int  # a full frame, at the default sizes
    data_symbols: int  # those of them that carry data
    sounding_symbols: int  # a sounding of up to 8 antennas
    sounding_interval: int  # the default, which ends in the sixth frame

    search_reach: float  # the carrier offset that its receiver searches in one try
    search_window: int  # more than a full frame, so that a window holds a preamble
    passband: float  # a resampler must keep the signal's edge and the usual carrier offset
    least_tail: int  # its receiver reports a frame only if this much follows the preamble
    report_delay: int  # by this long after its preamble, any frame has been reported

    @property
    def has_symbol_line(self) -> bool:
        """Whether its power swings once a symbol, as that of a pulse with a roll-off does."""
        return self.roll_off > 0

    @property
    def subcarrier_gain_db(self) -> float:
        """Es/N0 over P, which counts the noise of a symbol rate, occupied or not."""
        return 10 * math.log10(1 / self.occupied)


WAVEFORMS = {
    SINGLE_CARRIER: Waveform(
        SINGLE_CARRIER,
        wideband=False,
        samples_per_symbol=2,
        occupied=1.0,
        roll_off=ROLL_OFF,
        symbol_rate=5e5,
        frame_symbols=19_280,
        data_symbols=17_280,
        sounding_symbols=3_328,
        sounding_interval=100_000,  # 3% of the air time
        search_reach=0.25,
        search_window=1 << 15,
        passband=0.75,
        least_tail=0,
        report_delay=56_000,  # a frame, and the 32,768 of the receiver's input buffer
    ),
    OFDM: Waveform(
        OFDM,
        wideband=True,
        samples_per_symbol=1,
        occupied=13 / 16,
        roll_off=0.0,
        symbol_rate=20e6,
        frame_symbols=74_480,
        data_symbols=49_920,
        sounding_symbols=7_280,
        sounding_interval=400_000,  # 2% of the air time
        search_reach=0.1,
        search_window=1 << 18,
        passband=0.44,
        least_tail=140_000,  # the longest pilot period, of 128 OFDM symbols, at the largest FFT
        report_delay=470_000,  # 256 OFDM symbols of 1536 samples, and a buffer of 65,536
    ),
}


def waveform_named(name: Any) -> Waveform:
    """The record, for a name that a user gave."""
    return WAVEFORMS[inputs.one_of("the waveform", name, WAVEFORMS)]
