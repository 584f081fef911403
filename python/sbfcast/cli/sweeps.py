# SPDX-License-Identifier: GPL-3.0-or-later
"""What `rates` and `ber` share: their curves, their files and their progress bar."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import inputs, plots
from ..apps.paths import check_writable
from ..errors import InputError
from ..wideband import Response
from . import channel_options, wideband_options


def chosen_curves(text: str | None, curves: Sequence[str]) -> list[str]:
    """Those that --schemes names, or else all. The first is a bound, and is always given."""
    names = curves if text is None else [name.strip() for name in text.split(",")]
    wanted = {curves[0], *(inputs.one_of("a scheme", name, curves) for name in names)}
    return [curve for curve in curves if curve in wanted]


def add_wideband_arguments(parser: argparse.ArgumentParser) -> None:
    default = f"{wideband_options.DRAWN_SPREAD} with ofdm, unless --channels gives the room"
    wideband_options.add_arguments(parser, default)


def given_channels(args: argparse.Namespace) -> np.ndarray | Response | None:
    """H from --channels, or None if the sweep draws its own.

    For OFDM without it, --delay-spread gets its default.
    """
    wideband = wideband_options.is_wideband(args)
    if not args.channels:
        if wideband and args.delay_spread is None:
            args.delay_spread = wideband_options.DRAWN_SPREAD
        return None
    if (args.antennas, args.users, args.trials) != (None, None, None):
        raise InputError("--channels fixes --antennas, --users and --trials; leave them out")
    if wideband:
        return wideband_options.read_for_design(args)[1]
    return inputs.channel_matrix(channel_options.load(args))


def check_outputs(args: argparse.Namespace, *options: str) -> None:
    """Each file that these options name must be writable, and no other option's file."""
    if args.plot:
        plots.check_path(args.plot)
    owners = {Path(args.channels).resolve(): "channels"} if args.channels else {}
    for option in options:
        if name := getattr(args, option):
            check_writable(name)
            owner = owners.setdefault(Path(name).resolve(), option)
            if owner != option:
                raise InputError(f"--{owner} and --{option} name the same file; rename one")


def progress_bar(args: argparse.Namespace, total: int, unit: str, initial: int = 0) -> Any:
    # In a log file each redraw stays, so there the bar starts late and moves seldom.
    pause = 0.1 if sys.stderr.isatty() else 10.0
    return tqdm(
        total=total,
        initial=initial,
        unit=unit,
        leave=False,
        disable=args.quiet,
        delay=pause,
        mininterval=pause,
    )
