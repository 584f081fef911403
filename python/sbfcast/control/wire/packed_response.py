# SPDX-License-Identifier: GPL-3.0-or-later
"""One user's channel over frequency, as a report carries it: 16-bit numbers in Base64.

That is an eighth of the size of JSON's decimals, and far quicker to read. Its rounding is more
than 80 dB under the channel.
"""

import base64
from typing import Any

import numpy as np

_FULL_SCALE = 2**15 - 1
_ENTRY_BYTES = 4


def pack(channel: np.ndarray, spacing: float) -> dict[str, Any]:
    """`channel` is antennas x frequencies."""
    parts = np.ascontiguousarray(channel, complex).view(float)
    scale = float(np.abs(parts).max()) / _FULL_SCALE
    whole = np.rint(parts / (scale or 1)).astype("<i2")
    data = base64.b64encode(whole.tobytes()).decode()
    return {"antennas": len(channel), "spacing": spacing, "scale": scale, "data": data}


def unpack(data: Any, antennas: int, scale: float) -> np.ndarray:
    """Raises ValueError unless `data` is Base64 for a whole number of frequencies."""
    raw = base64.b64decode(data, validate=True) if isinstance(data, str) else b""
    if not raw or len(raw) % (antennas * _ENTRY_BYTES):
        raise ValueError("not a whole number of frequencies")
    return (np.frombuffer(raw, "<i2") * scale).view(complex).reshape(antennas, -1)
