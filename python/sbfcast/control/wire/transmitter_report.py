# SPDX-License-Identifier: GPL-3.0-or-later
"""What a transmitter tells the designer of itself. See docs/zmq.md."""

import math
from dataclasses import dataclass
from typing import Any

from .fields import MessageError, count_in, name_in, number_in

# The lowest level of any design and modulation is far above this share of the amplitude.
_MOST_BACKOFF = 1e-3


@dataclass(frozen=True)
class TransmitterReport:
    """`levels` has the RMS at which this design is sent with each modulation that it knows.

    Readers keep names that they do not know, so a later transmitter may list more.
    """

    design_id: int
    scheme: str
    amplitude: float
    levels: dict[str, float]
    codes: list[str]
    sample_rate: float | None = None
    offered_bit_rate: float | None = None
    session: str | None = None
    sequence: int | None = None
    samples_per_symbol: int | None = None

    @classmethod
    def parse(cls, fields: dict[str, Any]) -> "TransmitterReport":
        """Raises MessageError."""
        design_id, scheme = count_in(fields, "design_id"), name_in(fields, "scheme")
        amplitude = number_in(fields, "amplitude", 0, 1e39)
        levels, codes = fields.get("levels"), fields.get("codes")
        if design_id is None or scheme is None or amplitude is None:
            raise MessageError("design_id, scheme or amplitude is missing")
        if not isinstance(codes, list | tuple) or not all(isinstance(code, str) for code in codes):
            raise MessageError("codes is not a list of names")
        if not isinstance(levels, dict):
            raise MessageError("levels does not have a level for each modulation")
        levels = {name: number_in(levels, name, 0, amplitude) or 0.0 for name in levels}
        rates = (number_in(fields, key, 0, 1e12) for key in ("sample_rate", "offered_bit_rate"))
        rest: Any = *rates, name_in(fields, "session"), count_in(fields, "sequence")
        rest += (count_in(fields, "samples_per_symbol"),)
        return cls(design_id, scheme, amplitude, levels, list(codes), *rest)

    def as_dict(self) -> dict[str, Any]:
        """For the status, which has no use for the message's numbering."""
        return {key: each for key, each in vars(self).items() if key not in ("session", "sequence")}

    def backoff_db(self, modulation: str) -> float:
        level = self.levels.get(modulation)
        return 20 * math.log10(max(level / self.amplitude, _MOST_BACKOFF)) if level else 0.0
