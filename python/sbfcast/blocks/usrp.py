# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-uhd's sink and source, set up for coherent channels, with faults counted and mended."""

import logging
import threading
from collections.abc import Sequence
from typing import Any

import pmt
from gnuradio import gr

from ..errors import InputError
from ..native import native
from ..radio import rates
from ..radio.array import Array, addresses_in, share_out
from ..radio.device import Device
from ..radio.settings import DEFAULT_LEAD_TIME, DEFAULT_SAMPLE_RATE, Settings
from ..waveforms import OFDM, WAVEFORMS
from .arrays import Fallible
from .lifetime import kept_block, release_orphans
from .tuning.resampler import resampler

# Seconds between readings of the device's clock, in which the host's drifts by some microseconds.
_CLOCK_SECONDS = 0.1
_READINGS_PER_LOCK_CHECK = 10
# Samples. The receiver works a frame at a time, and the radio must not wait for it meanwhile.
_RECEIVE_BUFFER = 1 << 18

log = logging.getLogger(__name__)


def _streams(count: int) -> Any:
    return gr.io_signature(count, count, gr.sizeof_gr_complex)


class _supervisor(kept_block):
    """Looks after the radios while they stream, away from the thread that feeds them."""

    def __init__(self, array: Array, timer: Any) -> None:
        super().__init__("usrp_supervisor")
        self._array, self._timer = array, timer
        self._stopped, self._has_warned = threading.Event(), False
        self._watcher: threading.Thread | None = None
        self._add_ports({pmt.intern("restarted"): self._on_restart}, pmt.intern("sound"))

    def ask_for_sounding(self) -> None:
        self.message_port_pub(pmt.intern("sound"), pmt.PMT_T)

    def _on_restart(self, _: Any) -> None:
        self.ask_for_sounding()
        if not self._has_warned:
            self._has_warned = True
            log.warning("the radio ran short of samples; restarting, and counting from now on")

    def _watch(self) -> None:
        readings = 0
        while not self._stopped.wait(_CLOCK_SECONDS):
            if not self._array.is_streaming:
                continue
            readings += 1
            with self._array.keeping_error():
                self._timer.read_clock()
                if readings % _READINGS_PER_LOCK_CHECK == 0:
                    self._array.check_lock()
            if self._array.error:
                self._timer.halt()
                return

    def start(self) -> bool:
        self._stopped.clear()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()
        return True

    def stop(self) -> bool:
        self._stopped.set()
        if self._watcher:
            self._watcher.join()
        # The sink is done once UHD has the samples. Closing the device then would cut them off.
        if self._timer.has_ended() and not self._array.error:
            self._array.devices[0].wait_until(self._timer.end_time())
        self._array.is_streaming = False
        return True


class _usrp(Fallible, gr.hier_block2):
    _radio: Array | Device

    def check(self) -> None:
        """Raise the error that stopped the radio once streaming had started, if there was one."""
        if self._radio.error:
            raise InputError(self._radio.error)

    def set_frequency(self, frequency: float) -> None:
        self._radio.tune(frequency)

    def set_gain(self, gain: float | None) -> None:
        self._radio.set_gain(gain)


class usrp_sink(_usrp):
    """Sends `antennas` streams from one or several USRPs, aligned in time and fixed in phase.

    `device` is UHD's address. Several, as a list or with semicolons between them, make one array on
    an external 10 MHz and PPS. They share the antennas equally, in order.

    Samples are handed over `lead_time` seconds before they are due. An underflow or a late packet
    starts a new burst on all devices, with a longer lead time. Connect the port `sound` to the
    transmitter's: it asks for a sounding whenever the phases between channels may have changed.
    `gain` is in dB, and None is the device's least.
    """

    def __init__(
        self,
        antennas: int,
        device: str | Sequence[str],
        frequency: float,
        sample_rate: float = DEFAULT_SAMPLE_RATE,
        gain: float | None = None,
        *,
        channels: Sequence[int] | None = None,
        antenna: str = "",
        subdevice: str = "",
        clock_source: str = "",
        time_source: str = "",
        lo_offset: float = 0.0,
        lead_time: float = DEFAULT_LEAD_TIME,
    ) -> None:
        addresses = addresses_in(device)
        shares = share_out(antennas, len(addresses), channels)
        if not 0 < lead_time <= 1:
            raise InputError(f"the lead time is {lead_time} s; make it more than 0, up to 1")
        options = (antenna, subdevice, clock_source, time_source, lo_offset)
        settings = [
            Settings(address, frequency, sample_rate, gain, share, *options)
            for address, share in zip(addresses, shares, strict=True)
        ]
        release_orphans()
        self._radio = array = Array(settings)
        gr.hier_block2.__init__(self, "usrp_sink", _streams(antennas), _streams(0))
        first = array.devices[0]
        up, down = first.interpolation.as_integer_ratio()
        if up != down:
            log.info("the radio's filters would droop, so it is fed at %.9g", first.sample_rate)
        self._timer = native.burst_timer(
            antennas, first.sample_rate, up, down, lead_time, first.now, array.confirm
        )
        for port, destination in enumerate(array.ports):
            self.connect((self, port), (self._timer, port), destination)
        # gr-uhd reports from a thread of its own, after the flowgraph too, until the sink is freed.
        # Publishing to a freed block ends the process.
        self._faults = native.fault_counter(self._timer)
        native.keep_for_good(self._faults)
        for each in array.devices:
            self.msg_connect(each.block, "async_msgs", self._faults, "reports")
        self._supervisor = _supervisor(array, self._timer)
        self.msg_connect(self._timer, "restarted", self._supervisor, "restarted")
        native.export_message_port(self._impl, self._supervisor.to_basic_block(), "sound")

    def set_frequency(self, frequency: float) -> None:
        super().set_frequency(frequency)
        self._supervisor.ask_for_sounding()

    def set_gain(self, gain: float | None) -> None:
        super().set_gain(gain)
        self._supervisor.ask_for_sounding()

    def lead_time(self) -> float:
        """The lead time in seconds, as faults have lengthened it."""
        return float(self._timer.lead_time())

    def counts(self) -> dict[str, int]:
        """underflows, late_packets and sequence_errors as the devices report them; restarts."""
        return {
            "underflows": self._faults.underflows(),
            "late_packets": self._faults.late_packets(),
            "sequence_errors": self._faults.sequence_errors(),
            "restarts": self._timer.restarts(),
        }


class usrp_source(_usrp):
    """Receives on one output for each of `channels`. `gain` is in dB, and None is mid-range.

    A `sample_rate` that the device lacks is made from its next higher one.
    """

    _at_device_rate = False

    def __init__(
        self,
        device: str,
        frequency: float,
        sample_rate: float = DEFAULT_SAMPLE_RATE,
        gain: float | None = None,
        *,
        channels: Sequence[int] = (0,),
        antenna: str = "",
        subdevice: str = "",
        clock_source: str = "",
        time_source: str = "",
        lo_offset: float = 0.0,
    ) -> None:
        any_rate = self._at_device_rate and sample_rate <= rates.CHEAP_TO_RESAMPLE
        options = (antenna, subdevice, clock_source, time_source, lo_offset, any_rate)
        settings = Settings(device, frequency, sample_rate, gain, tuple(channels), *options)
        release_orphans()
        self._radio = self._device = Device(settings, transmit=False)
        gr.hier_block2.__init__(self, "usrp_source", _streams(0), _streams(len(channels)))
        usrp = self._device.block
        self._gaps = native.gap_counter(self._device.sample_rate, self._device.confirm)
        self.connect(usrp, self._gaps)
        ratio = 1.0 if self._at_device_rate else self._device.sample_rate / sample_rate
        for port in range(len(channels)):
            usrp.set_min_output_buffer(port, _RECEIVE_BUFFER)
            # OFDM's passband is the widest, and so serves every waveform.
            between = [] if rates.same(ratio, 1) else [resampler(ratio, WAVEFORMS[OFDM])]
            self.connect((usrp, port), *between, (self, port))

    def counts(self) -> dict[str, int]:
        """overflows, and the lost_samples that they cost."""
        return {"overflows": self._gaps.gaps(), "lost_samples": self._gaps.lost_samples()}


class raw_usrp_source(usrp_source):
    """Gives the device's own samples, at `sample_rate` or the next higher rate that suits it."""

    _at_device_rate = True

    @property
    def device(self) -> Device:
        return self._device
