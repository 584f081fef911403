# SPDX-License-Identifier: GPL-3.0-or-later
"""Large arrays stay in the file until one is chosen, since samples are often saved beside H."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...inputs import MAX_USERS
from ...schemes import MAX_ANTENNAS

_READ_AT_ONCE = 1 << 14


@dataclass(frozen=True)
class Unread:
    """As much of an array as the choice needs. `read` is None if it is too large to be chosen."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], np.ndarray] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, field: str) -> "Unread":
        return Unread(self.shape, self.dtype[field], lambda: whole(self)[field])


Array = np.ndarray | Unread
Arrays = dict[str, Array]


def deferred(shape: Any, dtype: Any, read: Callable[[], np.ndarray]) -> Array:
    array = Unread(tuple(map(int, shape)), np.dtype(dtype), read)
    return read() if array.size <= _READ_AT_ONCE else array


def whole(array: Array) -> np.ndarray:
    if isinstance(array, np.ndarray):
        return array
    if array.read is None:
        raise MemoryError
    return array.read()


def is_oversized(shape: tuple[int, ...]) -> bool:
    """Whether it could not be H, transposed or not."""
    fewer, more = sorted((1, 1, *shape[:2]))[-2:]
    return fewer > MAX_ANTENNAS or more > MAX_USERS
