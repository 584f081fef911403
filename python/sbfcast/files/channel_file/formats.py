# SPDX-License-Identifier: GPL-3.0-or-later
"""Hands a file to the reader of its format."""

import json
from pathlib import Path

import numpy as np

from ...errors import InputError


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        if path.suffix == ".npy":
            return {"": np.load(path)}
        if path.suffix == ".npz":
            return dict(np.load(path))
        if path.suffix == ".mat":
            from scipy.io import loadmat

            return {name: x for name, x in loadmat(path).items() if not name.startswith("__")}
        if path.suffix == ".json":
            parts = json.loads(path.read_text())
            return {"": np.array(parts["re"]) + 1j * np.array(parts["im"])}
        return {"": np.loadtxt(path, complex, delimiter=",", ndmin=2)}
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(str(error)) from error
