# SPDX-License-Identifier: GPL-3.0-or-later
"""The arguments that name a channel file, shared by the commands that read one."""

import argparse

from ..apps.channel_file import ChannelFile
from .settings import flags_of, settings_from


def add_arguments(
    parser: argparse.ArgumentParser, flag: str | None = None, what: str = "channel file"
) -> None:
    """Add the file, as the positional CHANNELS or else as the option `flag`, and its options."""
    what += ", users by antennas: .npy, .npz, .mat, Octave text, JSON, CSV or text"
    group = parser.add_argument_group("channel file")
    add = flags_of(group, ChannelFile)
    if flag:
        add(f"{flag} FILE", what, dest="channels")
    else:
        group.add_argument("channels", metavar="CHANNELS", help=what)
    add("--variable V", "which array, if the file holds several")
    add(
        "--subcarrier I",
        "index from 0 into the third axis; or several at once: 4-12, 0,8,16 or all",
    )
    add("--transpose", "the file is antennas by users")
    add("--conjugate", "the file holds the paper's h, with y = h^H x")
    add("--noise-db DB", "noise power in the file's units (default: 0, unit noise)", float)


def chosen_file(args: argparse.Namespace) -> ChannelFile:
    return settings_from(args, ChannelFile, path=args.channels)
