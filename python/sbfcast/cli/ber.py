# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast ber`: the worst user's coded error rates against power."""

import argparse
import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .. import inputs
from ..ber import checkpoint, report, workers
from ..ber.sweep import Sweep
from ..ber.tally import CONFIDENCE, Tally
from ..errors import InputError
from . import ber_options, sweeps
from .output import show, table

log = logging.getLogger(__name__)
VERSION = 1
SAVE_SECONDS = 2.0
MAX_WORKERS = 1024


def add_arguments(parser: argparse.ArgumentParser) -> None:
    ber_options.add_arguments(parser)
    group = parser.add_argument_group("running and output")
    where = group.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="W", help="processes (default: all cores)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument(
        "--checkpoint",
        metavar="FILE",
        help="save progress here, resume from it, and keep it "
        "(default: a file in ~/.cache/sbfcast that goes when the sweep ends)",
    )
    group.add_argument("--csv", metavar="FILE", help="also write the error rates as CSV")
    group.add_argument("--plot", metavar="FILE", help="also plot them, to .png, .pdf or .svg")
    group.add_argument("--quiet", action="store_true", help="show no progress bar")


def _check_running(args: argparse.Namespace) -> None:
    if args.workers is not None:
        inputs.whole_number("--workers", args.workers, 1, MAX_WORKERS)
    sweeps.check_outputs(args, "csv", "plot", "checkpoint")


def _saver(path: Path, required: bool) -> Callable[[Tally], None]:
    """A sweep goes on without a cache, as in a read-only home, but not without a named file."""
    usable = True

    def save(tally: Tally) -> None:
        nonlocal usable
        try:
            if usable:
                path.parent.mkdir(parents=True, exist_ok=True)
                checkpoint.save(tally, path)
        except (OSError, InputError):
            if required:
                raise
            usable = False
            log.warning("cannot write %s, so this sweep cannot resume; use --checkpoint", path)

    return save


@contextmanager
def _on_stop_signals(handler: Callable[[int, Any], Any]) -> Iterator[None]:
    """Handle Ctrl-C, and a batch system's SIGTERM, this way until the block ends."""
    numbers = signal.SIGINT, signal.SIGTERM
    before = [signal.signal(number, handler) for number in numbers]
    try:
        yield
    finally:
        for number, old in zip(numbers, before, strict=True):
            signal.signal(number, old)


def _add_whole(tally: Tally, counts: np.ndarray) -> None:
    """An interruption waits, so that a half-updated tally is never saved."""
    caught: list[int] = []
    with _on_stop_signals(lambda number, _: caught.append(number)):
        tally.add(counts)
    if caught:
        raise KeyboardInterrupt


def _finish(tally: Tally, args: argparse.Namespace, save: Callable[[Tally], None]) -> None:
    sweep = tally.sweep
    tasks = islice(sweep.tasks(), tally.tasks_done, None)
    if args.scheduler:
        results = workers.on_cluster(sweep, tasks, args.scheduler)
    else:
        results = workers.on_this_machine(sweep, tasks, args.workers or workers.usable_cores())
    bar = sweeps.progress_bar(args, sweep.frames, "frame", sweep.frames_before(tally.tasks_done))
    due = 0.0
    try:
        with bar, closing(results), _on_stop_signals(signal.default_int_handler):
            for counts in results:
                _add_whole(tally, counts)
                if time.monotonic() >= due:
                    save(tally)
                    due = time.monotonic() + SAVE_SECONDS
                bar.update(sweep.frames_before(tally.tasks_done) - bar.n)
    except KeyboardInterrupt:
        log.info("interrupted; run the same command to resume")
        raise
    finally:
        if tally.tasks_done:
            save(tally)


def _bounds(low: float | None, high: float | None) -> str:
    if low is None:
        return f"under {high:g}"
    if high is None:
        return f"over {low:g}"
    return f"{low:.2f}" if low == high else f"{low:g} to {high:g}"


def _text(sweep: Sweep, found: report.Curves) -> str:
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
            f"Worst user's error rates: {report.title(sweep)}",
            table(["scheme", "P (dB)", "BER", interval, "FER", interval], rows),
            table(["P (dB) for a BER of", *report.TARGETS], needed),
            "A range ends at a power that showed no error; more frames would resolve it.",
        ]
    )


def run(args: argparse.Namespace) -> int:
    sweep = ber_options.settle(args)
    _check_running(args)
    path = Path(args.checkpoint) if args.checkpoint else checkpoint.default_path(sweep)
    sweep = checkpoint.as_begun(sweep, path)
    tally = checkpoint.load(sweep, path)
    if tally.tasks_done:
        log.info("resuming after %d frames, from %s", sweep.frames_before(tally.tasks_done), path)
    _finish(tally, args, _saver(path, required=bool(args.checkpoint)))

    found = report.curves(tally)
    result = {"version": VERSION, "settings": checkpoint.settings(sweep), "curves": found}
    show(args.json, result, _text(sweep, found))
    if args.csv:
        report.write_csv(found, args.csv)
    if args.plot:
        report.plot(sweep, found, args.plot)
    if not args.checkpoint and path.is_file():
        path.unlink(missing_ok=True)
    return 0
