# SPDX-License-Identifier: GPL-3.0-or-later
"""From the arrays in a file to one checked matrix H, users by antennas."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, errors_at, os_errors
from ...inputs import MAX_USERS
from ...schemes import MAX_ANTENNAS
from .axes import drop_single_axes, join_last_axis, labelled_axis, shape_of, stack_cells
from .formats import open_arrays
from .parts import names_a_part
from .subcarriers import Subcarriers
from .unread import Array, Arrays, Unread, is_oversized, whole

log = logging.getLogger(__name__)
Choice = int | str | Iterable[int] | None
_MOST_LISTED = 40


@dataclass(frozen=True)
class Channels:
    """What was read. With K subcarriers, row u K + k of `matrix` is user u on the k-th of them.

    `stored` is all the subcarriers that the file has.
    """

    matrix: np.ndarray
    variable: str
    subcarriers: tuple[int, ...]
    stored: Subcarriers
    wideband: bool = False

    @property
    def cube(self) -> np.ndarray:
        """Users x antennas x subcarriers."""
        return self.matrix.reshape(self.users, -1, self.antennas).swapaxes(1, 2)

    @property
    def users(self) -> int:
        return len(self.matrix) // max(len(self.subcarriers), 1)

    @property
    def antennas(self) -> int:
        return self.matrix.shape[1]

    @property
    def summary(self) -> str:
        """Such as '8 users, 4 antennas, subcarrier 25, variable H'."""
        parts = [_count(self.users, "user"), _count(self.antennas, "antenna")]
        if len(self.subcarriers) == 1:
            parts.append(f"subcarrier {self.subcarriers[0]}")
        elif self.subcarriers:
            each = "" if self.wideband else f" ({len(self.matrix)} constraints)"
            parts.append(f"{len(self.subcarriers)} subcarriers{each}")
        if self.variable:
            parts.append(f"variable {self.variable}")
        if not self.matrix.imag.any():
            parts.append("all real")
        return ", ".join(parts)


@dataclass(frozen=True)
class StoredChannels:
    """A channel file, and how to read it. `load_channels` explains the fields."""

    path: str | Path
    variable: str | None = None
    subcarrier: Choice = None
    transpose: bool = False
    conjugate: bool = False
    noise_db: float = 0.0

    def read(self, wideband: bool = False) -> Channels:
        path, subcarrier, noise_db = self.path, self.subcarrier, self.noise_db
        if not abs(noise_db) <= 400:
            raise InputError(f"the noise level {noise_db} dB is out of range; give -400 to 400")
        try:
            with os_errors(f"cannot read {path}", "check the name"), errors_at(f"{path}: "):
                with open_arrays(Path(path), self.transpose) as arrays:
                    name, array = _choose_array(arrays, self.variable)
                    wanted = "all" if wideband and subcarrier is None else subcarrier
                    array = join_last_axis(array, subcarrier is not None)
                    array = drop_single_axes(array, wanted is not None)
                    stored = _subcarriers(arrays, array if array.ndim == 3 else np.ones((1, 1, 1)))
                cube, chosen = _choose_subcarriers(array, wanted)
                cube = cube.swapaxes(0, 1) if self.transpose else cube
                _check(cube, chosen, wideband)
        except MemoryError:
            raise InputError(f"{path} is too large for the memory; save H alone") from None
        matrix = cube.swapaxes(1, 2).reshape(-1, cube.shape[1]).astype(complex)
        matrix /= 10 ** (noise_db / 20)
        matrix = np.ascontiguousarray(matrix.conj() if self.conjugate else matrix)
        if chosen:
            _warn_of_junk(stored, chosen)
        return Channels(matrix, name, chosen, stored, wideband)


def load_channels(
    path: str | Path,
    variable: str | None = None,
    subcarrier: Choice = None,
    *,
    transpose: bool = False,
    conjugate: bool = False,
    noise_db: float = 0.0,
    wideband: bool = False,
) -> np.ndarray:
    """Read H, complex, users by antennas, such that y = H x + n with unit noise.

    variable: which array, if the file holds several.
    subcarrier: an index from 0 into the third axis, several, "4-12" (inclusive) or "all".
        Several give one row for each user and subcarrier, user by user.
    transpose: the file is antennas by users.
    conjugate: the file holds the paper's h_i, with y_i = h_i^H x.
    noise_db: the noise power in the file's units; H is divided by its square root.
    wideband: return users x antennas x subcarriers, with all of them unless some are chosen.
    """
    channels = StoredChannels(path, variable, subcarrier, transpose, conjugate, noise_db).read(
        wideband
    )
    if not wideband:
        return channels.matrix
    if not np.allclose(np.diff(channels.stored.positions()), 1, atol=0.01):
        log.warning("%s: its subcarriers do not ascend in steps of 1; give `frequencies`", path)
    return channels.cube


def _subcarriers(arrays: Arrays, cube: np.ndarray) -> Subcarriers:
    """With the labels of a vector beside H that has a different number for each subcarrier."""
    labels = {
        axis: values
        for name, array in arrays.items()
        if array.size == cube.shape[2] and (axis := labelled_axis(name, array))
        if len(np.unique(values := whole(array).real.ravel().astype(float))) == array.size
        if np.isfinite(values).all()
    }
    numbers, frequencies = labels.get("subcarrier"), labels.get("frequency")
    # Numbers that only count the rows say less than frequencies do.
    if frequencies is not None and (numbers is None or (np.diff(numbers) == 1).all()):
        return Subcarriers(cube, frequencies, are_frequencies=True)
    return Subcarriers(cube, numbers)


def _warn_of_junk(stored: Subcarriers, chosen: tuple[int, ...]) -> None:
    if junk := [index for index in np.flatnonzero(stored.junk()) if index in chosen]:
        log.warning(
            "these subcarriers are far stronger than the rest, like the junk that Nexmon leaves "
            "in null subcarriers: %s; if so, choose the others with --subcarrier",
            ", ".join(map(str, junk[:_MOST_LISTED])),
        )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _choose_array(arrays: Arrays, wanted: str | None) -> tuple[str, np.ndarray]:
    stacks, cells = stack_cells(arrays)
    if wanted not in arrays:
        others = {name: x for name, x in arrays.items() if name not in cells} | stacks
        arrays = {name: x for name, x in others.items() if not labelled_axis(name, x)} or others
    # A simulator's cell also holds a user's place and the like, which are real.
    complex_names = [name for name, array in arrays.items() if array.dtype.kind == "c"]
    if not wanted and len(complex_names) == 1 and complex_names[0] in stacks:
        wanted = complex_names[0]
    name = _choose_variable(arrays, wanted)
    if name in stacks:
        log.warning("each cell of %s is read as a user; --variable can also name one cell", name)
    return name, _read(name, arrays[name])


def _choose_variable(arrays: Arrays, wanted: str | None) -> str:
    if not arrays:
        raise InputError("it holds no array of numbers; save the matrix H, users by antennas")
    listed = [f"{name} ({shape_of(array)})" for name, array in arrays.items()]
    choices = ", ".join(listed[:_MOST_LISTED]) + (", ..." if len(listed) > _MOST_LISTED else "")
    if wanted:
        if wanted in arrays:
            return wanted
        if list(arrays) == [""]:
            raise InputError("it holds one matrix with no name; leave out --variable")
        raise InputError(f"it has no variable '{wanted}'; give --variable one of {choices}")
    # Single numbers saved beside the matrix, such as a carrier frequency, are not candidates.
    names = [name for name, array in arrays.items() if array.size > 1] or list(arrays)
    # Nor are samples, or a large sparse system.
    bulk = [name for name in names if _is_bulk(arrays[name])]
    if bulk and len(bulk) < len(names):
        log.warning("passed over as too large to be H: %s", ", ".join(bulk[:_MOST_LISTED]))
        names = [name for name in names if name not in bulk]
    if len(names) > 1:
        raise InputError(f"it holds several variables; give --variable one of {choices}")
    if (
        names_a_part(names[0])
        and not _is_bulk(arrays[names[0]])
        and not whole(arrays[names[0]]).imag.any()
    ):
        raise InputError(
            f"{names[0]} is only one part of a complex matrix; add the other part, "
            f"or give --variable {names[0]} to use it alone"
        )
    return names[0]


def _is_bulk(array: Array) -> bool:
    return array.size > MAX_USERS and is_oversized(array.shape)


def _read(name: str, array: Array) -> np.ndarray:
    if isinstance(array, Unread) and is_oversized(array.shape):
        raise InputError(
            f"{name or 'the array'} is {shape_of(array)}, and the limit is {MAX_USERS} users by "
            f"{MAX_ANTENNAS} antennas; give the channel matrix H"
        )
    return whole(array)


def _choose_subcarriers(array: np.ndarray, wanted: Choice) -> tuple[np.ndarray, tuple[int, ...]]:
    """A three-axis array of the chosen subcarriers, and their indices if the file has that axis."""
    if array.size == 0:
        raise InputError(f"the matrix is empty ({shape_of(array)}); save H, users by antennas")
    if array.ndim < 3:
        if wanted is not None and _indices(wanted, 1) != (0,):
            raise InputError("it has no subcarrier axis; leave out --subcarrier")
        return np.atleast_2d(array)[:, :, None], ()
    count = array.shape[2]
    choices = f"give --subcarrier an index from 0 to {count - 1}, a range such as 0-{count - 1}"
    if wanted is None and count > 1:
        raise InputError(
            f"the array is {shape_of(array)}, with {count} subcarriers; {choices}; "
            "or use them all with --waveform ofdm, or in 'channel' with --spacing"
        )
    chosen = _indices(0 if wanted is None else wanted, count)
    if not chosen or min(chosen) < 0 or max(chosen) >= count:
        raise InputError(f"it has no subcarrier {wanted}; {choices}")
    return array[:, :, chosen], chosen


def _indices(wanted: int | str | Iterable[int], count: int) -> tuple[int, ...]:
    if not isinstance(wanted, str):
        items: list[Any] = list(wanted) if isinstance(wanted, Iterable) else [wanted]
        if not all(isinstance(item, Integral) for item in items):
            raise InputError(f"the subcarrier {wanted} is not a whole number; give an index")
        return tuple(dict.fromkeys(int(item) for item in items))
    if wanted.strip() == "all":
        return tuple(range(count))
    indices: list[int] = []
    for part in wanted.split(","):
        match = re.fullmatch(r"\s*(\d{1,6})\s*(?:-\s*(\d{1,6})\s*)?", part)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise InputError(f"'{wanted}' names no subcarriers; write 5, 4-12, 0,8,16 or all")
        indices += range(int(match[1]), int(match[2] or match[1]) + 1)
    return tuple(dict.fromkeys(indices))


def _check(cube: np.ndarray, subcarriers: tuple[int, ...], wideband: bool) -> None:
    users, antennas, _ = cube.shape
    if antennas > MAX_ANTENNAS:
        raise InputError(
            f"it reads as {_count(users, 'user')} by {antennas} antennas, and {MAX_ANTENNAS} "
            "antennas is the limit; if its rows are antennas, give --transpose"
        )
    if not wideband and users <= MAX_USERS < users * len(subcarriers):
        raise InputError(
            f"{users} users on {len(subcarriers)} subcarriers are {users * len(subcarriers)} "
            f"constraints, and the limit is {MAX_USERS}; give --subcarrier at most "
            f"{MAX_USERS // users} of them"
        )
    bad = np.argwhere(~np.isfinite(cube))
    if len(bad):
        user, antenna, index = bad[0]
        where = f", subcarrier {subcarriers[index]}" if subcarriers else ""
        raise InputError(
            f"the entry of user {user}, antenna {antenna}{where} (from 0) is not a finite number; "
            "correct it or remove that user"
        )
