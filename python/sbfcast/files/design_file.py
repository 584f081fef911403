# SPDX-License-Identifier: GPL-3.0-or-later
"""Designs as JSON, in files and on the wire. docs/files.md specifies the format."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .. import inputs
from ..design.checks import TOLERANCE, is_name
from ..design.model import AllowedMode, Design
from ..design.own import BUILT_IN, GivenDesign, OwnScheme, SchemeLike, as_scheme, names_a_file
from ..errors import InputError, errors_at, os_errors
from ..schemes import BITS_PER_SYMBOL, CODES, MAX_ANTENNAS
from ..waveforms import OFDM
from ..wideband import MAX_BANDS
from ..wideband.layout import checked_layout
from .atomic import replacing

# A flat design keeps version 1, so that every release reads it.
FLAT_VERSION, BANDED_VERSION = 1, 2
# The largest design, with 64 bands of 64 x 64, takes 25 MB as written here.
MAX_BYTES = 32 << 20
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
        **({"name": design.name} if design.name else {}),
        "seed": design.seed,
        "antennas": design.antennas,
        "rank": design.rank,
        "rho_min": design.rho_min,
        "upper_bound": design.upper_bound,
        "antenna_limit": design.antenna_limit,
        "power_db": design.power_db,
        "capacity_bits": design.capacity_bits,
        "rate_bits": design.rate_bits,
        **({"mode": _mode_to_dict(design.mode)} if design.mode else {}),
    }


def _mode_to_dict(mode: AllowedMode) -> dict[str, Any]:
    return mode._asdict() | {"layout": mode.layout and mode.layout._asdict()}


def _mode_from(fields: Any) -> AllowedMode | None:
    """Earlier releases ignored this field, so a file with something else there must still open."""
    with suppress(InputError, KeyError, TypeError):
        if fields["modulation"] in BITS_PER_SYMBOL and fields["fec"] in CODES:
            layout = checked_layout(fields.get("layout"))
            return AllowedMode(fields["modulation"], fields["fec"], layout)
    return None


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

    bands = None
    if version == BANDED_VERSION:
        inputs.one_of("in version 2, waveform", fields.get("waveform"), (OFDM,))
        bands = inputs.whole_number("bands", fields.get("bands"), 1, MAX_BANDS)
    names = (*_REQUIRED, "upper_bound", "antenna_limit")
    values: dict[str, Any] = {name: fields.get(name) for name in names}
    for name in ("factor", "covariance"):
        matrices = _matrices(name, fields[name], bands)
        values[name] = matrices if bands else matrices[0]
    inputs.whole_number("rank", fields["rank"], 1, values["factor"].shape[-2])
    if bands and fields.get("advances") is not None:
        values["advances"] = fields["advances"]
    # Earlier releases ignored this field, so files that put something else there must still open.
    if is_name(fields.get("name")):
        values["name"] = fields["name"]
    return Design(**values, mode=_mode_from(fields.get("mode")))


def load_design(path: str | Path) -> Design:
    """Read a file written by `save_design` or `sbfcast design`."""
    remedy = "make a design file with 'sbfcast design CHANNELS -o FILE'"
    with os_errors(f"cannot read {path}", remedy), open(path, "rb") as file:
        text = file.read(MAX_BYTES + 1)
    if len(text) > MAX_BYTES:
        raise InputError(f"{path} is too large to be a design; {remedy}")
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON, or is cut short; {remedy}") from error
    with errors_at(f"{path}: "):
        return design_from_dict(fields)


def load_scheme(scheme: SchemeLike, built_in: Sequence[str] = BUILT_IN) -> str | OwnScheme:
    """What --scheme names: one of `built_in`, a user's function, or a design file."""
    if names_a_file(scheme):
        return GivenDesign(load_design(str(scheme)), str(scheme))
    return as_scheme(scheme, built_in)


def save_design(design: Design, path: str | Path) -> None:
    """Write a design as JSON, one field a line. A failed write leaves an older file intact."""
    lines = [
        f"  {json.dumps(name)}: {json.dumps(value, allow_nan=False)}"
        for name, value in design_to_dict(design).items()
    ]
    with replacing(path) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n")
