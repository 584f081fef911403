# SPDX-License-Identifier: GPL-3.0-or-later
"""Classic NetCDF. Version 4 is HDF5."""

import os
from functools import partial
from typing import IO, Any

import numpy as np

from .unread import Arrays, deferred


def read_netcdf(file: IO[bytes]) -> Arrays:
    """A variable that is named after a dimension only labels that axis."""
    with _open(file) as netcdf:
        names = [name for name in netcdf.variables if name not in netcdf.dimensions]
        shapes = {name: netcdf.variables[name].shape for name in names}
        numeric = [name for name in names if netcdf.variables[name].typecode() != "c"]
    return {name: deferred(shapes[name], float, partial(_read, file, name)) for name in numeric}


def _open(file: IO[bytes]) -> Any:
    from scipy.io import netcdf_file

    # SciPy closes the file that it is given.
    own = os.fdopen(os.dup(file.fileno()), "rb")
    own.seek(0)
    return netcdf_file(own, mmap=True, maskandscale=True)


def _read(file: IO[bytes], name: str) -> np.ndarray:
    """A missing value becomes NaN, which is refused by its place."""
    with _open(file) as netcdf:
        return np.ma.filled(np.ma.array(netcdf.variables[name][...], float, copy=True), np.nan)
