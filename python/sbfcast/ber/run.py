# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a sweep to its end, with its progress saved on the way."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .. import inputs
from ..design.own import SchemeLike
from ..errors import InputError
from . import checkpoint as checkpoints
from .plan import plan_sweep
from .progress import progress_bar
from .report import BerCurves
from .sweep import Sweep
from .tally import Tally
from .workers import on_cluster, on_this_machine

log = logging.getLogger(__name__)
SAVE_SECONDS = 2.0
MAX_WORKERS = 1024


def _saver(path: Path | None, required: bool) -> Callable[[Tally], None]:
    """A sweep goes on without a cache, as in a read-only home, but not without a named file."""
    usable = True

    def save(tally: Tally) -> None:
        nonlocal usable
        try:
            if path and usable:
                path.parent.mkdir(parents=True, exist_ok=True)
                checkpoints.save(tally, path)
        except (OSError, InputError):
            if required:
                raise
            usable = False
            log.warning("cannot write %s, so this sweep cannot resume; use --checkpoint", path)

    return save


@contextmanager
def _on_stop_signals(handler: Callable[[int, Any], Any]) -> Iterator[None]:
    """Handle Ctrl-C, and a batch system's SIGTERM, this way until the block ends."""
    is_main = threading.current_thread() is threading.main_thread()  # No other gets signals.
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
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


def run_sweep(
    sweep: Sweep,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint: Path | None = None,
    must_save: bool = True,
    progress: bool = False,
) -> BerCurves:
    """Go on from the checkpoint, if it exists."""
    workers = inputs.whole_number("--workers", workers, 1, MAX_WORKERS)
    tally, save = Tally(sweep), _saver(checkpoint, must_save)
    if checkpoint:
        sweep = checkpoints.as_begun(sweep, checkpoint)
        tally = checkpoints.load(sweep, checkpoint)
    if done := sweep.frames_before(tally.tasks_done):
        log.info("resuming after %d frames, from %s", done, checkpoint)
    tasks = islice(sweep.tasks(), tally.tasks_done, None)
    if scheduler:
        results = on_cluster(sweep, tasks, scheduler)
    else:
        results = on_this_machine(sweep, tasks, workers)
    bar = progress_bar(progress, sweep.frames, "frame", done)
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
        if checkpoint:
            log.info("interrupted; run the same command to resume")
        raise
    finally:
        if tally.tasks_done:
            save(tally)
    return BerCurves.of(tally)


def sweep_ber(
    schemes: Iterable[SchemeLike] | None = None,
    H: Any = None,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    progress: bool = False,
    **options: Any,
) -> BerCurves:
    """The worst user's coded error rates under each scheme, as `sbfcast ber` gives them.

    `schemes` are as for `make_design`, and None is all the built-in ones. Without `H`, they share
    Rayleigh draws. `options` are the command's, such as `antennas`, `users`, `power_db`, `frames`,
    `fec`, `receiver` and `waveform`, with `modulation` for --mod. Worker processes import the
    calling script, so with several `workers` it needs an `if __name__ == "__main__":`.
    """
    path = None if checkpoint is None else Path(checkpoint)
    return run_sweep(plan_sweep(schemes, H, **options), workers, scheduler, path, True, progress)
