# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a user's function on a thread of its own, so that a slow one cannot stall the designer."""

import atexit
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from weakref import WeakSet

import numpy as np

from ...design import Design
from ...design.band_problem import BandProblem
from ...design.kernels import single_threaded
from ...design.own import OwnScheme
from ...errors import InputError
from ...wideband import Response

# The designer waits this long for the function, which is the time between two of its statuses.
WAIT_SECONDS = 0.5

_threads: "WeakSet[threading.Thread]" = WeakSet()


@atexit.register
def _finish_calls() -> None:
    """Python aborts if it shuts down while a thread is inside C++. A call that hangs is left."""
    for thread in list(_threads):
        thread.join(4 * WAIT_SECONDS)


class Unhurried(OwnScheme):
    """A call that takes over `wait` seconds raises InputError and goes on in the background.

    The first call after its end gets its result, though the channels may have moved since. With
    None for `wait` every call is waited for, as a simulation needs.
    """

    def __init__(self, scheme: OwnScheme, wait: float | None = WAIT_SECONDS) -> None:
        self.name, self.origin, self.digest = scheme.name, scheme.origin, scheme.digest
        self.inner, self._wait = scheme, wait
        self._pending: tuple[Future[Design], np.ndarray, float] | None = None
        self._is_outdated = False

    @property
    def is_running(self) -> bool:
        pending = self._pending
        return bool(pending and not pending[0].done())

    def take_news(self) -> bool:
        """Whether to design again: a result waits, or the last one was for earlier channels."""
        is_outdated, self._is_outdated = self._is_outdated, False
        return is_outdated or bool(self._pending and not self.is_running)

    def flat(self, H: np.ndarray, power_db: float) -> Design:
        return self._result(H, power_db, lambda: self.inner.flat(H, power_db))

    def banded(
        self, response: Response, advances: tuple[int, ...], problem: BandProblem, power_db: float
    ) -> Design:
        return self._result(
            response.values,
            power_db,
            lambda: self.inner.banded(response, advances, problem, power_db),
        )

    def _result(self, H: np.ndarray, power_db: float, call: Callable[[], Design]) -> Design:
        if self._wait is None:
            return call()
        if self._pending and self._pending[1].shape[1] != H.shape[1]:
            self._pending = None  # It is for another number of antennas.
        is_new = not self._pending
        self._pending = self._pending or (_started(call), H, power_db)
        future, asked_H, asked_db = self._pending
        if not wait([future], self._wait if is_new else 0).done:
            raise InputError(
                f"{self.name} takes over {self._wait:g} s; the last design stays until it returns"
            )
        self._pending = None
        self._is_outdated = asked_db != power_db or not np.array_equal(asked_H, H)
        return future.result()


def _started(call: Callable[[], Design]) -> "Future[Design]":
    """An executor's thread would keep the program from ending while a call hangs."""
    future: Future[Design] = Future()

    def run() -> None:
        try:
            with single_threaded():
                future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, name="sbfcast-own-scheme", daemon=True)
    _threads.add(thread)
    thread.start()
    return future
