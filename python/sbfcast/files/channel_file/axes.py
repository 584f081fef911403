# SPDX-License-Identifier: GPL-3.0-or-later
"""From the shapes that simulators save to users x antennas, or users x antennas x subcarriers."""

import logging
import re
from functools import partial

import numpy as np

from ...errors import InputError
from .columns import axis_titled
from .parts import to_complex
from .unread import Array, Arrays, deferred, whole

log = logging.getLogger(__name__)

# The last index in a name such as scene{1}.user{12}.channel or s(3).H.
_LAST_INDEX = re.compile(r"(.*)[{(](\d+)[})]?([^{(]*)")
# Where only two axes are left, a last one that is longer than this is taken for subcarriers.
_USUAL_ANTENNAS = 16


def shape_of(array: Array) -> str:
    return " x ".join(map(str, array.shape)) or "one number"


def stack_cells(arrays: Arrays) -> tuple[Arrays, set[str]]:
    """Cells c{1}.H, c{2}.H, ... of one shape as one array c.H; and the names of those cells."""
    groups: dict[str, dict[int, str]] = {}
    for name in arrays:
        if match := _LAST_INDEX.fullmatch(name):
            groups.setdefault(match[1] + match[3], {})[int(match[2])] = name
    stacks: Arrays = {}
    stacked: set[str] = set()
    for name, members in groups.items():
        cells = [arrays[members[index]] for index in sorted(members)]
        first = cells[0]
        is_whole = len(cells) == max(members) > 1
        if is_whole and name not in arrays and all(x.shape == first.shape for x in cells):
            is_vector = len(first.shape) < 3 and first.size in first.shape
            shape = (len(cells), first.size) if is_vector else (len(cells), *first.shape)
            dtype = np.result_type(*{x.dtype for x in cells})
            stacks[name] = deferred(shape, dtype, partial(_stack, cells, shape))
            stacked.update(members.values())
    return stacks, stacked


def _stack(cells: list[Array], shape: tuple[int, ...]) -> np.ndarray:
    return np.stack([whole(cell) for cell in cells]).reshape(shape)


def labelled_axis(name: str, array: Array) -> str | None:
    """Whether a vector holds subcarrier numbers or frequencies, by its name."""
    axis = axis_titled(name.rpartition(".")[2].removesuffix("s").replace("cie", "cy"))
    is_vector = array.size in array.shape
    return axis if is_vector and axis in ("subcarrier", "frequency") else None


def join_last_axis(array: np.ndarray, is_subcarrier_chosen: bool) -> np.ndarray:
    """Real numbers in pairs are [re, im], unless the user says that the pairs are subcarriers."""
    paired = array.ndim > 3 or (array.ndim == 3 and not is_subcarrier_chosen)
    if not paired or array.shape[-1] != 2 or array.imag.any():
        return array
    log.info("the array is real and %s, so its last axis is read as re and im", shape_of(array))
    return to_complex(array[..., 0], array[..., 1])


def drop_single_axes(array: np.ndarray, wants_subcarriers: bool) -> np.ndarray:
    """Simulators keep axes for the batch, the receiver's antennas, the transmitters and time."""
    kept = [axis for axis, length in enumerate(array.shape) if length != 1]
    shape = [array.shape[axis] for axis in kept]
    if len(kept) > 3:
        raise InputError(
            f"the array is {shape_of(array)}; save users x antennas x subcarriers, "
            "for one receive antenna and one moment"
        )
    has_last = array.ndim - 1 in kept
    if array.ndim < 3 or (array.ndim == 3 and (len(kept) == 3 or not has_last)):
        return array
    if len(kept) < 3 and has_last and (wants_subcarriers or shape[-1] > _USUAL_ANTENNAS):
        if array.ndim == 3:
            return array
        # There is one user or one antenna. Users are among the first half of the axes.
        others = array.size // shape[-1]
        shape = [others, 1, shape[-1]] if kept[0] < array.ndim / 2 else [1, others, shape[-1]]
    dropped = np.atleast_2d(array.reshape(shape))
    meaning = " x ".join(("users", "antennas", "subcarriers")[: dropped.ndim])
    level = logging.INFO if len(kept) == 3 and has_last else logging.WARNING
    log.log(
        level, "the array is %s, and is read as %s, %s", shape_of(array), shape_of(dropped), meaning
    )
    return dropped
