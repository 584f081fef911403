# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening one or several USRPs as one device: references, time, rate, gain and tuning.

UHD coerces what it cannot do and carries on. Here each such case is an error with a remedy.
"""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from gnuradio import uhd

from ..errors import InputError
from .settings import Settings, check_frequency

# A timed command must reach every board before it is due; UHD's manual allows this long.
_COMMAND_LEAD = 0.1
_LOCK_SECONDS = 3.0
_POLL_SECONDS = 0.01
# Boards are read one after another, so their times differ by a round trip. A missed PPS edge
# would leave a second or more.
_SAME_TIME = 0.1
# The receiver follows 25 ppm of clock offset, which the two crystals may use up themselves.
_RATE_TOLERANCE = 1e-6
# What pybind11 makes of UHD's exceptions.
_UHD_ERRORS = (RuntimeError, ValueError, LookupError)

log = logging.getLogger(__name__)


@contextmanager
def _explained(cause: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _UHD_ERRORS as error:
        detail = str(error).strip().partition("\n")[0].rstrip(" ->.!")
        raise InputError(f"{cause} (UHD: {detail}); {remedy}") from error


def _becomes_true(condition: Callable[[], bool]) -> bool:
    for _ in range(round(_LOCK_SECONDS / _POLL_SECONDS)):
        if condition():
            return True
        time.sleep(_POLL_SECONDS)
    return False


def _check_choice(what: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"the radio has no {what} {value!r}; use one of {', '.join(choices)}")


def _check_range(what: str, value: float, limits: Any, unit: str) -> None:
    if not limits.start() <= value <= limits.stop():
        raise InputError(
            f"the radio cannot do a {what} of {value:g} {unit}; "
            f"use {limits.start():g} to {limits.stop():g} {unit}"
        )


class Device:
    """A configured uhd.usrp_sink or uhd.usrp_source, as `block`."""

    def __init__(self, settings: Settings, transmit: bool) -> None:
        self._settings, self._transmit = settings, transmit
        self._ports = range(len(settings.channels))
        self.block = self._open()
        self._boards = range(self.block.get_num_mboards())
        with _explained("the radio refused a setting", "check it against uhd_usrp_probe"):
            self._choose_channels()
            self._lock_reference()
            # A new rate can change the master clock, which loses the time, so it comes first.
            self.sample_rate = self._set_rate()
            self._align_time()
            for port in self._ports if settings.antenna else ():
                _check_choice("antenna", settings.antenna, self.block.get_antennas(port))
                self.block.set_antenna(settings.antenna, port)
            self.set_gain(settings.gain)
            self.tune(settings.frequency)

    def _open(self) -> Any:
        make = uhd.usrp_sink if self._transmit else uhd.usrp_source
        name, channels = self._settings.device, list(self._settings.channels)
        with _explained(
            f"cannot open the radio {name!r}",
            "check its cable and power, that no other program has it, and uhd_find_devices",
        ):
            try:
                return make(name, uhd.stream_args(cpu_format="fc32", channels=channels))
            except _UHD_ERRORS as error:
                # The source reads its channels' settings as it opens; the sink does not.
                if "out of range for configured" in str(error):
                    raise self._too_few_channels("too few") from error
                raise

    def _too_few_channels(self, count: int | str) -> InputError:
        kind = "transmit" if self._transmit else "receive"
        return InputError(
            f"the radio has {count} {kind} channels, and {list(self._settings.channels)} are "
            "asked for, counting from 0; use fewer or other channels, or add a device"
        )

    def _choose_channels(self) -> None:
        for board in self._boards if self._settings.subdevice else ():
            self.block.set_subdev_spec(self._settings.subdevice, board)
        count = sum(len(self.block.get_subdev_spec(board).split()) for board in self._boards)
        if max(self._settings.channels) >= count:
            raise self._too_few_channels(count)

    def _lock_reference(self) -> None:
        usrp, clock, pps = self.block, self._settings.clock_source, self._settings.time_source
        for board in self._boards:
            if clock:
                _check_choice("clock source", clock, usrp.get_clock_sources(board))
                with _explained(f"board {board} cannot use the {clock} clock", "check its 10 MHz"):
                    usrp.set_clock_source(clock, board)
            if pps:
                _check_choice("time source", pps, usrp.get_time_sources(board))
                usrp.set_time_source(pps, board)
        for board in self._boards:
            sources = {usrp.get_clock_source(board), usrp.get_time_source(board)}
            if len(self._boards) > 1 and sources & {"internal", "none"}:
                raise InputError(
                    "several devices need one 10 MHz and one PPS; connect both to each, "
                    "and set the clock source and the time source to external"
                )
            if not self._reference_locks(board):
                raise InputError(
                    f"board {board} does not lock to its {usrp.get_clock_source(board)} "
                    "reference; check the 10 MHz cable and level, or use the internal clock"
                )

    def _reference_locks(self, board: int) -> bool:
        usrp = self.block
        if usrp.get_clock_source(board) == "internal":
            return True
        return "ref_locked" not in usrp.get_mboard_sensor_names(board) or _becomes_true(
            lambda: usrp.get_mboard_sensor("ref_locked", board).to_bool()
        )

    def _set_rate(self) -> float:
        wanted = self._settings.sample_rate
        self.block.set_samp_rate(wanted)
        actual = float(self.block.get_samp_rate())
        if abs(actual / wanted - 1) > _RATE_TOLERANCE:
            raise InputError(
                f"the radio changed the sample rate from {wanted:.9g} to {actual:.9g}; "
                "use that rate at both ends, or another that divides the master clock"
            )
        return actual

    def _align_time(self) -> None:
        if len(self._boards) == 1 and self._settings.time_source in ("", "internal", "none"):
            return
        with _explained("the radio sees no PPS", "check the PPS cable and the time source"):
            self.block.set_time_unknown_pps(uhd.time_spec(0.0))
        for board in self._boards[1:]:
            if abs(self.now() - self.block.get_time_now(board).get_real_secs()) > _SAME_TIME:
                raise InputError(f"board {board} missed the PPS edge; check its PPS cable")

    def now(self) -> float:
        """The device's time in seconds."""
        return float(self.block.get_time_now().get_real_secs())

    def wait_until(self, when: float) -> None:
        """Return when the device's time has passed `when`, or after a few seconds at most."""
        _becomes_true(lambda: self.now() >= when)

    def set_gain(self, gain: float | None) -> None:
        """In dB. None is the least that a transmitter has, and the middle for a receiver."""
        for port in self._ports:
            limits = self.block.get_gain_range(port)
            least, most = limits.start(), limits.stop()
            default = least if self._transmit else (least + most) / 2
            self.gain = default if gain is None else gain
            _check_range("gain", self.gain, limits, "dB")
            self.block.set_gain(self.gain, port)

    def tune(self, frequency: float) -> None:
        """Tune all channels at one instant where the device can, and wait for the oscillators."""
        for port in self._ports:
            limits = self.block.get_freq_range(port)
            _check_range("frequency", check_frequency(frequency), limits, "Hz")
        request = uhd.tune_request(frequency, self._settings.lo_offset)
        with self._at_one_instant():
            for port in self._ports:
                self.block.set_center_freq(request, port)
        for port in self._ports:
            if not self._oscillator_locks(port):
                raise InputError(
                    f"the oscillator of channel {self._settings.channels[port]} does not lock at "
                    f"{frequency:g} Hz; check the reference, or try another frequency"
                )
        self.frequency = frequency

    @contextmanager
    def _at_one_instant(self) -> Iterator[None]:
        # Receive channels are separate users, whose phases need nothing in common.
        when = self.now() + _COMMAND_LEAD
        timed = self._transmit and len(self._ports) > 1
        if timed:
            try:
                self.block.set_command_time(uhd.time_spec(when))
            except _UHD_ERRORS:
                log.info("the radio has no timed commands; tuning its channels in turn")
                timed = False
        try:
            yield
        finally:
            if timed:
                self.block.clear_command_time()
                self.wait_until(when)

    def _oscillator_locks(self, port: int) -> bool:
        return "lo_locked" not in self.block.get_sensor_names(port) or _becomes_true(
            lambda: self.block.get_sensor("lo_locked", port).to_bool()
        )
