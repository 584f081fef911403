# SPDX-License-Identifier: GPL-3.0-or-later
"""The arguments that describe a room over frequency, and the bands of a design for it."""

import argparse
import logging

import numpy as np

from .. import inputs
from ..errors import InputError
from ..files.channel_file import Channels
from ..wideband import MAX_BANDS, OCCUPIED, OFDM, SINGLE_CARRIER, WAVEFORMS, Response
from ..wideband.paths import MAX_DELAY_SPREAD, covers_waveform, paths_around
from ..wideband.response import checked_spacing, even_grid
from . import channel_options, ranges

log = logging.getLogger(__name__)


# Of the rooms that the sweeps draw: 80 ns at 20 MS/s, as in an office.
DRAWN_SPREAD = 1.6
# Each of those rooms needs a design for each power.
DRAWN_ROOMS = 10


def add_grid_arguments(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--spacing",
        type=float,
        metavar="SHARE",
        help="the file's third axis is ascending frequencies, centred on the carrier, "
        "this share of the sample rate apart",
    )
    group.add_argument(
        "--positions",
        type=ranges.numbers,
        metavar="LIST",
        help="for an uneven grid, each frequency in steps of --spacing, such as -26:-1,1:26",
    )


def add_arguments(parser: argparse.ArgumentParser, default_spread: str = "none") -> None:
    """For the commands that design."""
    group = parser.add_argument_group("wideband")
    group.add_argument(
        "--waveform",
        choices=WAVEFORMS,
        default=SINGLE_CARRIER,
        help="ofdm has a design for each band (default: %(default)s)",
    )
    group.add_argument(
        "--bands",
        type=int,
        metavar="B",
        help=f"1 to {MAX_BANDS} (default: the fewest that come close to the capacity)",
    )
    add_grid_arguments(group)
    group.add_argument(
        "--delay-spread",
        type=float,
        metavar="SAMPLES",
        help=f"draw paths with this RMS delay spread (default: {default_spread})",
    )


def is_wideband(args: argparse.Namespace) -> bool:
    """Whether the waveform is OFDM. Checks the options that need no file."""
    if args.waveform != OFDM:
        for name in ("bands", "spacing", "positions", "delay_spread"):
            if getattr(args, name) is not None:
                flag = f"--{name.replace('_', '-')}"
                raise InputError(f"{flag} is for a wideband design; add --waveform ofdm")
        return False
    if args.bands is not None:
        inputs.whole_number("--bands", args.bands, 1, MAX_BANDS)
    if args.delay_spread is not None:
        inputs.number("--delay-spread, in samples,", args.delay_spread, 0, MAX_DELAY_SPREAD)
    if has_grid(args) and not args.channels:
        raise InputError("--spacing and --positions describe a file; name one with --channels")
    return True


def has_grid(args: argparse.Namespace) -> bool:
    return args.spacing is not None or args.positions is not None


def _frequencies(args: argparse.Namespace, count: int) -> np.ndarray:
    if args.positions is None:
        if args.spacing is None and count > 1:
            log.info("without --spacing, the subcarriers are taken to fill the waveform's width")
        return even_grid(count, args.spacing)
    if args.spacing is None:
        raise InputError("--positions counts in steps of --spacing; give that too")
    if len(args.positions) != count:
        raise InputError(
            f"--positions has {len(args.positions)} values and {args.channels} has {count} "
            "subcarriers; give one for each"
        )
    return np.array(args.positions) * checked_spacing(args.spacing)


def read(args: argparse.Namespace, allow_silent: bool = False) -> tuple[Channels, Response]:
    """The channel file, and its response on all of its subcarriers or those of --subcarrier."""
    channels = channel_options.read(args, wideband=True)
    if has_grid(args) and not channels.subcarriers:
        raise InputError(f"{args.channels} has no subcarrier axis; leave out --spacing")
    chosen = np.array(channels.subcarriers or (0,))
    order = chosen.argsort()
    # A sounder that stores a whole FFT leaves zeros at DC and in the guard bands.
    measured = channels.cube.any(axis=(0, 1))[order]
    if measured.any() and not measured.all():
        log.info("subcarriers that are zero for every user are left out: %d", np.sum(~measured))
        order = order[measured]
    frequencies = _frequencies(args, channels.stored)[chosen[order]]
    response = Response.checked(
        channels.cube[:, :, order], frequencies=frequencies, allow_silent=allow_silent
    )
    if not covers_waveform(frequencies):
        log.warning(
            "the file reaches from %.3g to %.3g sample rates and OFDM fills %.3g each way, "
            "so the rest is a guess; check --spacing",
            *(frequencies[0], frequencies[-1], OCCUPIED / 2),
        )
    return channels, response


def read_for_design(args: argparse.Namespace) -> tuple[Channels, Response]:
    """With --delay-spread, the room is the one that `channel` draws from the same seed."""
    channels, response = read(args)
    if not args.delay_spread:
        return channels, response.occupied()
    if len(response.frequencies) > 1:
        raise InputError(
            f"{args.channels} has its own echoes; leave out --delay-spread, "
            "or give --subcarrier one index"
        )
    spreads = np.full(response.users, args.delay_spread)
    return channels, paths_around(response.values[:, :, 0], spreads, args.seed).for_design()
