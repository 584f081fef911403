# SPDX-License-Identifier: GPL-3.0-or-later
"""Designs as JSON, in files and on the wire. docs/files.md specifies the format."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from .. import inputs
from ..design.model import Design, open_loop_factor
from ..design.problem import checked_limit
from ..errors import InputError
from ..schemes import LAWS, MAX_ANTENNAS, MAX_SEED, OPEN_LOOP, SCHEMES
from ..wideband import MAX_BANDS, OFDM
from ..wideband.skew import MAX_ADVANCE
from .atomic import replacing

# A flat design keeps version 1, so that every release reads it.
FLAT_VERSION, BANDED_VERSION = 1, 2
# The largest design, with 64 bands of 64 x 64, takes 25 MB as written here.
MAX_BYTES = 32 << 20
# Leaves room for matrices that another program wrote to five or six digits.
TOLERANCE = 1e-3
_REQUIRED = (
    *("scheme", "seed", "rank", "rho_min", "power_db"),
    *("capacity_bits", "rate_bits", "covariance", "factor"),
)


def design_figures(design: Design) -> dict[str, Any]:
    """Every field but the two matrices."""
    return {
        "version": BANDED_VERSION if design.banded else FLAT_VERSION,
        **({"waveform": design.waveform, "bands": design.bands} if design.banded else {}),
        **({"advances": list(design.advances)} if design.advances else {}),
        "id": design.id,
        "scheme": design.scheme,
        "seed": design.seed,
        "antennas": design.antennas,
        "rank": design.rank,
        "rho_min": design.rho_min,
        "upper_bound": design.upper_bound,
        "antenna_limit": design.antenna_limit,
        "power_db": design.power_db,
        "capacity_bits": design.capacity_bits,
        "rate_bits": design.rate_bits,
    }


def design_to_dict(design: Design) -> dict[str, Any]:
    return {
        **design_figures(design),
        "covariance": _matrix_to_dict(design.covariance),
        "factor": _matrix_to_dict(design.factor),
    }


def _matrix_to_dict(matrix: np.ndarray) -> dict[str, Any]:
    return {"re": matrix.real.tolist(), "im": matrix.imag.tolist()}


def _real_matrix(name: str, rows: Any) -> np.ndarray:
    def is_short_list(value: Any) -> bool:
        return isinstance(value, list) and 1 <= len(value) <= MAX_ANTENNAS

    if not (
        is_short_list(rows) and all(is_short_list(row) and len(row) == len(rows[0]) for row in rows)
    ):
        raise InputError(f"{name} must be 1 to {MAX_ANTENNAS} rows of one length, as lists")
    # No entry of a matrix of unit power exceeds 1. The comparison also refuses NaN.
    if not all(type(x) in (int, float) and abs(x) <= 1 + TOLERANCE for row in rows for x in row):
        raise InputError(f"{name} must hold only numbers from -1 to 1")
    return np.array(rows, dtype=float)


def _sound_stack(value: list[Any]) -> np.ndarray | None:
    """All bands at once, which a live loop needs. None leaves `_real_matrix` to name the fault."""
    try:
        stack = np.array(value, dtype=object)
        if stack.ndim != 3 or not set(map(type, stack.flat)) <= {int, float}:
            return None
        stack = stack.astype(float)
    except (ValueError, OverflowError):
        return None
    fits = stack.size and max(stack.shape[1:]) <= MAX_ANTENNAS
    return stack if fits and (np.abs(stack) <= 1 + TOLERANCE).all() else None


def _real_stack(name: str, value: Any, bands: int | None) -> np.ndarray:
    if bands is None:
        return _real_matrix(name, value)[None]
    if not isinstance(value, list) or len(value) != bands:
        raise InputError(f"{name} must be a list of {bands} matrices, one for each band")
    if (stack := _sound_stack(value)) is not None:
        return stack
    matrices = [_real_matrix(f"{name}[{band}]", rows) for band, rows in enumerate(value)]
    if len({matrix.shape for matrix in matrices}) > 1:
        raise InputError(f"{name} must have one shape in all bands; pad it with columns of zeros")
    return np.array(matrices)


def _matrices(name: str, value: Any, bands: int | None) -> np.ndarray:
    """One matrix for each band. A flat design, with None for `bands`, has one."""
    if not isinstance(value, dict):
        raise InputError(f'{name} must have the form {{"re": [[...]], "im": [[...]]}}')
    real, imaginary = (
        _real_stack(f"{name}.{part}", value.get(part), bands) for part in ("re", "im")
    )
    if real.shape != imaginary.shape:
        raise InputError(f"{name}.re and {name}.im must have the same shape")
    return real + 1j * imaginary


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
    if scheme == OPEN_LOOP and np.abs(factors - open_loop_factor(antennas)).max() > TOLERANCE:
        raise InputError("factor must be I / sqrt(N) for open-loop")


def _check_bands(scheme: str, factors: np.ndarray, covariances: np.ndarray) -> None:
    _check_factors(scheme, factors)
    antennas = factors.shape[1]
    if covariances.shape[1:] != (antennas, antennas):
        raise InputError(f"covariance must be {antennas} x {antennas}, to match factor's rows")
    traces = np.einsum("bnn->b", covariances).real
    if (
        np.abs(covariances - covariances.conj().swapaxes(1, 2)).max() > TOLERANCE
        or np.linalg.eigvalsh(covariances).min() < -TOLERANCE
        or not TOLERANCE <= traces.min() <= traces.max() <= 1 + TOLERANCE
    ):
        raise InputError("covariance must be Hermitian and positive semidefinite, of trace up to 1")


def _weights(scheme: str, fields: Any, bands: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The factor and the covariance, checked."""
    factors = _matrices("factor", fields["factor"], bands)
    covariances = _matrices("covariance", fields["covariance"], bands)
    try:
        _check_bands(scheme, factors, covariances)
    except InputError:
        for band in range(bands or 0):
            try:
                _check_bands(scheme, factors[band : band + 1], covariances[band : band + 1])
            except InputError as error:
                raise InputError(f"in band {band}, {error}") from None
        raise
    return (factors[0], covariances[0]) if bands is None else (factors, covariances)


def _advances(value: Any, antennas: int) -> tuple[int, ...]:
    if value is None:
        return ()
    if not isinstance(value, list) or len(value) != antennas:
        raise InputError(f"advances must be a list of {antennas} numbers, one for each antenna")
    return tuple(
        inputs.whole_number("an advance", each, -MAX_ADVANCE, MAX_ADVANCE) for each in value
    )


def design_from_dict(fields: Any) -> Design:
    """The design in parsed JSON from any source. Whatever is malformed raises InputError.

    Unknown fields are ignored, and so are `id` and `antennas`, which follow from the others.
    """
    if not isinstance(fields, dict) or "version" not in fields:
        raise InputError("this is not a design (no version field); make one with 'sbfcast design'")
    version = inputs.whole_number("version", fields["version"], 1, 2**31)
    if version > BANDED_VERSION:
        raise InputError(
            f"the design has version {version} and this release reads up to {BANDED_VERSION}; "
            "upgrade gr-sbfcast"
        )
    if missing := [name for name in _REQUIRED if name not in fields]:
        raise InputError(f"the design lacks {', '.join(missing)}; remake it with 'sbfcast design'")

    def amount(name: str) -> float:
        return inputs.number(name, fields[name], 0, sys.float_info.max)

    scheme = inputs.one_of("scheme", fields["scheme"], SCHEMES)
    bands = None
    if version == BANDED_VERSION:
        inputs.one_of("in version 2, waveform", fields.get("waveform"), (OFDM,))
        bands = inputs.whole_number("bands", fields.get("bands"), 1, MAX_BANDS)
    factor, covariance = _weights(scheme, fields, bands)
    antennas = factor.shape[-2]
    limit = fields.get("antenna_limit")
    return Design(
        scheme=scheme,
        seed=inputs.whole_number("seed", fields["seed"], 0, MAX_SEED),
        factor=factor,
        covariance=covariance,
        rank=inputs.whole_number("rank", fields["rank"], 1, antennas),
        rho_min=amount("rho_min"),
        power_db=inputs.decibels(fields["power_db"]),
        capacity_bits=amount("capacity_bits"),
        rate_bits=amount("rate_bits"),
        upper_bound=None if fields.get("upper_bound") is None else amount("upper_bound"),
        antenna_limit=None if limit is None else checked_limit(limit, antennas),
        advances=_advances(fields.get("advances"), antennas) if bands else (),
    )


def load_design(path: str | Path) -> Design:
    """Read a file written by `save_design` or `sbfcast design`."""
    remedy = "make a design file with 'sbfcast design CHANNELS -o FILE'"
    try:
        with open(path, "rb") as file:
            text = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; {remedy}") from error
    if len(text) > MAX_BYTES:
        raise InputError(f"{path} is too large to be a design; {remedy}")
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON, or is cut short; {remedy}") from error
    try:
        return design_from_dict(fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def save_design(design: Design, path: str | Path) -> None:
    """Write a design as JSON, one field a line. A failed write leaves an older file intact."""
    lines = [
        f"  {json.dumps(name)}: {json.dumps(value, allow_nan=False)}"
        for name, value in design_to_dict(design).items()
    ]
    with replacing(path) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n")
