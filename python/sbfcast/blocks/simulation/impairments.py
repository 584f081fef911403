# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings of the simulated channel: their names, units and limits, and the presets."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...wideband.paths import MAX_DELAY_SPREAD


@dataclass(frozen=True)
class Setting:
    meaning: str
    low: float
    high: float
    default: float = 0.0
    each: str = "user"


OFF = -math.inf
SETTINGS = {
    "noise": Setting("noise power, as a factor; 0 for none", 0, 1e12, 1.0),
    "delay": Setting("delay in samples", 0, 1e6),
    "clock_ppm": Setting("how fast the receiver's sample clock runs, in ppm", -1e4, 1e4),
    "frequency_offset": Setting("carrier offset, in symbol rates", -1, 1),
    "phase_deg": Setting("carrier phase at the first sample", -360, 360),
    "linewidth": Setting("linewidth of Wiener phase noise, in symbol rates", 0, 1e-2),
    "dc_db": Setting("DC relative to the signal", OFF, 60, OFF),
    "iq_gain_db": Setting("gain of I over Q", -6, 6),
    "iq_phase_deg": Setting("quadrature error", -45, 45),
    "level_db": Setting("RMS of signal plus noise, relative to 1", -200, 100, OFF),
    "doppler": Setting("largest Doppler shift of Rayleigh fading, in symbol rates", 0, 1e-2),
    "delay_spread": Setting(
        "RMS delay spread in samples, of paths drawn for each antenna", 0, MAX_DELAY_SPREAD
    ),
    "echo_db": Setting("an echo's power relative to the direct path", OFF, 20, OFF),
    "echo_delay": Setting("the echo's delay in samples", 0, 1000, 1.0),
    "echo_phase_deg": Setting("the echo's phase", -360, 360),
    "chain_phase_deg": Setting("phase of a transmit chain", -360, 360, each="antenna"),
    "chain_drift_deg": Setting("its change in a million symbols", -1e6, 1e6, each="antenna"),
    "chain_delay": Setting("delay of a transmit chain in samples", 0, 1000, each="antenna"),
    "chain_backoff_db": Setting(
        "an amplifier's saturation, over an antenna's mean power", -20, 60, math.inf, "antenna"
    ),
    "burst_db": Setting("power of bursts of interference, relative to the signal", OFF, 60, OFF),
    "burst_duty": Setting("their share of the time", 0, 1, 0.02),
    "burst_length": Setting("their length in symbols", 1, 1e7, 100.0),
    "burst_hopping": Setting("the share of them that are narrow and hop; others are white", 0, 1),
    "burst_bandwidth": Setting("width of a hopping burst, in symbol rates", 0, 1, 0.2),
    "tone_db": Setting("power of each interfering tone, relative to the signal", OFF, 60, OFF),
    "tones": Setting("how many there are", 0, 16, 1.0),
    "tone_frequency": Setting("of the first, in symbol rates; the others are drawn", -1, 1, 0.2),
    "tone_drift": Setting("its change in a million symbols, in symbol rates", -1, 1),
    "agc_db": Setting("a step of receive gain, which goes on and off", -40, 40),
    "agc_interval": Setting("mean number of symbols between its steps", 1, 1e12, 20_000.0),
    "clip_db": Setting("where I and Q clip, over the RMS of signal plus noise", -40, 60, math.inf),
}
MAX_TAPS = 64
PRESETS: dict[str, dict[str, Any]] = {
    "none": {},
    "lab": {
        "delay": "0..2",
        "clock_ppm": "-25..25",
        "frequency_offset": "-0.03..0.03",
        "phase_deg": "-180..180",
        "linewidth": 1e-6,
        "dc_db": -15,
        "iq_gain_db": 0.3,
        "iq_phase_deg": 2,
        "level_db": "-80..0",
    },
}
# The 2.4 GHz band at 500 ksymbol/s: bursts of 50 to 500 us, and spurs that drift by up to 500 Hz/s.
PRESETS["office"] = PRESETS["lab"] | {
    "burst_db": "10..30",
    "burst_duty": "0.02..0.05",
    "burst_length": "25..250",
    "burst_hopping": 0.3,
    "tone_db": "0..20",
    "tones": 3,
    "tone_frequency": "-0.6..0.6",
    "tone_drift": "-0.002..0.002",
    "agc_db": 3,
    "agc_interval": 50_000,
}

Impairments = str | Mapping[str, Any] | None


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """One stream for each purpose, so that changing a setting leaves the other draws alone."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def resolve(
    impairments: Impairments, users: int, antennas: int, seed: int
) -> dict[str, np.ndarray]:
    """Every setting as an array over users or antennas; `taps` has one row for each user."""
    if impairments is not None and not isinstance(impairments, str | Mapping):
        raise InputError("impairments must be a preset's name or a dict of settings")
    given = dict(impairments) if isinstance(impairments, Mapping) else {"preset": impairments}
    preset = given.pop("preset", None) or "none"
    if not isinstance(preset, str) or preset not in PRESETS:
        presets = ", ".join(PRESETS)
        raise InputError(f"there is no channel preset '{preset}'; choose from {presets}")
    given = PRESETS[preset] | given
    taps = _taps(given.pop("taps", None), users)
    for name in given.keys() - SETTINGS.keys():
        choices = ", ".join(["preset", *SETTINGS, "taps"])
        raise InputError(f"there is no channel setting '{name}'; choose from {choices}")
    counts = {"user": users, "antenna": antennas}
    settings = {
        name: values_of(name, given.get(name), counts[setting.each], seed)
        for name, setting in SETTINGS.items()
    }
    return settings | {"tones": settings["tones"].round(), "taps": taps}


def values_of(name: str, value: Any, count: int, seed: int) -> np.ndarray:
    setting = SETTINGS[name]
    if value is None or (isinstance(value, str) and value == "off"):
        return np.full(count, setting.default)
    forms = f"give one number, {count} (one for each {setting.each}) or a range such as '0..1'"
    drawn = isinstance(value, str) and ".." in value
    try:
        parts = value.split(".." if drawn else ",") if isinstance(value, str) else value
        if np.iscomplexobj(parts):
            raise TypeError
        values = np.array(parts, float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} cannot be '{value}'; {forms}") from None
    if not np.all((values >= setting.low) & (values <= setting.high) | (values == setting.default)):
        raise InputError(f"{name} is out of range; give {setting.low:g} to {setting.high:g}")
    if drawn:
        if len(values) != 2 or not np.isfinite(values).all():
            raise InputError(f"{name} cannot be '{value}'; {forms}")
        return random_stream(seed, name).uniform(values.min(), values.max(), count)
    if values.shape not in ((1,), (count,)):
        raise InputError(f"{name} has {values.size} values; {forms}")
    return np.broadcast_to(values, count).copy()


def _taps(value: Any, users: int) -> np.ndarray:
    try:
        parts = value.replace("i", "j").split(",") if isinstance(value, str) else value
        taps = np.array(1 if value is None else parts, complex, ndmin=2)
        if taps.ndim == 2 and 1 <= taps.shape[1] <= MAX_TAPS and np.isfinite(taps).all():
            return np.broadcast_to(taps, (users, taps.shape[1])).copy()
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"taps cannot be used; give 1 to {MAX_TAPS} complex gains, or as many for each user"
    )
