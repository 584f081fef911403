# SPDX-License-Identifier: GPL-3.0-or-later
"""Frequencies as a person reads and types them."""

# A rate this close to the true one is as good: the receiver follows ten times as much.
_CLOSE_ENOUGH = 2e-5


def frequency(turns: float, rate: float | None, sign: str = "") -> str:
    """Turns a sample in hertz, or as a share of the sample rate if that is not known."""
    if not rate:
        return f"{turns:{sign}.3f} of the sample rate"
    hertz = turns * rate
    scale, unit = (1e6, "MHz") if abs(hertz) >= 1e6 else (1e3, "kHz")
    return f"{round(hertz / scale, 3) + 0:{sign}.4g} {unit}"


def rounded(value: float) -> str:
    """With the fewest digits that will do, so that 499,998.6 reads 500000."""
    choices = (float(f"{value:.{digits}g}") for digits in range(1, 8))
    return f"{next(x for x in choices if abs(x / value - 1) < _CLOSE_ENOUGH):.10g}"
