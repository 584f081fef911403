# SPDX-License-Identifier: GPL-3.0-or-later
"""sbfcast tx: a file, a pipe or UDP in; a recording, a pipe, ZMQ or USRPs out."""

import argparse
import logging
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .. import inputs
from ..blocks.arrays import check_blocks
from ..blocks.data import is_udp
from ..blocks.recording import recording_sink
from ..design import Design
from ..errors import InputError
from ..files.recording import ENDINGS, files_named
from ..files.recording_writer import RecordingWriter, create_recording
from ..flowgraphs.running import run_to_end
from ..flowgraphs.transmit import transmit_graph
from ..radio.sample_socket import is_endpoint, publish_samples
from ..radio.settings import DEFAULT_SAMPLE_RATE
from ..schemes import BITS_PER_SYMBOL, CODES, MAX_PAYLOAD
from . import data_in, link, network, paths, radio_options, waveforms
from .status import DATA_MISSING

_FILE_BUFFER = 1 << 15  # samples
# What the transmitter has made ahead keeps a new design off the air. GNU Radio's own least buffer,
# of 8191 samples, still applies.
_LOOP_BUFFER_SECONDS = 0.002

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--design", metavar="FILE", help="from 'sbfcast design'; without one, send open loop")
    add("--antennas", type=int, metavar="N", help="needed if there is no design file")
    data_in.add_arguments(parser)
    add(
        "--output",
        "-o",
        metavar="RECORDING",
        help="X.sigmf-meta, X.sigmf, X.cf32, - for standard output, or a ZMQ endpoint to bind",
    )
    add("--mod", choices=BITS_PER_SYMBOL, default="qpsk", help="default: %(default)s")
    add("--fec", choices=CODES, default="ctc-1/3", help="default: %(default)s")
    add(
        "--rate",
        type=float,
        default=DEFAULT_SAMPLE_RATE,
        metavar="HZ",
        help="sample rate (default: %(default).0f)",
    )
    add(
        "--amplitude",
        type=float,
        default=0.5,
        metavar="RMS",
        help="over all antennas; lowered where the scheme would clip (default: %(default)s)",
    )
    add("--burst", action="store_true", help="a radio is silent without data: no idle frames")
    add(
        "--delay",
        type=float,
        default=0.0,
        metavar="SECONDS",
        help="send only idle frames and sounding at first, so that the loop can close",
    )
    waveforms.add_arguments(parser, "tx")
    radio_options.add_arguments(parser, "tx")
    network.add_arguments(parser, "tx")


def _is_live(args: argparse.Namespace) -> bool:
    return args.uhd is not None or is_endpoint(args.output)


def _check(args: argparse.Namespace) -> None:
    data_in.check(args)
    if (args.output is None) == (args.uhd is None):
        raise InputError("the samples need one place to go; give either --output or --uhd")
    if args.burst and args.uhd is None:
        raise InputError("--burst is for a radio; add --uhd ARGS")
    inputs.number("--rate", args.rate, 1, 1e12)
    if args.freq is not None:
        inputs.number("--freq", args.freq, 0, 1e12)
    delay = inputs.number("--delay", args.delay, 0, 1e6)
    if delay and (args.burst or not _is_live(args) or is_udp(args.input)):
        raise InputError("--delay holds back a file or pipe while idle frames go to a radio or ZMQ")
    if args.output is None:
        return
    for output in files_named(args.output):
        paths.refuse_overwriting(output, *args.inputs, args.design)
    if (
        args.input.endswith(ENDINGS)
        and not args.output.endswith(ENDINGS)
        and Path(args.output).is_file()
    ):
        raise InputError(
            f"--input names a recording and {args.output} exists, so they look swapped; "
            "swap them, or name a new output"
        )


def _make_transmitter(
    args: argparse.Namespace, design: Design | None, waveform: waveforms.Waveform
) -> Any:
    antennas = args.antennas
    if antennas is None:
        antennas = design.antennas if design else len(args.channels or ())
        if not antennas:
            raise InputError("the number of antennas is unknown; give --design FILE or --antennas")
    return waveforms.make_transmitter(
        args,
        waveform,
        antennas=antennas,
        design=design,
        modulation=args.mod,
        fec=args.fec,
        amplitude=args.amplitude,
        mode="burst" if args.burst else "continuous" if _is_live(args) else "packed",
        sounding_interval=network.sounding_interval(args, waveform.name),
    )


def _open_samples(
    args: argparse.Namespace, radio: dict[str, Any], tx: Any, opened: ExitStack
) -> Any:
    antennas = tx.output_signature().max_streams()
    if args.design_endpoint:
        ahead = min(math.ceil(_LOOP_BUFFER_SECONDS * args.rate), _FILE_BUFFER)
        for port in range(antennas):
            tx.set_min_output_buffer(port, ahead)
    if args.uhd is not None:
        from ..blocks.usrp import usrp_sink  # files need no gr-uhd

        return usrp_sink(antennas, args.uhd, args.freq, args.rate, **radio)
    if is_endpoint(args.output):
        publisher = publish_samples(args.output, antennas, args.rate)
        return recording_sink(opened.enter_context(publisher))
    # Delay is no concern in a file, and larger writes save a quarter of the CPU time.
    for port in range(antennas):
        tx.set_min_output_buffer(port, _FILE_BUFFER)
    writer: RecordingWriter = opened.enter_context(
        create_recording(
            args.output,
            antennas,
            sample_rate=args.rate,
            frequency=args.freq,
            samples_per_symbol=args.samples_per_symbol,
            description="Multicast transmission, one channel for each antenna",
        )
    )
    opened.callback(lambda: setattr(writer, "level", tx.counts()["level"]))
    return recording_sink(writer)


def _warn(result: dict[str, Any]) -> None:
    if result["dropped"]:
        log.warning(
            "%d packet(s) were dropped; send at most %d bytes a datagram, within the link's rate",
            result["dropped"],
            MAX_PAYLOAD,
        )
    if result.get("restarts"):
        log.warning(
            "the radio restarted %d time(s) and may have lost packets; lower --rate",
            result["restarts"],
        )


def run(args: argparse.Namespace) -> int:
    design, radio = link.chosen_design(args), radio_options.settings(args)
    waveform = waveforms.chosen(args, design)
    if args.samples_per_symbol is None:
        args.samples_per_symbol = waveform.shape.samples_per_symbol
    _check(args)
    with link.quiet_stdout(args), ExitStack() as opened:
        tx = _make_transmitter(args, design, waveform)
        data = data_in.open_data(args, tx, opened)
        samples = _open_samples(args, radio, tx, opened)
        top = transmit_graph(data.source, tx, samples, data.encoder)
        designer = opened.enter_context(network.attach_transmitter(top, tx, args, data.encoder))

        def status() -> dict[str, Any]:
            faults = {} if args.uhd is None else samples.counts()
            return {**tx.counts(), **faults, **data.counts()}

        tick = link.progress(status, data.greeting)

        def watch() -> None:
            data.tick()
            if _is_live(args) or data.greeting:
                tick()

        run_to_end(top, watch, data.on_interrupt)
        check_blocks(data.source, data.encoder)
        with data_in.ended_by_reader(args):
            check_blocks(samples)
    result = {"antennas": tx.output_signature().max_streams(), **status(), **designer.counts()}
    result["waveform"] = waveform.name
    result["seconds"] = result["samples"] / args.rate
    link.show_summary(args, result)
    _warn(result)
    data.name_users()
    return DATA_MISSING if result["dropped"] else 0
