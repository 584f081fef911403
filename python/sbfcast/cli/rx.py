# SPDX-License-Identifier: GPL-3.0-or-later
"""sbfcast rx: a recording, a pipe, ZMQ or a radio in; a file, a pipe or UDP out."""

import argparse
import logging
from pathlib import Path

from ..apps.rx.run import run_rx
from ..apps.rx.settings import RxSettings
from ..errors import InputError
from ..radio.settings import DEFAULT_SAMPLE_RATE
from . import link, radio_options
from .settings import flags_of, settings_from
from .status import DATA_MISSING

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags_of(parser, RxSettings)
    add("--design FILE", "accept only this design; without one, accept any")
    add(
        "--input RECORDING",
        "a file of samples, - for standard input, or a ZMQ endpoint to connect to",
    )
    either = flags_of(parser.add_mutually_exclusive_group())
    either("--output -o FILE", "a file, - for standard output, or udp://HOST:PORT to send to")
    either("--output-dir DIR", "for files sent with --repair, by name", Path)
    add(
        "--overwrite", "replace files in --output-dir (default: a name that is taken gets a number)"
    )
    add("--pattern", "count errors against the test pattern of tx, which needs no output")
    add("--log FILE.csv", "write a row for each frame")
    add("--channel K", "which channel of a recording or radio, from 0", int)
    add(
        "--rate HZ",
        f"sample rate (default: the recording's, or {DEFAULT_SAMPLE_RATE:.0f} for a radio)",
        float,
    )
    either = flags_of(parser.add_mutually_exclusive_group())
    either("--samples-per-symbol K", "default: the recording's, or 2 (OFDM: 1)", float)
    either("--symbol-rate HZ", "the transmitter's (OFDM: its sample rate), to work out K", float)
    add("--format TYPE", "of raw samples: cf32, cf64, ci16, ci8, cu8, ci16_be, ...")
    add("--num-channels N", "interleaved in raw samples (default: 1)", int)
    add("--shift HZ", "how far above the centre the signal lies (default: search for it)", float)
    add(
        "--max-offset SHARE",
        "carrier offset to search, as a share of the symbol rate (default: %(default)s)",
        float,
    )
    add("--timeout SECONDS", "stop after this long without a packet", float)
    add("--threads K", "to decode on (default: 1; for OFDM, one for each core up to 3)", int)
    link.add_waveform_argument(parser, "rx")
    add("--record FILE", "also keep the raw samples of a radio, pipe or socket, as in X.sigmf-meta")
    add(
        "--plot FILE",
        "draw the spectrum, a constellation and the SNR over time: .png, .pdf or .svg",
    )
    radio_options.add_arguments(parser, "rx")
    link.add_loop_arguments(parser, "rx")


def run(args: argparse.Namespace) -> int:
    if args.output is None and args.output_dir is None and not args.pattern:
        raise InputError("one of --output, --output-dir and --pattern is required")
    settings = settings_from(args, RxSettings, **link.design_settings(args))
    with link.quiet_stdout(args):
        result = run_rx(settings, link.log_progress)
    link.show_summary(args, result.counts)
    for loss in result.losses:
        log.error(loss)
    return 0 if result.complete else DATA_MISSING
