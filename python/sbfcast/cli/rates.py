# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast rates`: multicast rate against power or against the number of users."""

import argparse

import numpy as np

from ..ber.rates import ANTENNAS, CURVES, TRIALS, USERS, RateCurves, check_one_axis, sweep_rates
from ..design.sweep import DRAWN_ROOMS
from . import channel_options, design_options, ranges, sweeps
from .output import show, table
from .settings import flags_of, keywords_from

VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"A LIST is {ranges.SYNTAX}."
    add = flags_of(parser)
    add("--antennas N", f"(default: {ANTENNAS})", int)
    add("--users LIST", f"(default: {USERS})", ranges.counts)
    add("--power-db LIST", "(default: -2:9, or 3 when --users is a list)", ranges.numbers)
    add("--trials T", f"Rayleigh draws (default: {TRIALS}; {DRAWN_ROOMS} with ofdm)", int)
    add("--seed K", "(default: 0)", int, default=0)
    sweeps.add_schemes(parser, CURVES)
    sweeps.add_outputs(parser, "rates")
    channel_options.add_arguments(parser, flag="--channels")
    design_options.add_arguments(parser)
    sweeps.add_wideband_arguments(parser)


def _text(found: RateCurves) -> str:
    curves, sweep, trials = found.names, found.by_users, found.settings["trials"]

    def block(header: list[str], rates: np.ndarray) -> str:
        digits = ".3f" if rates.max() >= 0.1 else ".2e"
        cells = [[format(rate, digits) for rate in row] for row in rates]
        return table(header, [[curve, *row] for curve, row in zip(curves, cells, strict=True)])

    lines = [f"Worst user's rate in bit/s/Hz: {found.title()}"]
    if len(found.power_db) == 1:
        lines.append(
            block(["users", *map(str, found.users)], np.hstack([rates.mean for rates in sweep]))
        )
    else:
        for rates in sweep:
            corner = "P (dB)" if len(sweep) == 1 else f"M = {rates.users}; P (dB)"
            lines.append(block([corner, *(f"{power:g}" for power in found.power_db)], rates.mean))
    notes = []
    if trials > 1:
        error = max(rates.standard_error.max() for rates in sweep)
        notes.append(f"Standard errors are at most {error:.2g}.")
    first, *others = sweep[0].rank_counts
    if len(sweep) == 1 and all(counts == first for counts in others):
        ranks = [
            f"{rank} ({count} of {trials})" if trials > 1 else str(rank)
            for rank, count in first.items()
        ]
        notes.append(f"Rank of W*: {', '.join(ranks)}.")
    return "\n\n".join([*lines, " ".join(notes)]).rstrip()


def run(args: argparse.Namespace) -> int:
    schemes, H = sweeps.schemes(args, CURVES), sweeps.given_channels(args)
    sweeps.check_outputs(args, "csv", "plot")
    if args.plot:
        check_one_axis(args.users or (), args.power_db or ())
    found = sweep_rates(schemes, H, progress=not args.quiet, **keywords_from(args, sweep_rates))
    found.settings["channels"] = args.channels
    # The results are printed first, so that a full disk does not lose them.
    show(args.json, {"version": VERSION, **found.settings, "points": found.points()}, _text(found))
    if args.csv:
        found.write_csv(args.csv)
    if args.plot:
        found.plot(args.plot)
    return 0
