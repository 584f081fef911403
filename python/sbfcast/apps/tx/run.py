# SPDX-License-Identifier: GPL-3.0-or-later
"""A transmission from start to end. Files, sockets and radios differ only in the end blocks."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnuradio import gr

from ... import inputs
from ...blocks.arrays import check_blocks
from ...blocks.link import transmitter
from ...blocks.waveforms import TRANSMITTERS
from ...control.wire.counters import name_some
from ...errors import InputError
from ...files.recording import ENDINGS, files_named
from ...files.udp_socket import OVERFLOW_REMEDY, is_udp
from ...radio.sample_socket import is_endpoint
from ...schemes import MAX_PAYLOAD
from ...waveforms import Waveform
from .. import paths
from ..closed_loop import Attachment, chosen_waveform
from ..running import OnProgress, has_port, progress, run_to_end
from . import data_in
from .samples_out import open_samples
from .settings import TxSettings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TxResult:
    counts: dict[str, Any]  # as `tx --json` prints them
    warnings: list[str]

    @property
    def complete(self) -> bool:
        """Whether all the data was sent."""
        return not any(map(self.counts.get, ("dropped", "given_up", "unsent_samples")))


def _check(settings: TxSettings) -> None:
    data_in.check(settings)
    if (settings.output is None) == (settings.uhd is None):
        raise InputError("the samples need one place to go; give either --output or --uhd")
    if settings.burst and settings.uhd is None:
        raise InputError("--burst is for a radio; add --uhd ARGS")
    inputs.number("--rate", settings.rate, 1, 1e12)
    if settings.freq is not None:
        inputs.number("--freq", settings.freq, 0, 1e12)
    delay = inputs.number("--delay", settings.delay, 0, 1e6)
    if delay and (settings.burst or not settings.is_live or is_udp(settings.input)):
        raise InputError("--delay holds back a file or pipe while idle frames go to a radio or ZMQ")
    if settings.keys and not (settings.design_endpoint or settings.report_endpoint):
        raise InputError("--keys protects nothing here; add --design-endpoint")
    if settings.output is None:
        return
    for output in files_named(settings.output):
        paths.refuse_overwriting(output, *settings.inputs, settings.design_file)
    if (
        settings.input.endswith(ENDINGS)
        and not settings.output.endswith(ENDINGS)
        and Path(settings.output).is_file()
    ):
        raise InputError(
            f"--input names a recording and {settings.output} exists, so they look swapped; "
            "swap them, or name a new output"
        )


def _sizes(settings: TxSettings, waveform: Waveform) -> dict[str, Any]:
    """The arguments that only this waveform's transmitter takes, as far as they are given."""
    sizes = {
        "fft_size": settings.fft_size,
        "prefix": settings.prefix,
        "pilot_period": settings.pilot_period,
    }
    if not waveform.wideband:
        if any(value is not None for value in sizes.values()):
            raise InputError(
                "--pilot-period, --fft-size and --prefix are for OFDM; add --waveform ofdm"
            )
        sizes = {"samples_per_symbol": settings.samples_per_symbol}
    elif settings.samples_per_symbol not in (None, waveform.samples_per_symbol):
        raise InputError("OFDM fills its sample rate; drop --samples-per-symbol, and set --rate")
    return {name: value for name, value in sizes.items() if value is not None}


def make_transmitter(settings: TxSettings, waveform: Waveform) -> transmitter:
    settings = settings.with_mode()
    antennas, design = settings.antennas, settings.design
    if antennas is None:
        antennas = design.antennas if design else len(settings.channels or ())
        if not antennas:
            raise InputError("the number of antennas is unknown; give --design FILE or --antennas")
    interval = settings.sounding_interval
    if interval is None:
        interval = waveform.sounding_interval if settings.design_endpoint else 0
    return TRANSMITTERS[waveform.name](
        antennas,
        design,
        settings.mod,
        settings.fec,
        amplitude=settings.amplitude,
        mode="burst" if settings.burst else "continuous" if settings.is_live else "packed",
        sounding_interval=inputs.whole_number("--sounding-interval", interval, 0, 2**31 - 1),
        **_sizes(settings, waveform),
    )


def transmit_graph(data: data_in.DataIn, tx: transmitter, samples: Any) -> gr.top_block:
    """`samples` takes a stream for each antenna."""
    top = gr.top_block("tx")
    if data.encoder:
        top.msg_connect(data.encoder, "packets", tx, "repair")
        if data.source:
            top.msg_connect(data.source, "pdus", data.encoder, "datagrams")
        else:
            top.msg_connect(tx, "taken", data.encoder, "taken")
    elif data.source and has_port(data.source, "pdus"):
        top.msg_connect(data.source, "pdus", tx, "packets")
    elif data.source:
        top.connect(data.source, tx)
    if data.is_udp:
        top.msg_connect(tx, "taken", data.source, "taken")
    for port in range(tx.output_signature().max_streams()):
        top.connect((tx, port), (samples, port))
    if has_port(samples, "sound"):
        top.msg_connect(samples, "sound", tx, "sound")
    return top


def _warnings(counts: dict[str, Any]) -> list[str]:
    lines = []
    if overflowed := counts.get("overflowed", 0):
        lines.append(f"{overflowed} datagram(s) overflowed the socket; {OVERFLOW_REMEDY}")
    if counts.get("given_up"):
        lines.append(f"{counts['queued']} packet(s) that still waited were given up")
    if expired := counts["expired"]:
        lines.append(
            f"{expired} datagram(s) were dropped, since they would have passed --max-delay"
        )
    if refused := counts["dropped"] - overflowed - expired:
        lines.append(
            f"{refused} packet(s) were dropped; send at most "
            f"{MAX_PAYLOAD} bytes a datagram, within the link's rate"
        )
    if unsent := counts.get("unsent_samples"):
        lines.append(f"{unsent} samples were lost, since the room stopped reading them")
    if counts.get("restarts"):
        lines.append(
            f"the radio restarted {counts['restarts']} time(s) and may have lost packets; "
            f"start with --lead-time {counts['lead_time']:.2g}, or lower --rate"
        )
    delivery = counts.get("delivery")
    for key, text in (("left", "left without the file"), ("waiting", "still lack the file")):
        if delivery and delivery[key]:
            users = name_some(delivery[f"{key}_users"], 64)
            lines.append(f"{delivery[key]} user(s) {text}: {users}")
    return lines


def run_tx(settings: TxSettings, on_progress: OnProgress | None = None) -> TxResult:
    """Send the inputs. `on_progress` is called only while there is no end in sight."""
    settings.radio_options()
    waveform = chosen_waveform(settings)
    is_layout_fixed = bool(_sizes(settings, waveform))
    settings = settings.with_mode()
    _check(settings)
    with ExitStack() as opened:
        tx = make_transmitter(settings, waveform)
        antennas = tx.output_signature().max_streams()
        data = data_in.open_data(settings, waveform, tx, opened)
        samples = open_samples(settings, waveform, tx, opened)
        top = transmit_graph(data, tx, samples)
        is_sounding_fixed = settings.sounding_interval is not None
        fixed = is_sounding_fixed, is_layout_fixed
        designer = Attachment(tx, settings, waveform, antennas, data.encoder, *fixed)
        designer.add_reporter(top, ("level",), sample_rate=settings.rate)
        opened.enter_context(designer)

        def status() -> dict[str, Any]:
            if not settings.has_radio:
                return {**tx.counts(), **data.counts()}
            radio = {**samples.counts(), "lead_time": samples.lead_time()}
            return {**tx.counts(), **radio, **data.counts()}

        greeting = data.greeting
        tick = progress(status, on_progress if settings.is_live or greeting else None)

        def watch() -> None:
            nonlocal greeting
            data.tick()
            if greeting:
                log.info(greeting)
                greeting = ""
            tick()

        has_ended = run_to_end(top, watch, data.on_interrupt, drains=data.is_udp)
        check_blocks(data.source, data.encoder)
        with data_in.ended_by_reader(settings):
            check_blocks(samples)
    counts = {"antennas": antennas, **status(), **designer.counts(), "waveform": waveform.name}
    if data.is_udp:
        counts["given_up"] = not has_ended and counts["queued"] > 0
    if is_endpoint(settings.output):
        counts["unsent_samples"] = samples.writer.dropped
    counts["seconds"] = counts["samples"] / settings.rate
    return TxResult(counts, _warnings(counts))
