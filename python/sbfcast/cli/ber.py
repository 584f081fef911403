# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast ber`: the worst user's coded error rates against power."""

import argparse
from pathlib import Path

from ..ber import checkpoint, report
from ..ber.plan import plan_sweep
from ..ber.run import run_sweep
from ..ber.sweep import CURVES
from ..ber.tally import CONFIDENCE
from ..ber.workers import usable_cores
from . import ber_options, sweeps
from .output import show, table
from .settings import flags_of

VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    ber_options.add_arguments(parser)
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
    sweep = plan_sweep(schemes, H, **ber_options.keywords(args))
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
