# SPDX-License-Identifier: GPL-3.0-or-later
"""What the matrices of a design must obey, however it was made. docs/files.md lists the rules."""

from typing import Any

import numpy as np

from .. import inputs
from ..errors import InputError, errors_at
from ..schemes import LAWS, MAX_ANTENNAS, MAX_RANK, OPEN_LOOP
from ..wideband import MAX_BANDS
from ..wideband.skew import MAX_ADVANCE

# Leaves room for matrices that another program wrote to five or six digits.
TOLERANCE = 1e-3
MAX_NAME_LENGTH = 100


def finite_array(name: str, value: Any) -> np.ndarray:
    """A complex copy."""
    array = inputs.as_array(value)
    if array.dtype.kind not in "iufcb" or not array.size:
        given = "None" if value is None else f"this {type(value).__name__}"
        raise InputError(f"{name} must be an array of numbers, not {given}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, without NaN or infinity")
    return np.array(array, complex, order="C")


def is_name(value: Any) -> bool:
    """A name is shown on terminals and may come from the network, so it is short plain text."""
    return isinstance(value, str) and 0 < len(value) <= MAX_NAME_LENGTH and value.isprintable()


def _check_factors(scheme: str, factors: np.ndarray) -> None:
    _, antennas, columns = factors.shape
    law = LAWS[scheme]
    needed = antennas if scheme == OPEN_LOOP else law.beams if law.draw == "fixed" else None
    if law.draw == "codebook":
        if columns % law.beams:
            raise InputError(f"factor is {antennas} x {columns}; a codebook has 2 columns a pair")
    elif needed is None and columns > antennas:
        raise InputError(f"factor is {antennas} x {columns}; give it no more columns than rows")
    if needed not in (None, columns):
        raise InputError(f"factor is {antennas} x {columns}; {scheme} needs {antennas} x {needed}")
    for power in np.linalg.norm(factors, axis=(1, 2)) ** 2:
        if not TOLERANCE <= power <= 1 + TOLERANCE:
            raise InputError(f"factor has power {power:.4g}; scale it to a Frobenius norm of 1")
    if scheme == OPEN_LOOP and np.abs(factors - np.eye(antennas) / antennas**0.5).max() > TOLERANCE:
        raise InputError("factor must be I / sqrt(N) for open-loop")


def check_covariances(covariances: np.ndarray) -> None:
    traces = np.einsum("bnn->b", covariances).real
    if (
        np.abs(covariances - covariances.conj().swapaxes(1, 2)).max() > TOLERANCE
        or np.linalg.eigvalsh(covariances).min() < -TOLERANCE
        or not TOLERANCE <= traces.min() <= traces.max() <= 1 + TOLERANCE
    ):
        raise InputError("covariance must be Hermitian and positive semidefinite, of trace up to 1")


def check_shape(name: str, array: np.ndarray) -> None:
    limits = (MAX_BANDS, MAX_ANTENNAS, MAX_RANK)[-array.ndim :]
    if array.ndim not in (2, 3) or np.greater(array.shape, limits).any():
        raise InputError(
            f"the shape of {name} is {array.shape}; give a matrix of up to {MAX_ANTENNAS} rows "
            f"and {MAX_RANK} columns, or one for each of up to {MAX_BANDS} bands"
        )


def check_weights(scheme: str, factor: np.ndarray, covariance: np.ndarray) -> None:
    """Both are matrices, or both are stacks with a matrix for each band."""
    check_shape("factor", factor)
    wanted = (*factor.shape[:-1], factor.shape[-2])
    factors = factor.reshape(-1, *factor.shape[-2:])

    def check(bands: slice) -> None:
        _check_factors(scheme, factors[bands])
        if covariance.shape != wanted:
            size = " x ".join(map(str, wanted[-2:] if covariance.ndim == factor.ndim else wanted))
            raise InputError(f"covariance must be {size}, to match factor's rows")
        check_covariances(covariance.reshape(-1, *wanted[-2:])[bands])

    try:
        check(slice(None))
    except InputError:
        for band in range(len(factor) if factor.ndim == 3 else 0):
            with errors_at(f"in band {band}, "):
                check(slice(band, band + 1))
        raise


def checked_advances(value: Any, antennas: int) -> tuple[int, ...]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) not in (0, antennas):
        raise InputError(f"advances must be a list of {antennas} numbers, one for each antenna")
    return tuple(
        inputs.whole_number("an advance", each, -MAX_ADVANCE, MAX_ADVANCE) for each in value
    )
