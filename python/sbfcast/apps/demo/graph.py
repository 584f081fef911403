# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole system in one flowgraph, with the loop closed over real ZMQ sockets.

transmitter > channel > receivers > reporters > ZMQ > designer > ZMQ > subscriber > transmitter
"""

import math
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ...blocks.design_subscriber import design_subscriber
from ...blocks.designer import designer
from ...blocks.erasure_decoder import holding_decoder
from ...blocks.lifetime import kept_block
from ...blocks.reporter import reporter
from ...blocks.simulation.channel import channel
from ...blocks.simulation.impairments import Impairments
from ...blocks.waveforms import RECEIVERS, TRANSMITTERS
from ...control.policy.prediction import Channels, mean_snr_db
from ...control.wire.endpoints import allow_open_files
from ...design import make_design, open_loop_design
from ...schemes import OPEN_LOOP, STREAM_PAYLOAD
from ...theory import user_rates
from ...waveforms import OFDM, SINGLE_CARRIER, WAVEFORMS
from ...wideband import Response
from ...wideband.paths import Paths
from ...wideband.response import even_grid
from .clock import Clock

# Low enough that no scheme is backed off for its peaks, so all send the same power.
AMPLITUDE = 0.1
PACKET_BYTES = STREAM_PAYLOAD
# In symbols: after every third frame, or second with OFDM, whose samples count as symbols.
SOUNDING_INTERVALS = {SINGLE_CARRIER: 40_000, OFDM: 140_000}
LAB: dict[str, Any] = {"preset": "lab", "chain_phase_deg": "-180..180"}
_FREE_PORT = "tcp://127.0.0.1:*"
# A slow host stretches the time between soundings, and no simulated user ever leaves.
_EXPIRY_SECONDS = 3600
# The channel's delay keeps back a few samples of the silence after a frame.
_HELD_SAMPLES = 32
# The truth is scored at as many frequencies as a sounding has.
_SCORED_FREQUENCIES = even_grid(52)
_FRAMES, _SOUNDING = pmt.intern("frames"), pmt.intern("sounding")


class Meter(kept_block):
    """The SNRs that one receiver measures. Each is NaN until something has been heard."""

    def __init__(self, on_end: Callable[[], None]) -> None:
        super().__init__("sbfcast_meter")
        self.open_loop_snr_db = math.nan
        """That of the first sounding, which is sent open loop."""
        self._on_end = on_end
        self._lock = threading.Lock()
        self._total, self._count = 0.0, 0
        self._add_ports({_FRAMES: self._take_frame, _SOUNDING: self._take_sounding})

    def read(self) -> float:
        """The mean SNR in dB of the data frames since the last call."""
        with self._lock:
            total, count, self._total, self._count = self._total, self._count, 0.0, 0
        return 10 * math.log10(total / count) if count else math.nan

    def stop(self) -> bool:
        self._on_end()
        return True

    def _take_frame(self, frame: Any) -> None:
        if pmt.eq(pmt.dict_ref(frame, pmt.intern("status"), pmt.PMT_NIL), pmt.intern("idle")):
            return
        snr_db = pmt.to_double(pmt.dict_ref(frame, pmt.intern("snr_db"), pmt.PMT_NIL))
        with self._lock:
            self._total += 10 ** (snr_db / 10)
            self._count += 1

    def _take_sounding(self, sounding: Any) -> None:
        if math.isnan(self.open_loop_snr_db):
            h = pmt.to_python(sounding)["channel"]
            self.open_loop_snr_db = 10 * math.log10(np.mean(np.abs(h) ** 2))


class DemoGraph(gr.top_block):
    """Starts in open loop, with no knowledge of the channel.

    Only the simulated channel is given H. After `transmitter.finish()` the flowgraph ends by
    itself. More blocks can be connected to the attributes before it starts.

    Args:
        H, power_db, seed, impairments: for the channel. With OFDM, H may be a response or paths.
        sounding_interval: in symbols, by default the waveform's. With 0, the loop stays open until
            it is set.
        sample_rate: samples a second, with idle frames in the gaps. With None, it runs as fast
            as it can while it has something to send, and simulated time stands still otherwise.
        outputs: a file for each user's bytes.
        repair: give each user an erasure decoder, which holds the file that it receives.
        waveform: of every block.
        loop_delay: in symbols. Time is then simulated, and passes only by `clock.send_frame`.
        design_options: for the designer, such as `scheme` or `bands`.
    """

    def __init__(
        self,
        H: Channels | Paths,
        power_db: float,
        *,
        seed: int = 0,
        impairments: Impairments = LAB,
        sounding_interval: int | None = None,
        sample_rate: float | None = None,
        outputs: Sequence[Path] = (),
        repair: bool = False,
        waveform: str = SINGLE_CARRIER,
        loop_delay: int | None = None,
        **design_options: Any,
    ) -> None:
        super().__init__("demo")
        self.channel = channel(
            H, power_db, AMPLITUDE, seed, impairments=impairments, waveform=waveform
        )
        users, antennas = self.channel.matrix().shape
        self._clock_rates = 1 + 1e-6 * self.channel.settings()["clock_ppm"]
        allow_open_files(9 * users)
        self.users = user_names(users)
        self.power_db = power_db
        self.waveform = WAVEFORMS[waveform]
        if sounding_interval is None:
            sounding_interval = SOUNDING_INTERVALS[waveform]
        self.transmitter = TRANSMITTERS[waveform](
            antennas,
            amplitude=AMPLITUDE,
            mode="continuous" if sample_rate else "packed",
            sounding_interval=sounding_interval,
        )
        self.designer = designer(
            antennas=antennas,
            seed=seed,
            design_endpoint=_FREE_PORT,
            report_endpoint=_FREE_PORT,
            waveform=waveform,
            **{"expiry": _EXPIRY_SECONDS, **design_options},
        )
        design_endpoint, report_endpoint = self.designer.endpoints()
        self.subscriber = design_subscriber(design_endpoint, antennas=antennas)
        self.receivers = [RECEIVERS[waveform](threads=1) for _ in self.users]
        self.level_reporter = reporter(report_endpoint, sample_rate=sample_rate)
        self.msg_connect(self.transmitter, "level", self.level_reporter, "level")
        self.reporters = [reporter(report_endpoint, user=user) for user in self.users]
        self.meters = [Meter(self._receiver_ended) for _ in self.users]
        self.decoders = [holding_decoder() for _ in self.users if repair]
        self._ended = threading.Semaphore(users - 1)

        self.clock = None if loop_delay is None else Clock(loop_delay)
        if self.clock:
            self.clock.hold(self)
            self.msg_connect(self.transmitter, "stepped", self.clock, "stepped")
            # The flowgraph starts only blocks that are connected.
            self.msg_connect(self.subscriber, "design", self.receivers[0], "design")
        else:
            self.msg_connect(self.subscriber, "design", self.transmitter, "design")
        for antenna in range(antennas):
            paced = sample_rate and antenna == 0
            throttle = [blocks.throttle(gr.sizeof_gr_complex, sample_rate)] if paced else []
            self.connect((self.transmitter, antenna), *throttle, (self.channel, antenna))
        for user, each in enumerate(self.receivers):
            self.connect((self.channel, user), each)
            self.msg_connect(self.designer, "design", each, "design")
            for port in ("sounding", "frames"):
                self.msg_connect(each, port, self.reporters[user], port)
                self.msg_connect(each, port, self.meters[user], port)
        for each, decoder, its_reporter in zip(
            self.receivers, self.decoders, self.reporters, strict=False
        ):
            self.msg_connect(each, "repair", decoder, "packets")
            self.msg_connect(decoder, "progress", its_reporter, "progress")
        self._sinks = [blocks.file_sink(gr.sizeof_char, str(path)) for path in outputs]
        for each, sink in zip(self.receivers, self._sinks, strict=False):
            self.connect(each, sink)

    def send(self, payload: bytes, last: bool = False, more: bool = False) -> None:
        """Queue one packet. `transmitter.counts()["queued"]` says how many are waiting."""
        flags = pmt.to_pmt({"last": last, "more": more})
        pdu = pmt.cons(flags, pmt.init_u8vector(len(payload), list(payload)))
        port = pmt.intern("repair" if self.decoders else "packets")
        self.transmitter.to_basic_block()._post(port, pdu)

    def has_arrived(self) -> bool:
        """Whether every receiver has read all that the transmitter has sent."""
        sent = self.transmitter.counts()
        return not sent["queued"] and self.has_read(sent["samples"])

    def has_read(self, samples: int) -> bool:
        """Whether every receiver has read so many of the transmitter's samples."""
        read = min([each.nitems_read(0) for each in self.receivers] / self._clock_rates)
        return bool(read >= samples - _HELD_SAMPLES)

    def set_power_db(self, power_db: float) -> None:
        self.channel.set_power_db(power_db)
        self.power_db = power_db

    def true_channels(self) -> Channels:
        """H at this moment, as `make_design` takes it. For scoring only."""
        if self.waveform.wideband:
            return Response(self.channel.response(_SCORED_FREQUENCIES), _SCORED_FREQUENCIES)
        return self.channel.matrix()

    def true_snr_db(self) -> np.ndarray:
        """Each user's SNR under the design in force, from the true channel. For scoring only."""
        design = self.subscriber.design() or open_loop_design(self.channel.matrix().shape[1])
        power_db = self.power_db + self.waveform.subcarrier_gain_db
        return mean_snr_db(design, self.true_channels(), power_db)

    def true_rates_bits(self) -> tuple[float, float] | None:
        """The worst user's under the design in force, and the capacity; None if the users move."""
        if self.channel.settings()["doppler"].any():
            return None
        H, power_db = self.true_channels(), self.power_db + self.waveform.subcarrier_gain_db
        isotropic = make_design(H, OPEN_LOOP, power_db)
        rates = user_rates(self.subscriber.design() or isotropic, H, power_db)
        return float(rates.min()), isotropic.capacity_bits

    def close_outputs(self) -> None:
        """Flush and close the users' files, once the flowgraph has ended."""
        for sink in self._sinks:
            sink.close()
            sink.do_update()

    def _receiver_ended(self) -> None:
        if not self._ended.acquire(blocking=False):
            done = pmt.cons(pmt.intern("done"), pmt.from_long(1))
            for source in (self.designer, self.subscriber):
                source.to_basic_block()._post(pmt.intern("system"), done)


def user_names(users: int) -> list[str]:
    digits = max(2, len(str(users - 1)))
    return [f"user-{user:0{digits}}" for user in range(users)]
