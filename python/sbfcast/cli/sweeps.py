# SPDX-License-Identifier: GPL-3.0-or-later
"""What `rates` and `ber` share: their schemes, their channels and their files."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .. import plots
from ..apps.paths import check_writable
from ..design.own import OWN_FORMS, SchemeLike
from ..design.sweep import refuse_sizes
from ..errors import InputError
from ..wideband import Response
from ..wideband.paths import OFFICE_DELAY_SPREAD
from . import wideband_options
from .settings import flags_of


def add_schemes(
    parser: argparse.ArgumentParser, curves: Sequence[str], has_bound: bool = True
) -> None:
    add = flags_of(parser)
    add(
        "--schemes S,S",
        f"any of {', '.join(curves[1:])} (default: all), or your own as {OWN_FORMS}"
        + f"; {curves[0]} is always given" * has_bound,
    )
    add(
        "--design FILE",
        "add a curve for the weights in this design file; may be repeated",
        action="append",
        default=[],
    )


def add_outputs(group: argparse._ActionsContainer, results: str) -> None:
    add = flags_of(group)
    add("--csv FILE", f"also write the {results} as CSV")
    add("--plot FILE", "also plot them, to .png, .pdf or .svg")
    add("--quiet", "show no progress bar")


def schemes(args: argparse.Namespace, curves: Sequence[str]) -> list[SchemeLike]:
    names = curves if args.schemes is None else [name.strip() for name in args.schemes.split(",")]
    return [*names, *map(Path, args.design)]


def add_wideband_arguments(parser: argparse.ArgumentParser) -> None:
    default = f"{OFFICE_DELAY_SPREAD} with ofdm, unless --channels gives the room"
    wideband_options.add_arguments(parser, default)


def given_channels(args: argparse.Namespace) -> np.ndarray | Response | None:
    """H from --channels, or None if the sweep draws its own."""
    wideband_options.is_wideband(args)
    if not args.channels:
        return None
    refuse_sizes(args.antennas, args.users, args.trials)
    return wideband_options.read_for_design(args)[1]


def check_outputs(args: argparse.Namespace, *options: str) -> None:
    """Each file that these options name must be writable, and no other option's file."""
    if args.plot:
        plots.check_path(args.plot)
    owners = {Path(args.channels).resolve(): "channels"} if args.channels else {}
    owners |= {Path(name).resolve(): "design" for name in args.design}
    owners |= {Path(name.strip()).resolve(): "schemes" for name in (args.schemes or "").split(",")}
    for option in options:
        if name := getattr(args, option):
            check_writable(name)
            owner = owners.setdefault(Path(name).resolve(), option)
            if owner != option:
                raise InputError(f"--{owner} and --{option} name the same file; rename one")
