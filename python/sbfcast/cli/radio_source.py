# SPDX-License-Identifier: GPL-3.0-or-later
"""The samples of `rx --uhd`."""

import argparse
from contextlib import ExitStack

from ..errors import InputError
from ..radio.settings import DEFAULT_SAMPLE_RATE
from . import radio_options
from .sources import Source, samples_per_symbol


def check(args: argparse.Namespace) -> None:
    """Refuse options that do not go together, before anything is opened."""
    radio_options.settings(args)
    if (args.input is None) != radio_options.is_radio(args):
        raise InputError("the samples need one source; give either --input or --uhd")
    if args.input is None and (args.format or args.num_channels is not None):
        raise InputError("--format and --num-channels describe raw samples; drop them with --uhd")
    if args.input is not None and args.freq is not None:
        raise InputError("--freq is for a radio; add --uhd ARGS")


def open_source(args: argparse.Namespace, opened: ExitStack) -> Source:
    from ..blocks.usrp import usrp_source  # files need no gr-uhd

    rate = args.rate or DEFAULT_SAMPLE_RATE
    ratio = samples_per_symbol(args, rate, None)
    options = radio_options.settings(args)
    block = usrp_source(args.uhd, args.freq, rate, channels=[args.channel or 0], **options)
    return Source(block, ratio, counts=block.counts)
