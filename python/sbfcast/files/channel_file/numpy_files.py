# SPDX-License-Identifier: GPL-3.0-or-later
"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import zipfile
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ...errors import InputError
from ..channel_log import is_log, newest_channels
from .parts import split_fields
from .unread import Array, Arrays, deferred

_OBJECTS = "it holds Python objects, which could run code; save numpy.array(H, dtype=complex)"


def read_npy(file: IO[bytes]) -> Arrays:
    array = _load(file)
    if array is None:
        raise InputError(_OBJECTS)
    return split_fields("", array)


def read_npz(file: IO[bytes]) -> Arrays:
    archive = zipfile.ZipFile(file)
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    if not members and archive.namelist():
        raise InputError(
            "it is a workbook or an archive, with no NumPy arrays; save the matrix as CSV"
        )
    loaded = {name.removesuffix(".npy"): _load(archive.open(name)) for name in members}
    arrays: Arrays = {}
    for name, array in loaded.items():
        if array is not None:
            arrays |= split_fields(name, array)
    # Objects beside a matrix are notes. With no matrix beside them, they were meant to be it.
    if any(x is None for x in loaded.values()) and all(len(x.shape) < 2 for x in arrays.values()):
        raise InputError(_OBJECTS)
    return arrays


def _load(file: IO[bytes]) -> Array | None:
    """None for an array of objects."""

    def read() -> np.ndarray:
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)

    is_first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
    if is_log(dtype) and len(shape) == 1:
        return newest_channels(file, dtype, shape[0])
    return None if dtype.hasobject else deferred(shape, dtype, read)
