# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast rates`: multicast rate against power or against the number of users."""

import argparse
import csv
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import inputs, plots
from ..design.problem import checked_limit
from ..design.sweep import CURVES, MeanRates, drawn_channels, mean_rates
from ..errors import InputError
from ..files.atomic import replacing
from ..schemes import MAX_ANTENNAS, MAX_SEED
from ..wideband import OFDM, Response
from ..wideband.response import wideband_title
from . import channel_options, design_options, ranges, sweeps, wideband_options
from .output import show, table

VERSION = 1
MAX_TRIALS = 10**7
# The paper's Fig. 1, but for its 1000 trials.
ANTENNAS, USERS, TRIALS = 8, 32, 200
POWER_DB, POWER_SWEEP_DB = 3.0, ranges.numbers("-2:9")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"A LIST is {ranges.SYNTAX}."
    parser.add_argument("--antennas", type=int, metavar="N", help=f"(default: {ANTENNAS})")
    parser.add_argument("--users", type=ranges.counts, metavar="LIST", help=f"(default: {USERS})")
    parser.add_argument(
        "--power-db",
        type=ranges.numbers,
        metavar="LIST",
        help="(default: -2:9, or 3 when --users is a list)",
    )
    parser.add_argument(
        "--trials",
        type=int,
        metavar="T",
        help=f"Rayleigh draws (default: {TRIALS}; {wideband_options.DRAWN_ROOMS} with ofdm)",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="K", help="(default: 0)")
    parser.add_argument(
        "--schemes",
        metavar="S,S",
        help="any of " + ", ".join(CURVES[1:]) + " (default: all); capacity is always given",
    )
    parser.add_argument("--csv", metavar="FILE", help="also write the rates as CSV")
    parser.add_argument("--plot", metavar="FILE", help="also plot them, to .png, .pdf or .svg")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    channel_options.add_arguments(parser, flag="--channels")
    design_options.add_arguments(parser)
    sweeps.add_wideband_arguments(parser)


def _settle(args: argparse.Namespace) -> np.ndarray | Response | None:
    """Fill in the defaults and check everything before the sweep. Returns the file's matrix."""
    matrix = sweeps.given_channels(args)
    if matrix is not None:
        args.users, args.antennas, args.trials = [len(matrix)], matrix.shape[1], 1
    antennas = ANTENNAS if args.antennas is None else args.antennas
    usual = wideband_options.DRAWN_ROOMS if args.waveform == OFDM else TRIALS
    trials = usual if args.trials is None else args.trials
    args.antennas = inputs.whole_number("--antennas", antennas, 1, MAX_ANTENNAS)
    args.trials = inputs.whole_number("--trials", trials, 1, MAX_TRIALS)
    args.users = args.users or [USERS]
    inputs.whole_number("--users", args.users[-1], 1, inputs.MAX_USERS)
    inputs.whole_number("--seed", args.seed, 0, MAX_SEED)
    checked_limit(args.antenna_limit, args.antennas)
    powers = args.power_db or ([POWER_DB] if len(args.users) > 1 else POWER_SWEEP_DB)
    args.power_db = [inputs.decibels(power) for power in powers]
    sweeps.check_outputs(args, "csv", "plot")
    if args.plot and len(args.users) > 1 and len(args.power_db) > 1:
        raise InputError("a plot has one x axis; give a list for --users or for --power-db")
    return matrix


def _sweep(
    args: argparse.Namespace, curves: list[str], matrix: np.ndarray | Response | None
) -> list[MeanRates]:
    with sweeps.progress_bar(args, len(args.users) * args.trials, "channel") as bar:

        def counted(draws: Iterable[Any]) -> Iterator[Any]:
            for channels in draws:
                yield channels
                bar.update()

        return [
            mean_rates(
                counted(
                    drawn_channels(users, args.antennas, args.trials, args.seed, args.delay_spread)
                    if matrix is None
                    else [matrix]
                ),
                curves,
                args.power_db,
                seed=args.seed,
                refine=args.refine,
                bands=args.bands,
                **design_options.keywords(args),
            )
            for users in args.users
        ]


def _points(
    sweep: list[MeanRates], curves: list[str], powers_db: list[float]
) -> list[dict[str, Any]]:
    return [
        {
            "users": rates.users,
            "power_db": power_db,
            "rate_bits": dict(zip(curves, rates.mean[:, at].tolist(), strict=True)),
            "standard_error_bits": dict(
                zip(curves, rates.standard_error[:, at].tolist(), strict=True)
            ),
            "mean_rho_min": rates.rho_min[at],
            "rank_counts": {str(rank): count for rank, count in rates.rank_counts[at].items()},
        }
        for rates in sweep
        for at, power_db in enumerate(powers_db)
    ]


def _title(args: argparse.Namespace) -> str:
    parts = [f"N = {args.antennas}"]
    if len(args.users) == 1:
        parts.append(f"M = {args.users[0]}")
    if len(args.power_db) == 1:
        parts.append(f"P = {args.power_db[0]:g} dB")
    parts.append(Path(args.channels).name if args.channels else f"{args.trials} Rayleigh draws")
    if args.antenna_limit is not None:
        parts.append(f"antenna limit {args.antenna_limit:g}")
    wide = f"\n{wideband_title(args.delay_spread, args.bands)}" * (args.waveform == OFDM)
    return ", ".join(parts + ["not refined"] * (not args.refine)) + wide


def _text(args: argparse.Namespace, curves: list[str], sweep: list[MeanRates]) -> str:
    def block(header: list[str], rates: np.ndarray) -> str:
        digits = ".3f" if rates.max() >= 0.1 else ".2e"
        cells = [[format(rate, digits) for rate in row] for row in rates]
        return table(header, [[curve, *row] for curve, row in zip(curves, cells, strict=True)])

    lines = [f"Worst user's rate in bit/s/Hz: {_title(args)}"]
    if len(args.power_db) == 1:
        lines.append(block(["users", *args.users], np.hstack([rates.mean for rates in sweep])))
    else:
        for rates in sweep:
            corner = "P (dB)" if len(sweep) == 1 else f"M = {rates.users}; P (dB)"
            lines.append(block([corner, *(f"{power:g}" for power in args.power_db)], rates.mean))
    notes = []
    if args.trials > 1:
        error = max(rates.standard_error.max() for rates in sweep)
        notes.append(f"Standard errors are at most {error:.2g}.")
    first, *others = sweep[0].rank_counts
    if len(sweep) == 1 and all(counts == first for counts in others):
        ranks = [
            f"{rank} ({count} of {args.trials})" if args.trials > 1 else str(rank)
            for rank, count in first.items()
        ]
        notes.append(f"Rank of W*: {', '.join(ranks)}.")
    return "\n\n".join([*lines, " ".join(notes)]).rstrip()


def _write_csv(path: str, antennas: int, points: list[dict[str, Any]]) -> None:
    with replacing(path) as scratch, open(scratch, "w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(
            ["antennas", "users", "power_db", "scheme", "rate_bits", "standard_error_bits"]
        )
        for point in points:
            for curve, rate in point["rate_bits"].items():
                error = point["standard_error_bits"][curve]
                where = [antennas, point["users"], point["power_db"], curve]
                writer.writerow([*where, rate, "" if math.isnan(error) else error])


def _plot(args: argparse.Namespace, curves: list[str], points: list[dict[str, Any]]) -> None:
    by_users = len(args.users) > 1
    label = "users M" if by_users else "power P (dB)"
    figure, axes = plots.new_axes(label, "worst user's rate (bit/s/Hz)", _title(args))
    x = args.users if by_users else args.power_db
    for curve in curves:
        style = plots.style(curve)
        if len(x) == 1:
            style["marker"] = style["marker"] or "_"
        axes.plot(x, [point["rate_bits"][curve] for point in points], **style)
    if by_users:
        plots.count_axis(axes, x)
    plots.save(figure, args.plot)


def run(args: argparse.Namespace) -> int:
    curves = sweeps.chosen_curves(args.schemes, CURVES)
    sweep = _sweep(args, curves, _settle(args))
    points = _points(sweep, curves, args.power_db)
    settings = (
        "antennas",
        "trials",
        "seed",
        "refine",
        "draws",
        "antenna_limit",
        "channels",
        "codebook_size",
    )
    result = {"version": VERSION, **{name: getattr(args, name) for name in settings}}
    result |= {name: getattr(args, name) for name in ("waveform", "bands", "delay_spread")}
    # The results are printed first, so that a full disk does not lose them.
    show(args.json, {**result, "points": points}, _text(args, curves, sweep))
    if args.csv:
        _write_csv(args.csv, args.antennas, points)
    if args.plot:
        _plot(args, curves, points)
    return 0
