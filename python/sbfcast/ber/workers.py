# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a sweep's tasks in this process, in a pool of processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from importlib.util import find_spec
from itertools import chain, islice
from typing import Any

import numpy as np

from ..errors import InputError
from .sweep import Sweep, Task
from .task import run_task

log = logging.getLogger(__name__)
Results = Generator[np.ndarray, None, None]
# Results are taken in order, so each worker has a few tasks queued behind a slow one.
TASKS_AHEAD = 4
CONNECT_SECONDS = 10


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(
    submit: Callable[[Task], Any], tasks: Iterable[Task], workers: Callable[[], int]
) -> Results:
    waiting: deque[Any] = deque()
    for task in tasks:
        waiting.append(submit(task))
        if len(waiting) > TASKS_AHEAD * workers():
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _follow_parent() -> None:
    """End this worker when its parent ends, even by SIGKILL."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def on_this_machine(sweep: Sweep, tasks: Iterable[Task], workers: int) -> Results:
    tasks = iter(tasks)
    first = list(islice(tasks, workers))
    if len(first) <= 1:
        yield from map(partial(run_task, sweep), chain(first, tasks))
        return
    before = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(len(first), multiprocessing.get_context("spawn"), _follow_parent)

    def submit(task: Task) -> Any:
        # A worker starts here and inherits the mask, which leaves Ctrl-C to this process.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return pool.submit(run_task, sweep, task)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    try:
        yield from _in_order(submit, chain(first, tasks), lambda: workers)
    except BrokenProcessPool:
        raise InputError("a worker was killed; run the same command to resume") from None
    finally:
        # Shutting down alone would wait for the tasks that are under way.
        for worker in set(multiprocessing.active_children()) - before:
            worker.kill()
        pool.shutdown()


def on_cluster(sweep: Sweep, tasks: Iterable[Task], address: str) -> Results:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask; run: pip install distributed") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}; start one, and give it as tcp://HOST:PORT"
        ) from None
    with client:
        if not client.nthreads():
            log.info("waiting for a worker to join %s", address)
        try:
            # The scheduler unpacks each task too, so it needs the package as the workers do.
            client.run_on_scheduler(find_spec, run_task.__module__)
            client.run(find_spec, run_task.__module__)
            submit = partial(client.submit, run_task, sweep, pure=False)
            yield from _in_order(submit, tasks, lambda: sum(client.nthreads().values()) or 1)
        except ImportError as error:
            raise InputError(f"on the cluster: {error}; start it with sbfcast's Python") from None
        except (CancelledError, KilledWorker, OSError) as error:
            raise InputError(
                f"the cluster failed ({error}); repair it and run the same command to resume"
            ) from None
