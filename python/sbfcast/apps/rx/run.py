# SPDX-License-Identifier: GPL-3.0-or-later
"""A reception from start to end. Files, sockets and radios differ only in the end blocks."""

import logging
import math
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

from gnuradio import gr

from ... import inputs
from ...blocks.arrays import check_blocks
from ...blocks.frame_logger import frame_logger
from ...blocks.link import receiver
from ...blocks.tuning.listener import Listener
from ...blocks.tuning.resampler import resampling
from ...blocks.waveforms import RECEIVERS
from ...errors import InputError
from ...files.recording import files_named
from ...radio.sample_socket import is_endpoint
from ...waveforms import WAVEFORMS, Waveform
from .. import paths
from ..closed_loop import Attachment, chosen_waveform
from ..running import OnProgress, has_port, progress, run_to_end
from . import causes, data_out, plot, radio_source, record, recorded_source
from .losses import count_losses, name_losses, name_pattern_faults, pattern_rates
from .settings import RxSettings
from .sources import Source

log = logging.getLogger(__name__)

_FROM_FRAMES = ("scheme", "seed", "design_id", "snr_db")


@dataclass(frozen=True)
class RxResult:
    counts: dict[str, Any]  # as `rx --json` prints them
    losses: list[str]  # a sentence for each, with its likely cause

    @property
    def complete(self) -> bool:
        """Whether all the data arrived."""
        return not self.losses


def _check(settings: RxSettings) -> None:
    radio_source.check(settings)
    record.check(settings)
    plot.check(settings)
    for name in ("rate", "symbol_rate", "timeout"):
        if getattr(settings, name) is not None:
            inputs.number(f"--{name.replace('_', '-')}", getattr(settings, name), 1e-3, 1e12)
    if settings.threads is not None:
        inputs.number("--threads", settings.threads, 0, 16)
    data_out.check(settings)
    if settings.log is not None:
        paths.check_writable(settings.log)
        read = files_named(settings.input) if settings.input else ()
        paths.refuse_overwriting(settings.log, *read, settings.design_file)
        others = {"--output": settings.output, "--record": settings.record, "--plot": settings.plot}
        paths.refuse_sharing(settings.log, "--log", others)
    if settings.pattern and settings.design and settings.report_endpoint:
        raise InputError("an experiment changes the design all the time; drop --design")
    if settings.keys and not (settings.design_endpoint or settings.report_endpoint):
        raise InputError("--keys protects nothing here; add --report-endpoint")
    if settings.user and not settings.report_endpoint:
        raise InputError("--user names this receiver in reports; add --report-endpoint")


def _watcher(settings: RxSettings, rx: Any, data: data_out.DataOut) -> Callable[[], bool]:
    """Says when to stop: after a silence, or when there is nothing more to wait for."""
    source_has_end = settings.input is not None and not is_endpoint(settings.input)
    packets, since = 0, time.monotonic()

    def should_stop() -> bool:
        nonlocal packets, since
        counts = rx.counts()
        if (heard := counts["frames" if settings.pattern else "packets"]) > packets:
            packets, since = heard, time.monotonic()
        is_silent = time.monotonic() - since > (settings.timeout or math.inf)
        return data.is_over(counts, source_has_end, is_silent)

    return should_stop


def _with_recent_snr(status: Callable[[], dict[str, Any]]) -> Callable[[], dict[str, Any]]:
    """Makes `snr_db` the mean since the last call, which is what one aims an antenna by."""
    frames, total = 0, 0.0

    def recent() -> dict[str, Any]:
        nonlocal frames, total
        counts = status()
        new = counts["frames"] - frames
        if not new:
            return {**counts, "snr_db": None}
        frames, before = counts["frames"], total
        total = frames * 10 ** (counts["snr_db"] / 10)
        return {**counts, "snr_db": 10 * math.log10(max((total - before) / new, 1e-10))}

    return recent


def _receive_graph(source: Source, rx: receiver, data: Any) -> gr.top_block:
    """`data` takes bytes or PDUs."""
    top = gr.top_block("rx")
    centring = [source.tuner] if source.tuner else []
    resamplers = resampling(source.samples_per_symbol, source.waveform)
    top.connect(source.block, *centring, *resamplers, rx)
    if has_port(data, "pdus"):
        top.msg_connect(rx, "packets", data, "pdus")
    else:
        top.connect(rx, data)
    source.attach(top, rx)
    return top


def _attach(
    top: gr.top_block, rx: receiver, settings: RxSettings, waveform: Waveform
) -> Attachment:
    designer = Attachment(rx, settings, waveform)
    designer.add_reporter(top, ("sounding", "frames"), user=settings.user or "")
    return designer


def run_rx(settings: RxSettings, on_progress: OnProgress | None = None) -> RxResult:
    """Receive until the data or the samples end. `on_progress` is called for a live source."""
    design, expected = settings.design, chosen_waveform(settings)
    _check(settings)
    if settings.pattern:
        if settings.output not in (None, os.devnull) or settings.output_dir:
            log.warning("the test pattern is only counted, so nothing is written to the output")
        settings = replace(settings, output=os.devnull, output_dir=None)
    with suppress(data_out.LeaveOutput), ExitStack() as opened:
        # A designer's newest design may reach the transmitter first, so none is refused then.
        only_known = design is not None and not settings.design_endpoint
        data = data_out.DataOut(settings, opened)
        likeliest_first = sorted(WAVEFORMS.values(), key=lambda each: each != expected)
        listeners = [Listener(each, design if only_known else None) for each in likeliest_first]
        if settings.has_radio:
            source = radio_source.open_source(settings, listeners[0])
        else:
            source = recorded_source.open_source(settings, opened, listeners, data.awaits_restart)
        recording, waveform = source.recording, source.waveform
        rx = RECEIVERS[waveform.name](design, only_known, settings.max_offset)
        if settings.threads is not None:
            rx.set_threads(settings.threads)
        rx.set_pattern(settings.pattern)
        top = _receive_graph(source, rx, data.plain)
        if logger := settings.log and frame_logger(settings.log):
            opened.callback(logger.close)
            top.msg_connect(rx, "frames", logger, "frames")
        opened.enter_context(record.recording(settings, source, top))
        picture = plot.Plot(settings, source, top, rx) if settings.plot else None
        if settings.tap:
            settings.tap(top, rx)
        designer = opened.enter_context(_attach(top, rx, settings, waveform))
        data.attach(top, rx, designer.reporter, source.live)

        def status() -> dict[str, Any]:
            counts = {**rx.counts(), **source.counts(), **data.counts()}
            counts |= pattern_rates(counts)
            return counts if counts["frames"] else counts | dict.fromkeys(_FROM_FRAMES)

        # What came from a live source cannot be had again, so Ctrl-C keeps it.
        live = source.live
        tick = progress(_with_recent_snr(status), on_progress if live else None)
        should_stop = _watcher(settings, rx, data)

        def watch() -> bool:
            tick()
            return should_stop()

        run_to_end(top, watch, on_interrupt=top.stop if live else None)
        check_blocks(source.block)
        data.finish(rx.counts())
    check_blocks(logger)
    result = {**status(), **designer.counts(), "waveform": waveform.name}
    if recording:
        result["cut_off"] = recording.cut_off
    if settings.pattern:
        losses = name_pattern_faults(result, design)
    else:
        losses = name_losses(result, design, result["samples_per_symbol"], not data.is_udp)
    losses += data.other_transmissions()
    if not result["frames"]:
        lines, result["survey"] = source.explain_silence()
        losses += lines
    result["complete"] = not losses
    result["cause"] = causes.likeliest(result)
    if picture and settings.plot:
        picture.draw(settings.plot, result)
    return RxResult(result | count_losses(result, not data.is_udp), losses)
