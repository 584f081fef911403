# SPDX-License-Identifier: GPL-3.0-or-later
"""The C++ inner loops of the maths, and the BLAS setting that they run under."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

_lock = threading.Lock()
_callers = 0
_threads_before: list[int] = []


@cache
def kernels() -> Any:
    """Loaded on first use, since it imports SciPy, which reading a design does not need."""
    return import_module(".._maths", __package__)


@cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    kernels()
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep BLAS to one thread, whose helpers would spin on the cores that a flowgraph needs.

    The setting belongs to the process, so the last caller to leave puts it back.
    """
    global _callers
    with _lock:
        if _callers == 0:
            _threads_before[:] = [library.get_num_threads() for library in _blas_libraries()]
            for library in _blas_libraries():
                library.set_num_threads(1)
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if _callers == 0:
                for library, threads in zip(_blas_libraries(), _threads_before, strict=True):
                    library.set_num_threads(threads)
