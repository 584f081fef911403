# SPDX-License-Identifier: GPL-3.0-or-later
"""A message as one frame of versioned JSON, and checked readers of its optional fields."""

import json
from typing import Any

from ..state.file_progress import USER_NAME

VERSION = 1
# Of the messages that only OFDM needs. A release without it refuses them, and misreads none.
WIDEBAND_VERSION = 2
_MAX_COUNT = 2**53


class MessageError(ValueError):
    """A message to count and drop. `kind` names the counter."""

    def __init__(self, reason: str, kind: str = "malformed") -> None:
        super().__init__(reason)
        self.kind = kind


def encode(kind: str, fields: dict[str, Any], version: int = VERSION) -> bytes:
    present = {key: value for key, value in fields.items() if value is not None}
    message = {"version": version, "type": kind, **present}
    return json.dumps(message, separators=(",", ":"), allow_nan=False).encode()


def decode(kinds: tuple[str, ...], data: bytes, limit: int) -> dict[str, Any]:
    if len(data) > limit:
        raise MessageError(f"it is over {limit} bytes", "oversized")
    try:
        fields = json.loads(data.decode())
    except (ValueError, RecursionError) as error:
        raise MessageError("it is not JSON") from error
    if not isinstance(fields, dict) or fields.get("type") not in kinds:
        raise MessageError(f"it is not an object of type {kinds[0]!r}")
    if count_in(fields, "version") not in (VERSION, WIDEBAND_VERSION):
        raise MessageError(f"its version is not {VERSION} or {WIDEBAND_VERSION}")
    return fields


def name_in(fields: dict[str, Any], key: str) -> str | None:
    value = fields.get(key)
    if value is not None and not (isinstance(value, str) and USER_NAME.fullmatch(value)):
        raise MessageError(f"{key} is not 1 to 64 letters, digits or _.:@/-")
    return value


def choice_in(fields: dict[str, Any], key: str, choices: tuple[str, ...]) -> str | None:
    value = fields.get(key)
    if value is not None and value not in choices:
        raise MessageError(f"{key} is not one of {', '.join(choices)}")
    return value


def count_in(fields: dict[str, Any], key: str) -> int | None:
    value = fields.get(key)
    if value is not None and not (type(value) is int and 0 <= value <= _MAX_COUNT):
        raise MessageError(f"{key} is not a whole number from 0 to 2^53")
    return value


def number_in(fields: dict[str, Any], key: str, low: float, high: float) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    if type(value) not in (int, float) or not low <= value <= high:
        raise MessageError(f"{key} is not a number from {low:g} to {high:g}")
    return float(value)
