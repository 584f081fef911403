# SPDX-License-Identifier: GPL-3.0-or-later
"""The arguments that describe a room over frequency, and the bands of a design for it."""

import argparse

import numpy as np

from .. import inputs
from ..errors import InputError
from ..files.channel_file import Channels
from ..waveforms import SINGLE_CARRIER, WAVEFORMS
from ..wideband import MAX_BANDS, Response
from ..wideband.paths import MAX_DELAY_SPREAD
from ..wideband.response import MAX_FREQUENCIES
from . import channel_options, ranges
from .settings import flags_of


def add_grid_arguments(group: argparse._ArgumentGroup) -> None:
    add = flags_of(group)
    add("--spacing SHARE", "the file's subcarriers are this share of the sample rate apart", float)
    add(
        "--positions LIST",
        "each subcarrier's offset from the carrier in steps of --spacing, in the file's "
        "order, such as -26:-1,1:26 or 0:31,-32:-1",
        lambda text: ranges.in_order(text, MAX_FREQUENCIES),
    )


def add_arguments(parser: argparse.ArgumentParser, default_spread: str = "none") -> None:
    """For the commands that design."""
    group = parser.add_argument_group("wideband")
    add = flags_of(group)
    add(
        "--waveform",
        "ofdm has a design for each band (default: %(default)s)",
        choices=WAVEFORMS,
        default=SINGLE_CARRIER,
    )
    add("--bands B", f"1 to {MAX_BANDS} (default: the fewest that come close to the capacity)", int)
    add_grid_arguments(group)
    add(
        "--delay-spread SAMPLES",
        f"draw paths with this RMS delay spread (default: {default_spread})",
        float,
    )


def is_wideband(args: argparse.Namespace) -> bool:
    """Whether the waveform has subcarriers. Checks the options that need no file."""
    if not WAVEFORMS[args.waveform].wideband:
        for name in ("bands", "spacing", "positions", "delay_spread"):
            if getattr(args, name) is not None:
                flag = f"--{name.replace('_', '-')}"
                raise InputError(f"{flag} is for a wideband design; add --waveform ofdm")
        return False
    if args.bands is not None:
        inputs.whole_number("--bands", args.bands, 1, MAX_BANDS)
    if args.delay_spread is not None:
        inputs.number("--delay-spread, in samples,", args.delay_spread, 0, MAX_DELAY_SPREAD)
    if (args.spacing is not None or args.positions is not None) and not args.channels:
        raise InputError("--spacing and --positions describe a file; name one with --channels")
    return True


def read_for_design(args: argparse.Namespace) -> tuple[Channels, np.ndarray | Response]:
    """What the channel file holds, and its H as `make_design` takes it for the chosen waveform."""
    file = channel_options.chosen_file(args)
    if is_wideband(args):
        return file.response_for_design(args.delay_spread, args.seed)
    channels = file.read()
    return channels, channels.matrix
