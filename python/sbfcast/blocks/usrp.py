# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-uhd's sink and source, set up for coherent channels, with faults counted and mended."""

import logging
from collections.abc import Sequence
from typing import Any

import pmt
from gnuradio import gr

from ..errors import InputError
from ..native import native
from ..radio import rates
from ..radio.device import Device
from ..radio.settings import DEFAULT_LEAD_TIME, DEFAULT_SAMPLE_RATE, Settings
from ..waveforms import OFDM, WAVEFORMS
from .arrays import Fallible
from .lifetime import kept_block, release_orphans
from .tuning.resampler import resampler

_FAULTS = {
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "time_error": "late_packets",
    "seq_error": "sequence_errors",
    "seq_error_in_burst": "sequence_errors",
}
# Samples. The receiver works a frame at a time, and the radio must not wait for it meanwhile.
_RECEIVE_BUFFER = 1 << 18

log = logging.getLogger(__name__)


def _streams(count: int) -> Any:
    return gr.io_signature(count, count, gr.sizeof_gr_complex)


class _supervisor(kept_block):
    """Reads the sink's reports, and has the burst restarted after a fault."""

    def __init__(self, device: Device, timer: Any) -> None:
        super().__init__("usrp_supervisor")
        self._device, self._timer = device, timer
        self.counts = dict.fromkeys([*_FAULTS.values(), "restarts"], 0)
        self.message_port_register_in(pmt.intern("reports"))
        self.message_port_register_out(pmt.intern("sound"))
        self.set_msg_handler(pmt.intern("reports"), self._on_report)
        # gr-uhd reports from a thread of its own, after the flowgraph too, until the sink is freed.
        self._keep_addressable()

    def ask_for_sounding(self) -> None:
        self.message_port_pub(pmt.intern("sound"), pmt.PMT_T)

    def _on_report(self, message: Any) -> None:
        def field(name: str) -> Any:
            return pmt.dict_ref(pmt.cdr(message), pmt.intern(name), pmt.PMT_NIL)

        events, stamp = field("event_code"), field("time_spec")
        faults = {kind for name, kind in _FAULTS.items() if pmt.list_has(events, pmt.intern(name))}
        if not faults:
            return
        for kind in faults:
            self.counts[kind] += 1
        when = self._device.now() if pmt.is_null(stamp) else sum(pmt.to_python(stamp))
        if self._timer.recover(when, "underflows" in faults):
            self.counts["restarts"] += 1
            if self.counts["restarts"] == 1:
                log.warning("the radio ran short of samples; restarting, and counting from now on")
            self.ask_for_sounding()

    def stop(self) -> bool:
        # The sink is done once UHD has the samples. Closing the device then would cut them off.
        self._device.wait_until(self._timer.end_time())
        return True


class _usrp(Fallible, gr.hier_block2):
    _device: Device

    def check(self) -> None:
        """Raise the error that stopped the radio as streaming started, if there was one."""
        if self._device.error:
            raise InputError(self._device.error)


class usrp_sink(_usrp):
    """Sends `antennas` streams from one or several USRPs, aligned in time and fixed in phase.

    Every burst starts `lead_time` seconds ahead, and a new one follows an underflow or a late
    packet. Connect the port `sound` to the transmitter's: it asks for a sounding whenever the
    phases between channels may have changed. `gain` is in dB, and None is the device's least.
    """

    def __init__(
        self,
        antennas: int,
        device: str,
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
        chosen = tuple(channels or range(antennas))
        if len(chosen) != antennas:
            raise InputError(f"{len(chosen)} channel(s) for {antennas} antennas; list one for each")
        if not 0 < lead_time <= 1:
            raise InputError(f"the lead time is {lead_time} s; make it more than 0, up to 1")
        options = (antenna, subdevice, clock_source, time_source, lo_offset)
        settings = Settings(device, frequency, sample_rate, gain, chosen, *options)
        release_orphans()
        self._device = Device(settings, transmit=True)
        gr.hier_block2.__init__(self, "usrp_sink", _streams(antennas), _streams(0))
        radio = self._device
        usrp, (up, down) = radio.block, radio.interpolation.as_integer_ratio()
        if up != down:
            log.info("the radio's filters would droop, so it is fed at %.9g", radio.sample_rate)
        timer = native.burst_timer(
            antennas, radio.sample_rate, up, down, lead_time, radio.now, radio.confirm
        )
        self._supervisor = _supervisor(radio, timer)
        for port in range(antennas):
            self.connect((self, port), (timer, port), (usrp, port))
        self.msg_connect(usrp, "async_msgs", self._supervisor, "reports")
        native.export_message_port(self._impl, self._supervisor.to_basic_block(), "sound")

    def set_frequency(self, frequency: float) -> None:
        self._device.tune(frequency)
        self._supervisor.ask_for_sounding()

    def set_gain(self, gain: float | None) -> None:
        self._device.set_gain(gain)
        self._supervisor.ask_for_sounding()

    def counts(self) -> dict[str, int]:
        """underflows, late_packets and sequence_errors as the device reports them; restarts."""
        return dict(self._supervisor.counts)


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
        self._device = Device(settings, transmit=False)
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

    def set_frequency(self, frequency: float) -> None:
        self._device.tune(frequency)

    def set_gain(self, gain: float | None) -> None:
        self._device.set_gain(gain)

    def counts(self) -> dict[str, int]:
        """overflows, and the lost_samples that they cost."""
        return {"overflows": self._gaps.gaps(), "lost_samples": self._gaps.lost_samples()}


class raw_usrp_source(usrp_source):
    """Gives the device's own samples, at `sample_rate` or the next higher rate that suits it."""

    _at_device_rate = True

    @property
    def device(self) -> Device:
        return self._device
