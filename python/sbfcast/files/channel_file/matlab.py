# SPDX-License-Identifier: GPL-3.0-or-later
"""MATLAB's .mat up to v7. Version 7.3 is HDF5."""

import importlib
import io
import os
import struct
import subprocess
import sys
from typing import IO, Any

import numpy as np

from .parts import child
from .sparse import from_columns
from .unread import Arrays, Unread, is_oversized


def is_mat(data: bytes) -> bool:
    if data.startswith(b"MATLAB ") and b"MAT-file" in data[:24]:
        return True
    # Version 4 has no signature. It opens with a type code, two sizes, a flag for complex numbers
    # and the length of a name. The code's digits are byte order, 0, precision and kind.
    for order, thousands in (("<", 0), (">", 1000)):
        code, _, _, imaginary, name = struct.unpack(order + "5I", data[:20].ljust(20, b"\0"))
        if 0 <= code - thousands <= 52 and code % 10 <= 2 and imaginary <= 1 and 1 < name <= 64:
            return True
    return False


def read_mat(file: IO[bytes]) -> Arrays:
    """SciPy can crash or hang on a damaged file, so it reads in a process of its own."""
    importlib.import_module("scipy")  # so that its absence is not taken for damage
    script = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m._convert()"
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    try:
        done = subprocess.run(
            [sys.executable, "-c", script, *map(str, sys.path)],
            stdin=file,
            capture_output=True,
            timeout=60 + os.fstat(file.fileno()).st_size / 1e6,
        )
    except subprocess.TimeoutExpired as error:
        raise ValueError("reading it does not end") from error
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(last if done.returncode > 0 else "its structure is broken")
    with np.load(io.BytesIO(done.stdout), allow_pickle=False) as saved:
        arrays = {str(name): saved[f"arr_{k}"] for k, name in enumerate(saved["names"])}
        unread = set(saved["unread"])
    return {
        name: Unread(tuple(x.tolist()), np.dtype(complex)) if name in unread else x
        for name, x in arrays.items()
    }


def _convert() -> None:
    """A .mat on standard input becomes an .npz on standard output. Unread arrays go as shapes."""
    from scipy.io import loadmat, whosmat

    arrays: Arrays = {}
    wanted = []
    for name, shape, kind in whosmat(sys.stdin.buffer):
        if is_oversized(shape) and kind not in ("struct", "cell"):
            arrays[name] = Unread(shape, np.dtype(complex))
        elif not name.startswith("__"):
            wanted.append(name)
    loaded = loadmat(sys.stdin.buffer, variable_names=wanted)
    for name in wanted:
        arrays |= _flatten(name, loaded.get(name))
    unread = [name for name, x in arrays.items() if isinstance(x, Unread)]
    values = (x.shape if isinstance(x, Unread) else x for x in arrays.values())
    np.savez(sys.stdout.buffer, *values, names=list(arrays), unread=unread)


def _flatten(name: str, value: Any) -> Arrays:
    """Fields and cells are named as in MATLAB: s.H, s(2).H and c{3}."""
    if hasattr(value, "tocsc"):
        sparse = value.tocsc()
        return from_columns(name, sparse.shape[0], sparse.indptr, sparse.indices, sparse.data)
    if not isinstance(value, np.ndarray):
        return {}
    if value.dtype.names is None and value.dtype != object:
        return {name: value}
    arrays: Arrays = {}
    for index, item in enumerate(value.ravel(order="F"), 1):
        if value.dtype.names is None:
            arrays |= _flatten(f"{name}{{{index}}}", item)
        for field in value.dtype.names or ():
            owner = name if value.size == 1 else f"{name}({index})"
            arrays |= _flatten(child(owner, field), item[field])
    return arrays
