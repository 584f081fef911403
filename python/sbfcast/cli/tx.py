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
from .settings import flags_of, settings_from
from .status import DATA_MISSING

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags_of(parser, TxSettings)
    add("--design FILE", "from 'sbfcast design'; without one, send open loop")
    add("--antennas N", "needed if there is no design file", int)
    either = flags_of(parser.add_mutually_exclusive_group(required=True))
    either(
        "--input FILE",
        "a file, - for standard input, or udp://HOST:PORT to listen on; "
        "with --repair, also several files or folders",
        nargs="+",
        action="append",
    )
    either(
        "--pattern FRAMES",
        "send this many frames of the test pattern, or 'endless' ones",
        lambda word: int(word) if word.isdecimal() else word,
    )
    link.add_repair_argument(parser)
    add(
        "--repair-delay SECONDS",
        f"the longest that a datagram waits for its repair (default: {DELAY_SECONDS})",
        float,
    )
    add(
        "--max-delay SECONDS",
        "drop the datagrams that could not be on the air within this time, oldest first",
        float,
    )
    add(
        "--output -o RECORDING",
        "X.sigmf-meta, X.sigmf, X.cf32, - for standard output, or a ZMQ endpoint to bind",
    )
    add(
        "--mod",
        f"{AUTO} takes the design's modulation, code and layout (default: %(default)s)",
        choices=[*BITS_PER_SYMBOL, AUTO],
    )
    add("--fec CODE", "%(choices)s (default: %(default)s)", choices=CODES)
    add("--rate HZ", "sample rate (default: %(default).0f)", float)
    add(
        "--amplitude RMS",
        "over all antennas; lowered where the scheme would clip (default: %(default)s)",
        float,
    )
    add("--burst", "a radio is silent without data: no idle frames")
    add(
        "--delay SECONDS",
        "send only idle frames and sounding at first, so that the loop can close",
        float,
    )

    add = flags_of(link.add_waveform_argument(parser, "tx"))
    add("--samples-per-symbol K", "single carrier (default: 2)", int)
    add("--fft-size M", f"OFDM: 128 to 1024 (default: {FFT_SIZE})", int)
    add("--prefix SAMPLES", f"OFDM: 10 and up (default: {PREFIX})", int)
    add("--pilot-period SYMBOLS", f"OFDM: 16 to 128 (default: {PILOT_PERIOD})", int)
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
