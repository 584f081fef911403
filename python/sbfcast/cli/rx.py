# SPDX-License-Identifier: GPL-3.0-or-later
"""sbfcast rx: a recording, a pipe, ZMQ or a radio in; a file, a pipe or UDP out."""

import argparse
import logging
from pathlib import Path

from ..apps.rx.run import run_rx
from ..apps.rx.settings import RxSettings
from ..radio.settings import DEFAULT_SAMPLE_RATE
from . import link, radio_options
from .settings import settings_from
from .status import DATA_MISSING

log = logging.getLogger(__name__)


def _add_data_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add(
        "--output",
        "-o",
        metavar="FILE",
        help="a file, - for standard output, or udp://HOST:PORT to send to",
    )
    add("--output-dir", type=Path, metavar="DIR", help="for files sent with --repair, by name")
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="replace files in --output-dir (default: a name that is taken gets a number)",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--design", metavar="FILE", help="accept only this design; without one, accept any")
    add(
        "--input",
        metavar="RECORDING",
        help="a file of samples, - for standard input, or a ZMQ endpoint to connect to",
    )
    _add_data_arguments(parser)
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
        default=RxSettings.max_offset,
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
    link.add_waveform_argument(parser, "rx")
    add(
        "--record",
        metavar="FILE",
        help="also keep the raw samples of a radio, pipe or socket, as in X.sigmf-meta",
    )
    add(
        "--plot",
        metavar="FILE",
        help="draw the spectrum, a constellation and the SNR over time: .png, .pdf or .svg",
    )
    radio_options.add_arguments(parser, "rx")
    link.add_loop_arguments(parser, "rx")


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args, RxSettings, **link.design_settings(args))
    with link.quiet_stdout(args):
        result = run_rx(settings, link.log_progress)
    link.show_summary(args, result.counts)
    for loss in result.losses:
        log.error(loss)
    return 0 if result.complete else DATA_MISSING
