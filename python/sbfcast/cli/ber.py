# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast ber`: the worst user's coded error rates against power."""

import argparse
from pathlib import Path

from ..ber import checkpoint, plan, report
from ..ber.run import run_sweep
from ..ber.sweep import CURVES
from ..ber.tally import CONFIDENCE
from ..ber.workers import usable_cores
from ..design.sweep import DRAWN_ROOMS
from ..schemes import BITS_PER_SYMBOL
from . import channel_options, design_options, ranges, sweeps
from .output import show, table
from .settings import flags_of, keywords_from

VERSION = 1


def _info_bits(text: str) -> int:
    """argparse's own refusal would list every choice."""
    if not text.isdecimal() or int(text) not in (sizes := plan.INFO_BITS):
        raise argparse.ArgumentTypeError(f"give {sizes[0]} to {sizes[-1]}, such as 960")
    return int(text)


def _add_sweep_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"A LIST is {ranges.SYNTAX}. A frame is one codeword."
    add = flags_of(parser)
    add(
        "--preset",
        "the paper's Fig. 2 with 32 or 16 users, or its Fig. 3; other options override it",
        choices=plan.PRESETS,
    )
    sweeps.add_schemes(parser, CURVES)
    usual = {name: f"(default: {value})" for name, value in plan.DEFAULTS.items()}
    powers = plan.DEFAULTS["power_db"]
    add("--antennas N", usual["antennas"], int)
    add("--users M", usual["users"], int)
    add(
        "--power-db LIST",
        f"{plan.OFDM_GAIN_DB} dB lower by default with ofdm (default: {powers[0]}:{powers[-1]})",
        ranges.numbers,
    )
    add("--frames F", f"at each power, over all trials {usual['frames']}", int)
    add(
        "--trials T",
        "Rayleigh channel draws that share the frames "
        f"(default: one for each frame; up to {DRAWN_ROOMS} with ofdm; 1 with the full receiver)",
        int,
    )
    add("--mod", usual["modulation"], dest="modulation", choices=BITS_PER_SYMBOL)
    add(
        "--fec CODE",
        f"ctc-1/3 to ctc-3/4, or ldpc-1/5 to ldpc-5/6 {usual['fec']}",
        choices=plan.SWEPT_CODES,
    )
    add(
        "--info-bits K",
        f"in a codeword; LDPC's longest if not given {usual['info_bits']}",
        _info_bits,
        choices=plan.INFO_BITS,
    )
    add("--iterations I", "(default: {turbo}, or {ldpc} for LDPC)".format(**plan.ITERATIONS), int)
    add(
        "--receiver",
        "ideal is given the channel and timing, as in the paper; "
        "full is the receiver block, which gets only samples (default: ideal)",
        choices=plan.RECEIVERS,
        default="ideal",
    )
    add(
        "--impairments",
        "the simulated channel's preset, for the full receiver (default: none)",
        choices=plan.IMPAIRMENTS,
        default="none",
    )
    add("--every-user", "decode all users and take each trial's most errors, not the lowest rate's")
    add("--seed K", "(default: 0)", int, default=0)
    channel_options.add_arguments(parser, flag="--channels")
    design_options.add_arguments(parser)
    sweeps.add_wideband_arguments(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_sweep_arguments(parser)
    group = parser.add_argument_group("running and output")
    either = flags_of(group.add_mutually_exclusive_group())
    either("--workers W", "processes (default: all cores)", int)
    either("--scheduler ADDRESS", "run on this Dask cluster")
    flags_of(group)(
        "--checkpoint FILE",
        "save progress here, resume from it, and keep it "
        "(default: a file in ~/.cache/sbfcast that goes when the sweep ends)",
    )
    sweeps.add_outputs(group, "error rates")


def _bounds(low: float | None, high: float | None) -> str:
    if low is None:
        return f"under {high:g}"
    if high is None:
        return f"over {low:g}"
    return f"{low:.2f}" if low == high else f"{low:g} to {high:g}"


def curve_tables(found: report.Curves) -> str:
    rows = []
    for curve, content in found.items():
        points = content["points"]
        last = max((at for at, point in enumerate(points) if point["bit_errors"]), default=-1)
        for at, point in enumerate(points[: last + 2]):
            more = " and up" if last < at < len(points) - 1 else ""
            rows.append([curve, f"{point['power_db']:g}{more}"])
            for rate in ("ber", "fer"):
                value, low, high = (point[rate + end] for end in ("", "_low", "_high"))
                rows[-1] += (
                    [f"{value:.2e}", f"{low:.1e} to {high:.1e}"]
                    if value
                    else ["0", f"under {high:.1e}"]
                )
    interval = f"{CONFIDENCE:.0%} interval"
    needed = [
        [curve, *(_bounds(*pair) for pair in content["power_db_at_ber"].values())]
        for curve, content in found.items()
    ]
    return "\n\n".join(
        [
            table(["scheme", "P (dB)", "BER", interval, "FER", interval], rows),
            table(["P (dB) for a BER of", *report.TARGETS], needed),
            "A range ends at a power that showed no error; more frames would resolve it.",
        ]
    )


def run(args: argparse.Namespace) -> int:
    schemes, H = sweeps.schemes(args, CURVES), sweeps.given_channels(args)
    sweep = plan.plan_sweep(schemes, H, **keywords_from(args, plan.plan_sweep))
    sweeps.check_outputs(args, "csv", "plot", "checkpoint")
    path = Path(args.checkpoint) if args.checkpoint else checkpoint.default_path(sweep)
    workers = usable_cores() if args.workers is None else args.workers
    found = run_sweep(sweep, workers, args.scheduler, path, bool(args.checkpoint), not args.quiet)

    settings = checkpoint.settings(found.sweep)
    result = {"version": VERSION, "settings": settings, "curves": found.details}
    heading = f"Worst user's error rates: {report.title(found.sweep)}"
    show(args.json, result, f"{heading}\n\n{curve_tables(found.details)}")
    if args.csv:
        found.write_csv(args.csv)
    if args.plot:
        found.plot(args.plot)
    if not args.checkpoint and path.is_file():
        path.unlink(missing_ok=True)
    return 0
