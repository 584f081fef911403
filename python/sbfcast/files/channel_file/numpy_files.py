# SPDX-License-Identifier: GPL-3.0-or-later
"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import io
import zipfile

import numpy as np

from ...errors import InputError
from .parts import split_fields

_OBJECTS = "it holds Python objects, which could run code; save numpy.array(H, dtype=complex)"


def read_npy(data: bytes) -> dict[str, np.ndarray]:
    array = _load(data)
    if array is None:
        raise InputError(_OBJECTS)
    return split_fields("", array)


def read_npz(data: bytes) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if not members and archive.namelist():
            raise InputError(
                "it is a workbook or an archive, with no NumPy arrays; save the matrix as CSV"
            )
        loaded = {name.removesuffix(".npy"): _load(archive.read(name)) for name in members}
    for name, array in loaded.items():
        if array is not None:
            arrays |= split_fields(name, array)
    # Objects beside a matrix are notes. With no matrix beside them, they were meant to be it.
    if any(x is None for x in loaded.values()) and all(x.ndim < 2 for x in arrays.values()):
        raise InputError(_OBJECTS)
    return arrays


def _load(data: bytes) -> np.ndarray | None:
    """None for an array of objects."""
    try:
        return np.load(io.BytesIO(data), allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" in str(error):
            return None
        raise
