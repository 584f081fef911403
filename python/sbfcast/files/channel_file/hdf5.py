# SPDX-License-Identifier: GPL-3.0-or-later
"""HDF5, as written by MATLAB (v7.3), Octave (save -hdf5) and h5py."""

import io
from typing import Any

import numpy as np

from .parts import child, split_fields


def read_hdf5(data: bytes) -> dict[str, np.ndarray]:
    import h5py  # slow to import, and needed only here

    # MATLAB and Octave store by columns, so their axes appear in reverse.
    from_matlab = data.startswith(b"MATLAB")

    def flatten(name: str, node: Any, reverse: bool) -> dict[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {}
        if _holds_no_matrix(node):
            return arrays
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            return flatten(name, node["value"], True)
        if isinstance(node, h5py.Group):
            for key in node:
                if not key.startswith("#") and isinstance(
                    node.get(key, getlink=True), h5py.HardLink
                ):
                    arrays |= flatten(child(name, key), node[key], reverse)
        elif isinstance(node, h5py.Dataset) and node.attrs.get("MATLAB_class") == b"cell":
            for index, reference in enumerate(node[()].ravel(), 1):
                arrays |= flatten(f"{name}{{{index}}}", node.file[reference], reverse)
        elif isinstance(node, h5py.Dataset):
            array = np.asarray(node[()])
            arrays = split_fields(name, array.T if reverse else array)
        return arrays

    with h5py.File(io.BytesIO(data), "r") as file:
        return flatten("", file, from_matlab)


def _holds_no_matrix(node: Any) -> bool:
    """MATLAB stores text, objects, sparse indices and an empty array's size as plain integers."""
    marks = ("MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode")
    return node.attrs.get("MATLAB_class") == b"char" or any(mark in node.attrs for mark in marks)
