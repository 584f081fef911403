# SPDX-License-Identifier: GPL-3.0-or-later
"""JSON: nested lists of entries, {"re": ..., "im": ...} at any depth, or a list of records."""

import json
from typing import Any

import numpy as np

from ...errors import InputError
from .columns import Column, to_arrays
from .numbers import parse_number, tidy
from .parts import child, join_parts, pair_parts
from .unread import whole

# These hold arrays of numbers too, and lie in the same folder as the channel file.
_OTHER_FILES = (
    ({"global", "captures"}, "a recording's metadata"),
    ({"version", "scheme", "covariance", "factor"}, "a design"),
)


class NotJsonError(InputError):
    """The text does not parse, so it may be something else."""


def read_json(text: str, transposed: bool) -> dict[str, np.ndarray]:
    try:
        # Integers stay text, like the cells of a table: those of any length then become floats.
        content = json.loads(text, object_pairs_hook=_object, parse_int=str)
        for keys, kind in _OTHER_FILES:
            if isinstance(content, dict) and keys <= content.keys():
                raise InputError(f"it is {kind}; give the channel matrix H, users by antennas")
        return _flatten("", content, transposed)
    except json.JSONDecodeError as error:
        raise NotJsonError(
            f"line {error.lineno}, column {error.colno} is not JSON ({error.msg}); correct it "
            "(JSON has double quotes, and no comments or trailing commas)"
        ) from error
    except RecursionError as error:
        raise InputError("its lists are nested too deeply; save users by antennas") from error


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for key, value in pairs:
        if merged.setdefault(key.strip(), value) is not value and merged[key.strip()] != value:
            raise InputError(f"the key '{key}' comes twice in one object; keep one")
    return merged


def _flatten(name: str, value: Any, transposed: bool) -> dict[str, np.ndarray]:
    if not _holds_number(value):
        return {}
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        return _records(name, value, transposed)
    if not isinstance(value, dict):
        return {name: _array(name, value)}
    arrays: dict[str, np.ndarray] = {}
    for key, item in value.items():
        arrays |= _flatten(child(name, key), item, transposed)
    return arrays


def _holds_number(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_holds_number, value.values() if isinstance(value, dict) else value))
    return _number(value) is not None


def _number(value: Any) -> complex | None:
    if isinstance(value, str):
        return parse_number(tidy(value))
    return complex(value) if isinstance(value, float) else None


def _records(name: str, records: list[dict[str, Any]], transposed: bool) -> dict[str, np.ndarray]:
    keys = list(dict.fromkeys(key for record in records for key in record))
    fields = {key: [record.get(key) for record in records] for key in keys}
    nested = [key for key in keys if any(isinstance(item, list) for item in fields[key])]
    if nested := [key for key in nested if _holds_number(fields[key])]:
        # Each record is a user with a list of entries. Its other fields describe the user.
        return {child(name, key): _array(child(name, key), fields[key]) for key in nested}
    if len(keys) == 2 and pair_parts(keys):
        return {name: _array(name, records)}
    places = [f"{name}[{index}]" for index in range(len(records))]
    columns = [Column(key, [_cell(item) for item in fields[key]], places) for key in keys]
    return to_arrays(name, columns, transposed)


def _cell(value: Any) -> str:
    if isinstance(value, dict) and pair_parts(list(value)):
        return repr(complex(_array("an entry", value)))
    return "" if value is None else tidy(str(value)).strip()


def _array(place: str, value: Any) -> np.ndarray:
    if isinstance(value, list):
        items = [_array(f"{place}[{index}]", item) for index, item in enumerate(value)]
        for index, item in enumerate(items):
            if item.shape != items[0].shape:
                raise InputError(
                    f"{place}[{index}] has {item.size} entries and {place}[0] has "
                    f"{items[0].size}; give every row the same shape"
                )
        return np.array(items, complex)
    if isinstance(value, dict) and (pairs := pair_parts(list(value))) and len(pairs) == 1:
        keys = [list(value)[index] for index in pairs[0][1:]]
        (joined,) = join_parts(
            {key: _array(child(place, key), value[key]) for key in keys}
        ).values()
        return whole(joined)
    if (number := _number(value)) is None:
        hint = "with a decimal point, " if isinstance(value, str) and "," in value else ""
        raise InputError(
            f"{place} is {json.dumps(value)[:40]}, not a number; write it {hint}"
            'as 1.5, "1+2j" or {"re": 1, "im": 2}'
        )
    return np.array(number)
