# SPDX-License-Identifier: GPL-3.0-or-later
"""sbfcast rx: a recording, a pipe, ZMQ or a radio in; a file, a pipe or UDP out."""

import argparse
import logging
import math
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from .. import inputs
from ..blocks.arrays import check_blocks
from ..flowgraphs import receive
from ..flowgraphs.running import run_to_end
from ..radio.sample_socket import is_endpoint
from ..radio.settings import DEFAULT_SAMPLE_RATE
from . import (
    causes,
    data_out,
    link,
    network,
    radio_options,
    radio_source,
    record,
    recorded_source,
    rx_plot,
    waveforms,
)
from .losses import name_losses
from .status import DATA_MISSING

_FROM_FRAMES = ("scheme", "seed", "design_id", "snr_db")

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--design", metavar="FILE", help="accept only this design; without one, accept any")
    add(
        "--input",
        metavar="RECORDING",
        help="a file of samples, - for standard input, or a ZMQ endpoint to connect to",
    )
    data_out.add_arguments(parser)
    add("--channel", type=int, metavar="K", help="which channel of a recording or radio, from 0")
    add(
        "--rate",
        type=float,
        metavar="HZ",
        help=f"sample rate (default: the recording's, or {DEFAULT_SAMPLE_RATE:.0f} for a radio)",
    )
    speed = parser.add_mutually_exclusive_group().add_argument
    speed(
        "--samples-per-symbol",
        type=float,
        metavar="K",
        help="default: the recording's, or 2 (OFDM: 1)",
    )
    speed(
        "--symbol-rate",
        type=float,
        metavar="HZ",
        help="the transmitter's (OFDM: its sample rate), to work out K",
    )
    add("--format", metavar="TYPE", help="of raw samples: cf32, cf64, ci16, ci8, cu8, ci16_be, ...")
    add("--num-channels", type=int, metavar="N", help="interleaved in raw samples (default: 1)")
    add(
        "--shift",
        type=float,
        metavar="HZ",
        help="how far above the centre the signal lies (default: search for it)",
    )
    add(
        "--max-offset",
        type=float,
        default=0.03,
        metavar="SHARE",
        help="carrier offset to search, as a share of the symbol rate (default: %(default)s)",
    )
    add("--timeout", type=float, metavar="SECONDS", help="stop after this long without a packet")
    add(
        "--threads",
        type=int,
        metavar="K",
        help="to decode on (default: 1; for OFDM, one for each core up to 3)",
    )
    waveforms.add_arguments(parser, "rx")
    record.add_arguments(parser)
    rx_plot.add_arguments(parser)
    radio_options.add_arguments(parser, "rx")
    network.add_arguments(parser, "rx")


def _check(args: argparse.Namespace) -> None:
    radio_source.check(args)
    record.check(args)
    rx_plot.check(args)
    for name in ("rate", "symbol_rate", "timeout"):
        if getattr(args, name) is not None:
            inputs.number(f"--{name.replace('_', '-')}", getattr(args, name), 1e-3, 1e12)
    if args.threads is not None:
        inputs.number("--threads", args.threads, 0, 16)
    data_out.check(args)


def _watcher(args: argparse.Namespace, rx: Any, data: data_out.DataOut) -> Callable[[], bool]:
    """Says when to stop: after a silence, or when there is nothing more to wait for."""
    source_has_end = args.input is not None and not is_endpoint(args.input)
    packets, since = 0, time.monotonic()

    def should_stop() -> bool:
        nonlocal packets, since
        counts = rx.counts()
        if counts["packets"] > packets:
            packets, since = counts["packets"], time.monotonic()
        is_silent = time.monotonic() - since > (args.timeout or math.inf)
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


def run(args: argparse.Namespace) -> int:
    design = link.chosen_design(args)
    expected = waveforms.chosen(args, design)
    _check(args)
    with suppress(data_out.LeaveOutput), link.quiet_stdout(args), ExitStack() as opened:
        # A designer's newest design may reach the transmitter first, so none is refused then.
        only_known = design is not None and not args.design_endpoint
        data = data_out.DataOut(args, opened)
        listeners = waveforms.listeners(expected, design if only_known else None)
        if radio_options.is_radio(args):
            source = radio_source.open_source(args, listeners[0])
        else:
            source = recorded_source.open_source(args, opened, listeners)
        recording, waveform = source.recording, waveforms.BY_SHAPE[source.shape]
        rx = waveform.receiver(design, only_known=only_known, max_offset=args.max_offset)
        if args.threads is not None:
            rx.set_threads(args.threads)
        top = receive.receive_graph(
            source.block, source.samples_per_symbol, rx, data.plain, source.tuner, source.shape
        )
        source.attach(top, rx)
        opened.enter_context(record.recording(args, source, top))
        plot = rx_plot.Plot(args, source, top, rx) if args.plot else None
        designer = opened.enter_context(network.attach_receiver(top, rx, args))
        data.attach(top, rx, designer.reporter, source.live)

        def status() -> dict[str, Any]:
            counts = {**rx.counts(), **source.counts(), **data.counts()}
            return counts if counts["frames"] else counts | dict.fromkeys(_FROM_FRAMES)

        # What came from a live source cannot be had again, so Ctrl-C keeps it.
        live = source.live
        tick, should_stop = link.progress(_with_recent_snr(status)), _watcher(args, rx, data)
        run_to_end(
            top,
            lambda: (live and tick()) or should_stop(),
            on_interrupt=top.stop if live else None,
        )
        check_blocks(source.block)
        data.finish(rx.counts())
    result = {**status(), **designer.counts(), "waveform": waveform.name}
    if recording:
        result["cut_off"] = recording.cut_off
    losses = name_losses(result, design, result["samples_per_symbol"], not data.is_udp)
    if not result["frames"]:
        lines, result["survey"] = source.explain_silence()
        losses += lines
    result["complete"] = not losses
    result["cause"] = causes.likeliest(result)
    link.show_summary(args, result)
    for loss in losses:
        log.error(loss)
    if plot:
        plot.draw(result)
    return DATA_MISSING if losses else 0
