# SPDX-License-Identifier: GPL-3.0-or-later
"""The status that a dashboard is sent, and its request for another scheme. See docs/zmq.md."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .fields import VERSION, MessageError, decode, encode, name_in

# A status begins with these bytes and no design does, so a dashboard subscribes to them.
TOPIC = b'{"type":"status"'
# The two maps of 4096 users on OFDM take 2 MB.
MAX_STATUS_BYTES = 64 * 1024 * 1024
# A user whose `loss` is above this share has dropped out.
TOLERABLE_LOSS = 0.05


@dataclass(frozen=True)
class StatusMessage:
    """A dashboard may choose among `schemes`. `chosen` is the present choice, which may be auto."""

    session: str | None
    status: Mapping[str, Any]
    schemes: tuple[str, ...] = ()
    chosen: str | None = None

    def encode(self) -> bytes:
        text = json.dumps(
            {"type": "status", "version": VERSION, **vars(self)}, default=lambda each: each.tolist()
        )
        # JSON has no NaN or infinity, so those become null.
        fields = json.loads(text, parse_constant=lambda _: None)
        return json.dumps(fields, separators=(",", ":")).encode()

    @classmethod
    def decode(cls, data: bytes) -> "StatusMessage":
        """Raises MessageError."""
        fields = decode(("status",), data, MAX_STATUS_BYTES)
        if fields["version"] != VERSION:
            raise MessageError(f"its version is not {VERSION}")
        status, schemes, chosen = map(fields.get, ("status", "schemes", "chosen"))
        if not (isinstance(status, dict) and isinstance(schemes, list)):
            raise MessageError("status or schemes is missing")
        return cls(
            name_in(fields, "session"), status, tuple(map(str, schemes)), chosen and str(chosen)
        )


@dataclass(frozen=True)
class SchemeRequest:
    """`designer` is the session of the status that offered the scheme, so no other one obeys."""

    designer: str | None
    scheme: str

    def encode(self) -> bytes:
        return encode("scheme", vars(self))

    @classmethod
    def parse(cls, fields: dict[str, Any]) -> "SchemeRequest":
        """Raises MessageError."""
        if not isinstance(scheme := fields.get("scheme"), str):
            raise MessageError("scheme is not a name")
        return cls(name_in(fields, "designer"), scheme)
