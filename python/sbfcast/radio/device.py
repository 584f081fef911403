# SPDX-License-Identifier: GPL-3.0-or-later
"""Setting up one or several USRPs as one device: master clock, rate, antenna, tuning and gain.

UHD coerces what it cannot do and carries on. Here every setting is read back, and each such case
is an error with a remedy. What UHD would refuse only as streaming starts is refused here already,
since an exception in a block's start() leaves the flowgraph hanging.
"""

import gc
import logging
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction

from gnuradio import uhd

from ..errors import InputError
from . import opening, rates, references
from .checks import DRIVER_ERRORS, becomes_true, check_choice, check_range, explained
from .families import UNKNOWN, family_of, known_fault
from .settings import Settings, check_frequency

# A timed command must reach every board before it is due; UHD's manual allows this long.
_COMMAND_LEAD = 0.1
_SAME_FREQUENCY = 10.0  # Hz; the digital mixers' steps are below 1 Hz
_SAME_GAIN = 1.0  # dB; the coarsest step of a USRP
# The host's interpolation must leave the signal within the half-band filters' passband.
_LEAST_INTERPOLATION = 1.25
# A UBX's synthesiser can fail to lock now and then (dboards.dox), and each tune is a new try.
_TUNES = 3
_LOCK_SECONDS = 1.0

_open_devices: "weakref.WeakSet[Device]" = weakref.WeakSet()

log = logging.getLogger(__name__)


class Device:
    """A configured uhd.usrp_sink or uhd.usrp_source, as `block`.

    Its `sample_rate` may be above the one asked for, and the host then converts: a transmitter's
    where it would droop, and a receiver's also where the master clock does not divide to it.
    """

    def __init__(self, settings: Settings, transmit: bool) -> None:
        self._settings, self._transmit = settings, transmit
        self._ports = range(len(settings.channels))
        self._lock = threading.RLock()
        self._named_clock = opening.named_clock(settings.device)
        self.frequency: float | None = None
        self.error = ""  # not the exception, whose traceback would keep the radio open
        with self._setting():
            self._open(settings.device)
            shared = self._shares_its_codec()
            # A new master clock loses the time and the tuning, so it comes first.
            if not shared and self._named_clock is None:
                self._choose_clock()
            self._check_clock()
            references.lock_reference(self.block, settings.clock_source, settings.time_source)
            self.sample_rate = self._choose_rate()
            self._follow_pps()
            self._set_antenna()
            self._wanted_gain = settings.gain
            self.tune(settings.frequency)
        _open_devices.add(self)

    @contextmanager
    def _setting(self) -> Iterator[None]:
        with (
            self._lock,
            explained("the radio refused a setting", "check it against uhd_usrp_probe"),
        ):
            yield

    def _follow_pps(self) -> None:
        if not references.follows_pps(self.block, self._settings.time_source):
            return
        boards = references.boards_of(self.block)
        # A B2xx whose time was set by PPS sets it again a second into the stream, or hangs if the
        # PPS has gone (sync_times in b200_impl.cpp). An array sets it once the streams exist.
        if self._family.codec_clock and self._transmit:
            references.check_pps(boards)
        else:
            references.align_time(boards)

    def _open(self, address: str) -> None:
        channels, subdevice = self._settings.channels, self._settings.subdevice
        self.block = opening.open_block(opening.with_deep_queue(address), channels, self._transmit)
        for board in range(self.block.get_num_mboards()) if subdevice else ():
            self.block.set_subdev_spec(subdevice, board)
        if max(channels) >= (count := opening.channel_count(self.block)):
            raise opening.too_few_channels(count, channels, self._transmit)
        identity = opening.identity(self.block)
        self.model, self.serial = identity.get("mboard_id", ""), identity.get("mboard_serial", "")
        self._family = family_of(self.model)
        fault = known_fault(uhd.get_version_string())
        if fault and self._family.codec_clock and not self._transmit:
            log.warning("%s; use another release", fault)

    def _shares_its_codec(self) -> bool:
        """Whether this process has the same AD9361 open in the other direction."""

        def others() -> list[int]:
            return [
                len(other._ports)
                for other in _open_devices
                if other.serial == self.serial and other._transmit != self._transmit
            ]

        if not self._family.codec_clock or not others():
            return False
        gc.collect()  # it may be garbage
        if len(self._ports) + max(others(), default=0) == 3:
            raise InputError(
                f"a {self.model} cannot run two channels one way and one the other way; "
                "use both channels each way, with a null sink for the one that is not needed"
            )
        return bool(others())

    def _choose_clock(self) -> None:
        wanted, present = self._settings.sample_rate, self.block.get_clock_rate()
        if limit := self._family.codec_clock:
            # Left to itself, UHD changes the clock once it knows that two channels will stream.
            offset = self._settings.lo_offset
            self.block.set_clock_rate(rates.codec_clock(limit, len(self._ports), wanted, offset))
        best = rates.best_clock(self._family.clocks_beside(present), present, wanted)
        if best != present and not self._settings.any_higher_rate:
            log.info("opening the radio again, with master_clock_rate=%ge6", best / 1e6)
            del self.block
            self._open(f"{self._settings.device},master_clock_rate={best:.0f}".lstrip(","))

    def _check_clock(self) -> None:
        clock, named = self.block.get_clock_rate(), self._named_clock
        if named is not None and not rates.same(clock, named):
            raise InputError(
                f"the radio changed the master clock from {named:.9g} to {clock:.9g}; "
                "take master_clock_rate out of the address, or give one that the device has"
            )
        limit = (self._family.codec_clock or float("inf")) / len(self._ports)
        if clock > limit and not rates.same(clock, limit):
            raise InputError(
                f"a {self.model} cannot run {len(self._ports)} channels on a master clock of "
                f"{clock:.9g}; take master_clock_rate out of the address, or give at most {limit:g}"
            )

    def _takes_rate(self, rate: float) -> bool:
        self.block.set_samp_rate(rate)
        return rates.same(self.block.get_samp_rate(), rate)

    def _choose_rate(self) -> float:
        wanted, clock = self._settings.sample_rate, self.block.get_clock_rate()
        ratio = rates.whole_ratio(clock, wanted)
        least = wanted * _LEAST_INTERPOLATION if self._transmit else wanted
        higher = clock / rates.even_ratio(clock, least)
        if rates.droops(ratio):
            choices = [higher]
        elif higher < wanted:
            choices = [wanted]
        elif self._transmit:
            choices = [wanted, higher] if rates.can_interpolate(ratio) else [wanted]
        else:
            # UHD warns of each rate that it changes, so a hopeless one is not tried.
            choices = [wanted, higher] if ratio or self._family is UNKNOWN else [higher]
        if any(self._takes_rate(rate) for rate in choices):
            return float(self.block.get_samp_rate())
        actual = self.block.get_samp_rate()
        is_too_far = not clock or not 0.5 < actual / wanted < 2 or wanted > clock
        near = [actual] if is_too_far else rates.nearest_rates(clock, wanted)
        raise InputError(
            f"the radio changed the sample rate from {wanted:.9g} to {actual:.9g}, on a master "
            f"clock of {clock:.9g}; use {' or '.join(f'{rate:.9g}' for rate in near)} at both ends"
        )

    @property
    def interpolation(self) -> Fraction:
        """A transmitter's rate over the one asked for. Both divide the master clock."""
        if rates.same(self.sample_rate, self._settings.sample_rate):
            return Fraction(1)
        clock = self.block.get_clock_rate()
        return Fraction(round(clock / self._settings.sample_rate), round(clock / self.sample_rate))

    def _set_antenna(self) -> None:
        name = self._settings.antenna
        for port in self._ports if name else ():
            listed = self.block.get_antennas(port)
            listed_name = name if name in listed else self._family.antenna_aliases.get(name, name)
            if listed_name not in listed:
                check_choice("antenna", name, listed)
            self.block.set_antenna(listed_name, port)

    def now(self) -> float:
        """The device's time in seconds."""
        return float(self.block.get_time_now().get_real_secs())

    def wait_until(self, when: float) -> None:
        """Return when the device's time has passed `when`, or after a few seconds at most."""
        becomes_true(lambda: self.now() >= when)

    def set_gain(self, gain: float | None) -> None:
        """In dB. None is the least that a transmitter has, and the middle for a receiver."""
        with self._setting():
            for port in self._ports:
                limits = self.block.get_gain_range(port)
                least, most = limits.start(), limits.stop()
                default = least if self._transmit else (least + most) / 2
                wanted = default if gain is None else gain
                check_range("gain", wanted, least, most, "dB")
                self.block.set_gain(wanted, port)
                self.gain = float(self.block.get_gain(port))
                if abs(self.gain - wanted) > max(_SAME_GAIN, limits.step()):
                    raise InputError(
                        f"the radio changed the gain from {wanted:g} to {self.gain:g} dB; use that"
                    )
            self._wanted_gain = gain

    def tune(self, frequency: float) -> None:
        """Tune all channels at one instant where the device can, and wait for the oscillators.

        If that fails, a radio that was tuned goes back to where it was.
        """
        with self._setting():
            for port in self._ports:
                limits = self.block.get_freq_range(port)
                check_frequency(frequency)
                check_range("frequency", frequency, limits.start(), limits.stop(), "Hz")
            self._make_room_for_offset()
            self._advise_on_phase(frequency)
            try:
                self._tune(frequency)
            except DRIVER_ERRORS:
                if self.frequency is not None:
                    self._tune(self.frequency)
                raise
            self.frequency, self._clock = frequency, self.block.get_clock_rate()

    def _advise_on_phase(self, frequency: float) -> None:
        below, argument = self._family.low_band_argument
        is_named = argument.partition("=")[0] in self._settings.device
        if self._transmit and len(self._ports) > 1 and frequency < below and not is_named:
            log.warning(
                "for phases that repeat below %g Hz, add %s to the address", below, argument
            )

    def _make_room_for_offset(self) -> None:
        """The digital mixer wraps round at half the clock, and the analog filter cuts off."""
        offset = abs(self._settings.lo_offset)
        width = rates.USABLE * self._settings.sample_rate
        for port in self._ports:
            if 0 < self.block.get_bandwidth(port) < 2 * offset + width:
                widest = self.block.get_bandwidth_range(port).stop()
                self.block.set_bandwidth(min(2 * offset + width, widest), port)
            limits = self.block.get_bandwidth(port), self.block.get_clock_rate()
            room = min((limit for limit in limits if limit > 0), default=float("inf"))
            if offset and 2 * offset + width > room and not rates.same(2 * offset + width, room):
                raise InputError(
                    f"an LO offset of {offset:g} Hz puts the signal outside the {room:g} Hz that "
                    f"the radio passes; use at most {max(0, room - width) / 2:g}"
                )
            if width > room and not rates.same(width, room):
                raise InputError(
                    f"the radio passes only {room:g} Hz; "
                    f"use a sample rate of at most {room / rates.USABLE:.3g} at both ends"
                )

    def _tune(self, frequency: float) -> None:
        request = uhd.tune_request(frequency, self._settings.lo_offset)
        for _ in range(_TUNES):
            with self._at_one_instant():
                for port in self._ports:
                    self.block.set_center_freq(request, port)
            for port, channel in enumerate(self._settings.channels):
                if not self._is_on(frequency, port):
                    raise InputError(
                        f"the radio tuned channel {channel} to "
                        f"{self.block.get_center_freq(port):.10g} Hz for {frequency:.10g}; "
                        "use a smaller LO offset, or another frequency"
                    )
            channels = enumerate(self._settings.channels)
            unlocked = next((channel for port, channel in channels if not self._locks(port)), None)
            if unlocked is None:
                break
        else:
            raise InputError(
                f"the oscillator of channel {unlocked} does not lock at "
                f"{frequency:g} Hz; {self._family.lock_remedy}"
            )
        # The range of the gain depends on the frequency.
        self.set_gain(self._wanted_gain)

    def _is_on(self, frequency: float, port: int) -> bool:
        return bool(abs(self.block.get_center_freq(port) - frequency) <= _SAME_FREQUENCY)

    @contextmanager
    def _at_one_instant(self) -> Iterator[None]:
        # Receive channels are separate users, whose phases need nothing in common.
        when, timed = self.now() + _COMMAND_LEAD, False
        boards = range(self.block.get_num_mboards())
        if self._transmit and len(self._ports) > 1 and self._family.timed_tuning:
            with suppress(*DRIVER_ERRORS):  # a device without timed commands is tuned in turn
                for board in boards:  # gr-uhd's default is board 0 alone
                    self.block.set_command_time(uhd.time_spec(when), board)
                timed = True
        try:
            yield
        finally:
            if timed:
                for board in boards:
                    self.block.clear_command_time(board)
                self.wait_until(when)

    def _locks(self, port: int) -> bool:
        return "lo_locked" not in self.block.get_sensor_names(port) or becomes_true(
            lambda: self.block.get_sensor("lo_locked", port).to_bool(), _LOCK_SECONDS
        )

    def confirm(self) -> bool:
        """Mend the settings. Where that fails, the result is False and `error` says why."""
        try:
            self.mend_settings()
        except InputError as error:
            self.error = str(error)
            log.error("%s", error)
        return not self.error

    def mend_settings(self) -> None:
        """Read back once streaming has started, and set again what UHD has changed."""
        with self._setting():
            self._mend_settings()

    def _mend_settings(self) -> None:
        assert self.frequency is not None
        if (
            rates.same(self.block.get_clock_rate(), self._clock)
            and rates.same(self.block.get_samp_rate(), self.sample_rate)
            and all(self._is_on(self.frequency, port) for port in self._ports)
        ):
            return
        log.info("the radio changed its settings as streaming started; setting them again")
        if not self._takes_rate(self.sample_rate):
            raise InputError(
                f"as streaming started, the radio changed the sample rate from "
                f"{self.sample_rate:.9g} to {self.block.get_samp_rate():.9g}; "
                "put a master_clock_rate that the rate divides into the address"
            )
        if self._transmit:
            self._follow_pps()
        self.tune(self.frequency)
