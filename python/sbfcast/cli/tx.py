# SPDX-License-Identifier: GPL-3.0-or-later
"""sbfcast tx: a file, a pipe or UDP in; a recording, a pipe, ZMQ or USRPs out."""

import argparse
import logging

from ..apps.tx.run import run_tx
from ..apps.tx.settings import AUTO, TxSettings
from ..blocks.ofdm import FFT_SIZE, PILOT_PERIOD, PREFIX
from ..erasure.stream import DELAY_SECONDS
from ..schemes import BITS_PER_SYMBOL, CODES
from . import link, radio_options
from .settings import settings_from
from .status import DATA_MISSING

log = logging.getLogger(__name__)


def _add_data_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add(
        "--input",
        nargs="+",
        action="append",
        metavar="FILE",
        help="a file, - for standard input, or udp://HOST:PORT to listen on; "
        "with --repair, also several files or folders",
    )
    add(
        "--pattern",
        type=lambda word: int(word) if word.isdecimal() else word,
        metavar="FRAMES",
        help="send this many frames of the test pattern, or 'endless' ones",
    )
    link.add_repair_argument(parser)
    parser.add_argument(
        "--repair-delay",
        type=float,
        metavar="SECONDS",
        help=f"the longest that a datagram waits for its repair (default: {DELAY_SECONDS})",
    )
    parser.add_argument(
        "--max-delay",
        type=float,
        metavar="SECONDS",
        help="drop the datagrams that could not be on the air within this time, oldest first",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--design", metavar="FILE", help="from 'sbfcast design'; without one, send open loop")
    add("--antennas", type=int, metavar="N", help="needed if there is no design file")
    _add_data_arguments(parser)
    add(
        "--output",
        "-o",
        metavar="RECORDING",
        help="X.sigmf-meta, X.sigmf, X.cf32, - for standard output, or a ZMQ endpoint to bind",
    )
    add(
        "--mod",
        choices=[*BITS_PER_SYMBOL, AUTO],
        default=TxSettings.mod,
        help=f"{AUTO} takes the design's modulation, code and layout (default: %(default)s)",
    )
    add(
        "--fec",
        choices=CODES,
        default=TxSettings.fec,
        metavar="CODE",
        help="%(choices)s (default: %(default)s)",
    )
    add(
        "--rate",
        type=float,
        default=TxSettings.rate,
        metavar="HZ",
        help="sample rate (default: %(default).0f)",
    )
    add(
        "--amplitude",
        type=float,
        default=TxSettings.amplitude,
        metavar="RMS",
        help="over all antennas; lowered where the scheme would clip (default: %(default)s)",
    )
    add("--burst", action="store_true", help="a radio is silent without data: no idle frames")
    add(
        "--delay",
        type=float,
        default=TxSettings.delay,
        metavar="SECONDS",
        help="send only idle frames and sounding at first, so that the loop can close",
    )
    add = link.add_waveform_argument(parser, "tx").add_argument
    add("--samples-per-symbol", type=int, metavar="K", help="single carrier (default: 2)")
    add("--fft-size", type=int, metavar="M", help=f"OFDM: 128 to 1024 (default: {FFT_SIZE})")
    add("--prefix", type=int, metavar="SAMPLES", help=f"OFDM: 10 and up (default: {PREFIX})")
    add(
        "--pilot-period",
        type=int,
        metavar="SYMBOLS",
        help=f"OFDM: 16 to 128 (default: {PILOT_PERIOD})",
    )
    radio_options.add_arguments(parser, "tx")
    link.add_loop_arguments(parser, "tx")


def _inputs(args: argparse.Namespace) -> list[str]:
    """--input may be given several times, each with several names."""
    if args.repair is not None or not args.input:
        return [name for names in args.input or () for name in names]
    if len(args.input) > 1:
        log.warning("only the last --input is sent; add --repair SHARE to send them all")
    return list(args.input[-1])


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args, TxSettings, inputs=_inputs(args), **link.design_settings(args))
    with link.quiet_stdout(args):
        result = run_tx(settings, link.log_progress)
    link.show_summary(args, result.counts)
    for warning in result.warnings:
        log.warning(warning)
    return 0 if result.complete else DATA_MISSING
