# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks on the values that callers pass. Each returns the value in its plain form."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError
from .schemes import MAX_ANTENNAS

MAX_USERS = 100_000
MAX_POWER_DB = 300.0
# Between these, |h|^2 P is far from overflow and underflow.
SMALLEST_ENTRY = 1e-100
LARGEST_ENTRY = 1e100


def _brief(value: Any) -> str:
    if isinstance(value, Integral) and abs(int(value)) > 10**30:
        return "a number of over 30 digits"
    text = repr(value) if isinstance(value, str) else None
    if value is None or isinstance(value, Real):
        text = str(value)
    return text[:40] if text else f"a {type(value).__name__}"


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {_brief(value)}; use a whole number from {low} to {high}")
    return int(value)


def number(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and value <= high and low <= value):  # type: ignore[operator]
        raise InputError(f"{name} is {_brief(value)}; use a number from {low:.6g} to {high:.6g}")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {_brief(value)}; use one of {', '.join(choices)}")
    return value


def decibels(power_db: Any) -> float:
    return number("the power in dB", power_db, -MAX_POWER_DB, MAX_POWER_DB)


def check_size(users: int, antennas: int) -> None:
    if antennas > MAX_ANTENNAS:
        raise InputError(
            f"the channel matrix has {antennas} antennas (columns) and the limit is "
            f"{MAX_ANTENNAS}; if its columns are users, transpose it"
        )
    if users > MAX_USERS:
        raise InputError(
            f"the channel matrix has {users} users (rows) and the limit is {MAX_USERS}; "
            "keep the weakest ones"
        )


def _refuse_rows(bad: np.ndarray, fault: str, remedy: str) -> None:
    if bad.any():
        rows = np.flatnonzero(bad)
        more = f", like {len(rows) - 1} more" if len(rows) > 1 else ""
        raise InputError(
            f"row {rows[0]} of the channel matrix (counting from 0) {fault}{more}; {remedy}"
        )


def as_array(value: Any) -> np.ndarray:
    """What NumPy refuses, such as rows of unequal length, gives an array that holds no numbers."""
    try:
        return np.asarray(value)
    except (ValueError, TypeError):
        return np.asarray(None)


def channel_matrix(channels: Any, *, allow_silent: bool = False) -> np.ndarray:
    """H as an M x N complex array. A vector is one user."""
    matrix = as_array(channels)
    if matrix.dtype.kind not in "iufc":
        raise InputError("the channel matrix is not an array of numbers; give users x antennas")
    if matrix.size == 0:
        raise InputError("the channel matrix is empty; give one row for each user")
    if matrix.ndim not in (1, 2):
        raise InputError(f"the channel matrix has shape {matrix.shape}; give users x antennas")
    matrix = np.atleast_2d(matrix)
    check_size(*matrix.shape)
    matrix = np.ascontiguousarray(matrix, dtype=complex)
    peak = np.abs(matrix.view(float)).max(axis=1)
    if not (peak.min() >= SMALLEST_ENTRY and peak.max() <= LARGEST_ENTRY):
        _refuse_rows(~np.isfinite(peak), "holds NaN or infinity", "repair or remove that user")
        _refuse_rows(peak > LARGEST_ENTRY, f"exceeds {LARGEST_ENTRY:g}", "scale it to unit noise")
        if not allow_silent:
            _refuse_rows(peak == 0, "is all zero", "no design reaches that user, so remove it")
            _refuse_rows(
                peak < SMALLEST_ENTRY, f"is below {SMALLEST_ENTRY:g}", "scale it to unit noise"
            )
    return matrix
