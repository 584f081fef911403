# SPDX-License-Identifier: GPL-3.0-or-later
"""MATLAB's .mat up to v7. Version 7.3 is HDF5."""

import io
from typing import Any

import numpy as np

from .parts import child


def is_mat(data: bytes) -> bool:
    if data.startswith(b"MATLAB ") and b"MAT-file" in data[:24]:
        return True
    # Version 4 has no signature. It opens with a type code (here double or single), two sizes
    # and a flag for complex numbers.
    return data[:4] in (b"\0\0\0\0", b"\n\0\0\0") and data[12:16] in (b"\0\0\0\0", b"\1\0\0\0")


def read_mat(data: bytes) -> dict[str, np.ndarray]:
    from scipy.io import loadmat  # slow to import, and needed only here

    arrays: dict[str, np.ndarray] = {}
    for name, value in loadmat(io.BytesIO(data)).items():
        if not name.startswith("__"):
            arrays |= _flatten(name, value)
    return arrays


def _flatten(name: str, value: Any) -> dict[str, np.ndarray]:
    """Fields and cells are named as in MATLAB: s.H, s(2).H and c{3}."""
    if hasattr(value, "toarray"):
        return {name: value.toarray()}
    if not isinstance(value, np.ndarray):
        return {}
    if value.dtype.names is None and value.dtype != object:
        return {name: value}
    arrays: dict[str, np.ndarray] = {}
    for index, item in enumerate(value.ravel(order="F"), 1):
        if value.dtype.names is None:
            arrays |= _flatten(f"{name}{{{index}}}", item)
        for field in value.dtype.names or ():
            owner = name if value.size == 1 else f"{name}({index})"
            arrays |= _flatten(child(owner, field), item[field])
    return arrays
