# SPDX-License-Identifier: GPL-3.0-or-later
"""What an experiment asks of the test pattern, and what it is told. See docs/zmq.md."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from .fields import MessageError, count_in, name_in, number_in

_MOST_DEVICE_CHARACTERS = 400


class PatternRequest(NamedTuple):
    """Send this many `frames` under the design, at `gain` times the full level, and then idle.

    The full level is that of soundings and idle frames: the amplitude, or the `ceiling` if lower.
    """

    frames: int
    gain: float = 1.0
    ceiling: float | None = None

    @classmethod
    def parse(cls, fields: Any) -> "PatternRequest | None":
        if fields is None:
            return None
        if not isinstance(fields, dict) or None in (fields.get("frames"), fields.get("gain")):
            raise MessageError("pattern does not have frames and gain")
        gain, ceiling = number_in(fields, "gain", 0, 1), number_in(fields, "ceiling", 1e-9, 1e30)
        return cls(count_in(fields, "frames") or 0, gain or 0.0, ceiling)


def idle_id(design_id: int) -> int:
    """What idle frames have for a design's id, once the frames that were requested are out."""
    return design_id ^ 0xFFFFFFFF


class Errors(NamedTuple):
    """Sums over frames, as lib/link/pattern.h defines them."""

    frames: int = 0
    bits: int = 0
    bit_errors: int = 0
    bit_squares: int = 0
    codewords: int = 0
    codeword_errors: int = 0
    codeword_squares: int = 0
    raw_bits: int = 0
    raw_bit_errors: int = 0
    snr: float = 0.0

    def plus(self, other: "Errors") -> "Errors":
        return Errors(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[arg-type]


@dataclass(frozen=True)
class PatternReport:
    """`design_id` is that of the last frame. Counts are totals, so a lost report loses nothing.

    A receiver gives its `errors` under each recent design, the `samples` that it has read, and for
    how many of the last it has heard only `silence`. A transmitter gives its full `level`, how
    often its radio `restarts`, and its `clipped` samples.
    """

    user: str
    device: str
    design_id: int
    errors: dict[int, Errors]
    samples: int = 0
    silence: int = 0
    restarts: int = 0
    clipped: int = 0
    level: float | None = None
    session: str | None = None
    sequence: int | None = None

    @classmethod
    def parse(cls, fields: dict[str, Any]) -> "PatternReport":
        """Raises MessageError."""
        user, design_id = name_in(fields, "user"), count_in(fields, "design_id")
        device, rows = fields.get("device", ""), fields.get("errors") or []
        if user is None or design_id is None:
            raise MessageError("user or design_id is missing")
        if not isinstance(device, str) or not isinstance(rows, list | tuple):
            raise MessageError("device is not text, or errors is not a list")
        counts = (
            count_in(fields, key) or 0 for key in ("samples", "silence", "restarts", "clipped")
        )
        level = number_in(fields, "level", 0, 1e39)
        rest: Any = *counts, level, name_in(fields, "session"), count_in(fields, "sequence")
        return cls(user, device[:_MOST_DEVICE_CHARACTERS], design_id, dict(map(_row, rows)), *rest)

    def as_fields(self) -> dict[str, Any]:
        return vars(self) | {"errors": [[key, *each] for key, each in self.errors.items()]}


def _row(values: Any) -> tuple[int, Errors]:
    names = ("design_id", *Errors._fields)
    if not isinstance(values, list | tuple) or len(values) < len(names) or None in values:
        raise MessageError(f"a row of errors does not have {len(names)} numbers")
    fields = dict(zip(names, values, strict=False))
    counts: Any = [count_in(fields, name) for name in names[:-1]]
    errors = Errors(*counts[1:])._replace(snr=number_in(fields, "snr", 0, 1e39) or 0.0)
    if not (errors.bit_errors <= errors.bits and errors.codeword_errors <= errors.codewords):
        raise MessageError("a row of errors has more errors than bits or codewords")
    if not 0 < errors.frames <= errors.codewords <= errors.bits <= errors.raw_bits:
        raise MessageError("a row of errors has no frames, or no codewords or bits in them")
    return counts[0], errors
