# SPDX-License-Identifier: GPL-3.0-or-later
"""Sparse matrices, which MATLAB and Octave store by columns."""

import numpy as np

from .parts import split_fields
from .unread import Arrays, Unread, is_oversized


def from_columns(
    name: str, height: int, starts: np.ndarray, rows: np.ndarray, values: np.ndarray
) -> Arrays:
    """Column k holds the values from starts[k] up to starts[k + 1]. A bad index raises."""
    counts = np.diff(starts.ravel().astype(np.int64))
    if is_oversized((height, len(counts))):
        return {name: Unread((height, len(counts)), np.dtype(complex))}
    total = counts.sum()
    if total > values.size or (rows < 0).any():
        raise ValueError("a sparse matrix has bad indices")
    matrix = np.zeros((height, len(counts)), values.dtype)
    columns = np.repeat(np.arange(len(counts)), counts)
    matrix[rows.ravel()[:total], columns] = values.ravel()[:total]
    return split_fields(name, matrix)
