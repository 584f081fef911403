# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver behind the stock gr-soapy source, such as an RTL-SDR or a HackRF.

Such radios have a few rates, a DC spike at the centre and a poor crystal. So the rate is chosen to
hold the signal wherever the crystal may put it, and the radio is tuned aside from all of that:

    |   signal, and its range   | DC |                 |
    -rate / 2                     0                     rate / 2
"""

from typing import Any

from gnuradio import soapy

from ..errors import InputError
from . import rates
from .checks import check_choice, check_range, explained
from .settings import Settings

# Between the DC spike and the signal's range, as a share of the signal's width.
_GUARD = 0.05
# An RTL-SDR offers the first, and drops samples above the second (rtl-sdr.h).
_RTL_OFFERED, _RTL_RELIABLE = 3.2e6, 2.4e6
# An RTL-SDR's own transfers last 65 ms at 2 MS/s. These last 4 ms, and its queues hold as much as
# before (Streaming.cpp of SoapyRTLSDR). No other driver has all three keys.
_SHORT_TRANSFERS = "bufflen=16384,buffers=240,asyncBuffs=64"


def open_block(address: str, channels: int) -> Any:
    def source(stream_args: str) -> Any:
        none = [""] * channels
        return soapy.source(address, "fc32", channels, "", stream_args, none, none)

    remedy = (
        "check its cable, that no other program has it, that its module is installed (such as "
        "soapysdr-module-rtlsdr), and SoapySDRUtil --find"
    )
    if "rtlsdr" in address:
        remedy += (
            ". A dongle is opened by its serial, and new ones have equal serials: give each its "
            "own with rtl_eeprom -s, and add serial= to the address"
        )
    with explained(f"cannot open the radio {address!r}", remedy, "SoapySDR"):
        try:
            return source(_SHORT_TRANSFERS)
        except ValueError as error:
            if "Unsupported stream argument" not in str(error):
                raise
        return source("")


def ends(ranges: Any) -> list[tuple[float, float]]:
    return [(each.minimum(), each.maximum()) for each in ranges]


def reliable_rates(block: Any, channel: int, least: float = 0.0) -> list[tuple[float, float]]:
    """The ranges of sample rates to choose from, if at least `least` is needed."""
    offers = ends(block.get_sample_rate_range(channel))
    if least > _RTL_RELIABLE or max((high for _, high in offers), default=0) != _RTL_OFFERED:
        return offers
    return [(low, min(high, _RTL_RELIABLE)) for low, high in offers if low <= _RTL_RELIABLE]


def plan(
    offers: list[tuple[float, float]], least: float, width: float, span: float, offset: float | None
) -> tuple[float, float]:
    """A rate of at least `least`, and how far above the carrier to tune, unless that is given.

    The signal is `width` wide, and lies somewhere in a band `span` wide.
    """
    clear = span / 2 + _GUARD * width if offset is None else offset
    if offset is None and (span + 2 * clear) / rates.USABLE > max(least, rates.CHEAP_TO_RESAMPLE):
        clear = 0.0  # the tuner removes the spike, and a wide signal loses little with it
    rate = rates.offered_rate(offers, max(least, (span + 2 * abs(clear)) / rates.USABLE))
    if rate < least:
        raise InputError(
            f"the radio takes at most {rate:.9g} samples a second; use at most that at both ends"
        )
    room = max(0.0, rates.USABLE * rate - span) / 2
    if offset is None:
        # With no room to clear the signal, its centre is the best place for the spike.
        return rate, min(clear, room) if room > width / 2 else 0.0
    if offset and abs(offset) > (rate - width) / 2:
        raise InputError(
            f"an LO offset of {offset:g} Hz puts the signal outside the {rate:g} Hz that the radio "
            f"passes; use at most {max(0, rate - width) / 2:g}, or leave it out"
        )
    return rate, offset


class SoapyDevice:
    """A configured soapy.source, as `block`. `frequency` is its centre, not the carrier."""

    def __init__(self, settings: Settings, width: float, span: float, offset: float | None) -> None:
        (self.channel,) = settings.channels
        self.block = open_block(settings.device, self.channel + 1)
        self.model = settings.device
        with explained("the radio refused a setting", "check SoapySDRUtil --probe", "SoapySDR"):
            self._choose_sources(settings)
            offers = reliable_rates(self.block, self.channel, settings.sample_rate)
            anything = [(settings.sample_rate, float("inf"))]
            rate, offset = plan(offers or anything, settings.sample_rate, width, span, offset)
            self._set_rate(rate, settings.sample_rate)
            self._tune(settings.frequency, offset, width)
            self._set_gain(settings.gain)

    def _choose_sources(self, settings: Settings) -> None:
        block = self.block
        if settings.antenna:
            check_choice("antenna", settings.antenna, block.list_antennas(self.channel))
            block.set_antenna(self.channel, settings.antenna)
        if settings.clock_source:
            check_choice("clock source", settings.clock_source, block.list_clock_sources())
            block.set_clock_source(settings.clock_source)

    def _set_rate(self, rate: float, least: float) -> None:
        block, channel = self.block, self.channel
        for each in range(channel + 1):
            block.set_sample_rate(each, rate)
        self.sample_rate = float(block.get_sample_rate(channel))
        if self.sample_rate < least and not rates.same(self.sample_rate, least):
            raise InputError(
                f"the radio changed the sample rate from {rate:.9g} to {self.sample_rate:.9g}; "
                "use at most that at both ends"
            )
        filters = ends(block.get_bandwidth_range(channel))
        if filters and 0 < block.get_bandwidth(channel) < rates.USABLE * self.sample_rate:
            block.set_bandwidth(channel, rates.offered_rate(filters, self.sample_rate))

    def _tune(self, carrier: float, offset: float, width: float) -> None:
        bands = ends(self.block.get_frequency_range(self.channel)) or [(0, float("inf"))]
        highest = max(high for _, high in bands)
        check_range("frequency", carrier, min(low for low, _ in bands), highest, "Hz")
        centre = carrier + offset if carrier + offset <= highest else carrier - offset
        self.block.set_frequency(self.channel, centre)
        self.frequency = float(self.block.get_frequency(self.channel))
        if abs(self.frequency - carrier) > max(abs(offset), (self.sample_rate - width) / 2) + 1:
            raise InputError(
                f"the radio tuned to {self.frequency:.10g} Hz for {centre:.10g}; "
                "use a frequency that it reaches"
            )

    def _set_gain(self, gain: float | None) -> None:
        block, channel = self.block, self.channel
        # An AGC would step the gain within frames, and between a sounding and its use.
        if block.has_gain_mode(channel):
            block.set_gain_mode(channel, False)
        ((least, most),) = ends([block.get_gain_range(channel)])
        # Above the middle of its other stages, a HackRF turns on an RF amplifier that a strong
        # signal destroys (HackRF_Settings.cpp). So the default leaves that stage out.
        has_amplifier = "AMP" in block.list_gains(channel)
        amplifier = block.get_gain_range(channel, "AMP").maximum() if has_amplifier else 0
        wanted = (least + most - amplifier) / 2 if gain is None else gain
        check_range("gain", wanted, least, most, "dB")
        block.set_gain(channel, wanted)
        self.gain = float(block.get_gain(channel))
