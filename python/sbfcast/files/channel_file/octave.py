# SPDX-License-Identifier: GPL-3.0-or-later
"""Octave's text format, the default of its `save`."""

import re

import numpy as np

from ...errors import InputError
from .numbers import parse_number
from .unread import Array, Arrays, Unread, is_oversized

_VARIABLE = re.compile(r"^[#%] name: (.+)\n[#%] type: (.+)\n((?:[#%] (?!name:).*\n)*)", re.M)
_NUMERIC = re.compile(
    r"(global )?(float |sparse |u?int\d+ )?(complex )?(diagonal )?(matrix|scalar)"
)


def is_octave(text: str) -> bool:
    return bool(_VARIABLE.search(text))


def read_octave(text: str) -> Arrays:
    """A field of a struct goes by its own name, with a number added if that is taken."""
    arrays: Arrays = {}
    pieces = _VARIABLE.split(text)[1:]
    for index in range(0, len(pieces), 4):
        name, kind, sizes, body = (piece.strip() for piece in pieces[index : index + 4])
        if not _NUMERIC.fullmatch(kind):
            continue
        name = name.strip("<>")
        try:
            array = _array(kind, sizes, body)
        except (ValueError, KeyError, IndexError, MemoryError) as error:
            raise InputError(
                f"the Octave variable {name} is damaged or cut off; save or copy it again"
            ) from error
        arrays[f"{name}-{len(arrays) + 1}" if name in arrays else name] = array
    return arrays


def _array(kind: str, sizes: str, body: str) -> Array:
    size = {key: int(value) for key, value in re.findall(r"(\w+): (\d+)", sizes)}
    numbers = [parse_number(word) for word in re.sub(r"(?m)^[#%].*", "", body).split()]
    if None in numbers:
        raise ValueError("not a number")
    values = np.array(numbers, complex)
    if kind.endswith("scalar"):
        return values.reshape(())
    if "ndims" in size:
        shape, entries = np.split(values, [size["ndims"]])
        return entries.reshape(shape.real.astype(int), order="F")
    if "sparse" not in kind and "diagonal" not in kind:
        return values.reshape(size["rows"], size["columns"])
    if is_oversized((size["rows"], size["columns"])):
        return Unread((size["rows"], size["columns"]), np.dtype(complex))
    matrix = np.zeros((size["rows"], size["columns"]), complex)
    if "diagonal" in kind:
        np.fill_diagonal(matrix, values.reshape(min(matrix.shape)))
    else:
        rows, columns, entries = values.reshape(size["nnz"], 3).T
        matrix[_indices(rows, size["rows"]), _indices(columns, size["columns"])] = entries
    return matrix


def _indices(from_one: np.ndarray, count: int) -> np.ndarray:
    if not np.isin(from_one, np.arange(1, count + 1)).all():
        raise ValueError("a sparse matrix has bad indices")
    return from_one.real.astype(int) - 1
