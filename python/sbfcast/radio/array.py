# SPDX-License-Identifier: GPL-3.0-or-later
"""One array of antennas from one or several USRPs, each with a gr-uhd sink of its own.

UHD cannot join B210s into one device. On one 10 MHz their frequencies agree, and on one PPS their
times agree to a tick of the master clock. What is left, a fixed delay and phase for each device,
is part of the channel that the receivers sound.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from ..errors import InputError
from . import rates, references
from .checks import explained
from .device import Device
from .settings import Settings

log = logging.getLogger(__name__)


def addresses_in(device: str | Sequence[str]) -> list[str]:
    """Several devices are given as a list, or with semicolons between them."""
    listed = [device] if isinstance(device, str) else device
    addresses = [part.strip() for each in listed for part in each.split(";") if part.strip()]
    for address in addresses:
        if addresses.count(address) > 1:
            raise InputError(f"the radio {address!r} is given twice; name each by its serial")
    return addresses or [""]


def share_out(antennas: int, devices: int, channels: Sequence[int] | None) -> list[tuple[int, ...]]:
    """Each device's channels. They get equal shares in order, and the first ones any rest."""
    if channels and len(channels) != antennas:
        raise InputError(f"{len(channels)} channel(s) for {antennas} antennas; list one for each")
    if 0 < antennas < devices:
        raise InputError(f"{devices} radios for {antennas} antenna(s); give each at least one")
    counts = [antennas // devices + (k < antennas % devices) for k in range(devices)]
    firsts = [sum(counts[:k]) for k in range(devices)]
    return [
        tuple(channels[first : first + count] if channels else range(count))
        for first, count in zip(firsts, counts, strict=True)
    ]


class Array:
    """Configured transmitting `devices`, one for each of `settings`, with one time.

    `ports` has the gr-uhd block and its port for each antenna.
    """

    def __init__(self, settings: Sequence[Settings]) -> None:
        self._addresses = [each.device for each in settings]
        self._is_joined = len(settings) > 1
        self.devices: list[Device] = []
        self.error = ""  # not the exception, whose traceback would keep the radios open
        self.is_streaming = False
        for each in settings:
            with self._naming(each.device):
                self._add(_on_shared_references(each) if self._is_joined else each)
        self.ports = [
            (device.block, port)
            for device, each in zip(self.devices, settings, strict=True)
            for port in range(len(each.channels))
        ]
        self._boards = [
            board
            for device, address in zip(self.devices, self._addresses, strict=True)
            for board in references.boards_of(device.block, address if self._is_joined else "")
        ]

    @contextmanager
    def _naming(self, address: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not self._is_joined or repr(address) in str(error):
                raise
            raise InputError(f"{address}: {error}") from error

    def _add(self, settings: Settings) -> None:
        device = Device(settings, transmit=True)
        for other, address in zip(self.devices, self._addresses, strict=False):
            if device.serial and device.serial == other.serial:
                raise InputError(f"this is the same radio as {address!r}; name each by its serial")
            # Other clocks mean other filters, and so delays that differ by many samples.
            ours, theirs = device.block.get_clock_rate(), other.block.get_clock_rate()
            if not rates.same(ours, theirs):
                raise InputError(
                    f"its master clock is {ours:.9g}, and that of {address!r} is {theirs:.9g}; "
                    "use radios of one kind, with one master_clock_rate or none in their addresses"
                )
        self.devices.append(device)

    def tune(self, frequency: float) -> None:
        """If one device fails, all go back to where they were."""
        before = self.devices[0].frequency
        assert before is not None
        for count, device in enumerate(self.devices):
            try:
                with self._naming(self._addresses[count]):
                    device.tune(frequency)
            except InputError:
                for tuned in self.devices[:count]:
                    tuned.tune(before)
                raise

    def set_gain(self, gain: float | None) -> None:
        for device, address in zip(self.devices, self._addresses, strict=True):
            with self._naming(address):
                device.set_gain(gain)

    def confirm(self) -> bool:
        """Call this once all devices stream: making a B2xx's streamer disturbs its time.

        Where a device cannot be used after all, the result is False and `error` says why.
        """
        self.is_streaming = False
        with self.keeping_error():
            for device, address in zip(self.devices, self._addresses, strict=True):
                with self._naming(address):
                    device.mend_settings()
            if self._is_joined:
                references.align_time(self._boards)
            self.is_streaming = True
        return not self.error

    def check_lock(self) -> None:
        """A board that has lost the reference drifts from the others, and no beam then holds."""
        for board in self._boards if len(self._boards) > 1 else ():
            if not board.is_locked():
                raise InputError(f"{board.name} has lost its reference; check its 10 MHz cable")

    @contextmanager
    def keeping_error(self) -> Iterator[None]:
        """For threads that have no caller to raise an error to."""
        try:
            with explained("a radio has stopped answering", "check its cable and power"):
                yield
        except InputError as error:
            self.error = str(error)
            log.error("%s", error)


def _on_shared_references(settings: Settings) -> Settings:
    clock, pps = settings.clock_source or "external", settings.time_source or "external"
    references.check_shared(clock, pps)
    return replace(settings, clock_source=clock, time_source=pps)
