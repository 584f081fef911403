# SPDX-License-Identifier: GPL-3.0-or-later
"""One user's tones and bursts in the simulated channel, in the units of the C++ block."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...native import native
from .impairments import OFF

# Drawn frequencies lie this near the centre, in symbol rates: where they hurt a signal.
_IN_BAND = 0.6


def tones(
    settings: Mapping[str, float], signal: float, sps: float, rng: np.random.Generator
) -> list[Any]:
    """The first is as set. The others have its power, and drift at most as fast."""
    amplitude = np.sqrt(signal * 10 ** (settings["tone_db"] / 10))
    made: list[Any] = []
    for _ in range(int(settings["tones"]) if amplitude else 0):
        turn, place, pace = rng.uniform(-1, 1, 3)
        frequency = _IN_BAND * place if made else settings["tone_frequency"]
        drift = settings["tone_drift"] * (pace if made else 1) / 1e6
        phasor = amplitude * np.exp(1j * np.pi * turn)
        made.append(native.ToneSettings(phasor, frequency / sps, drift / sps**2))
    return made


def bursts(settings: Mapping[str, float], signal: float, sps: float) -> Any:
    return native.BurstSettings(
        power=signal * 10 ** (settings["burst_db"] / 10),
        duty=0 if settings["burst_db"] == OFF else settings["burst_duty"],
        length=settings["burst_length"] * sps,
        hopping=settings["burst_hopping"],
        bandwidth=settings["burst_bandwidth"] / sps,
        hop_range=2 * _IN_BAND / sps,
    )
