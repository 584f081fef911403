# SPDX-License-Identifier: GPL-3.0-or-later
"""The arguments that say what `sbfcast ber` simulates."""

import argparse
from typing import Any

from ..ber.plan import (
    DEFAULTS,
    IMPAIRMENTS,
    INFO_BITS,
    ITERATIONS,
    OFDM_GAIN_DB,
    PRESETS,
    RECEIVERS,
    SWEPT_CODES,
)
from ..ber.sweep import CURVES
from ..design.sweep import DRAWN_ROOMS
from ..schemes import BITS_PER_SYMBOL
from . import channel_options, design_options, ranges, sweeps


def _info_bits(text: str) -> int:
    """argparse's own refusal would list every choice."""
    if not text.isdecimal() or int(text) not in INFO_BITS:
        raise argparse.ArgumentTypeError(f"give {INFO_BITS[0]} to {INFO_BITS[-1]}, such as 960")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"A LIST is {ranges.SYNTAX}. A frame is one codeword."
    parser.add_argument(
        "--preset",
        choices=PRESETS,
        help="the paper's Fig. 2 with 32 or 16 users, or its Fig. 3; other options override it",
    )
    sweeps.add_schemes(parser, CURVES)

    def add(flag: str, what: str, **options: Any) -> None:
        default = DEFAULTS[options.get("dest", flag[2:].replace("-", "_"))]
        if isinstance(default, range):
            default = f"{default[0]}:{default[-1]}"
        parser.add_argument(flag, help=f"{what} (default: {default})".strip(), **options)

    add("--antennas", "", type=int, metavar="N")
    add("--users", "", type=int, metavar="M")
    add(
        "--power-db",
        f"{OFDM_GAIN_DB} dB lower by default with ofdm",
        type=ranges.numbers,
        metavar="LIST",
    )
    add("--frames", "at each power, over all trials", type=int, metavar="F")
    parser.add_argument(
        "--trials",
        type=int,
        metavar="T",
        help="Rayleigh channel draws that share the frames "
        f"(default: one for each frame; up to {DRAWN_ROOMS} with ofdm; "
        "1 with the full receiver)",
    )
    add("--mod", "", dest="modulation", choices=BITS_PER_SYMBOL)
    add("--fec", "ctc-1/3 to ctc-3/4, or ldpc-1/5 to ldpc-5/6", choices=SWEPT_CODES, metavar="CODE")
    add(
        "--info-bits",
        "in a codeword; LDPC's longest if not given",
        type=_info_bits,
        choices=INFO_BITS,
        metavar="K",
    )
    parser.add_argument(
        "--iterations",
        type=int,
        metavar="I",
        help="(default: {turbo}, or {ldpc} for LDPC)".format(**ITERATIONS),
    )
    parser.add_argument(
        "--receiver",
        choices=RECEIVERS,
        default="ideal",
        help="ideal is given the channel and timing, as in the paper; "
        "full is the receiver block, which gets only samples (default: ideal)",
    )
    parser.add_argument(
        "--impairments",
        choices=IMPAIRMENTS,
        default="none",
        help="the simulated channel's preset, for the full receiver (default: none)",
    )
    parser.add_argument(
        "--every-user",
        action="store_true",
        help="decode all users and take each trial's most errors, not the lowest rate's",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="K", help="(default: 0)")
    channel_options.add_arguments(parser, flag="--channels")
    design_options.add_arguments(parser)
    sweeps.add_wideband_arguments(parser)


def keywords(args: argparse.Namespace) -> dict[str, Any]:
    """Those of `plan_sweep`."""
    link = ("modulation", "fec", "info_bits", "iterations", "receiver", "impairments")
    names = ("preset", "frames", "every_user", *link)
    return sweeps.keywords(args) | {name: getattr(args, name) for name in names}
