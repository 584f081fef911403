# SPDX-License-Identifier: GPL-3.0-or-later
"""Puts a survey of samples that gave no frame into words, and into JSON."""

import math
from typing import Any

import numpy as np

from ...blocks.tuning.listener import Listener
from ...search.survey import LEAST_SAMPLES, Survey, survey
from ...search.tuning import Tuning
from ...waveforms import WAVEFORMS, Waveform
from .frequencies import frequency, rounded

# A band that suggests the symbol rate in use within this share, by its width alone, agrees with it.
_AGREES = 0.1
# A signal at the receiver's limit of Es/N0 = -1 dB stands 2.5 dB above the noise.
_WEAK_DB = 2.5
# With this share of the power, a tone is 10 dB above all else.
_DOMINANT_TONE = 0.9


def explain(
    samples: np.ndarray, listener: Listener, given: Tuning, rate: float | None, is_file: bool
) -> tuple[list[str], dict[str, Any]]:
    """What is in the samples, as lines and as an object for --json."""
    waveform = listener.waveform
    found = survey(samples, listener.hear, waveform)
    lines = _in_words(found, given, rate, is_file, waveform)
    # A file has been searched for every waveform already.
    if not (found.working or is_file):
        others = [Listener(each) for each in WAVEFORMS.values() if each != waveform]
        lines = _name_another(samples, others, rate) or lines
    return lines, _as_json(found, rate)


def _decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-90))


def _as_json(found: Survey, rate: float | None) -> dict[str, Any]:
    band, ratio = found.band, found.samples_per_symbol
    return {
        "level_dbfs": _decibels(found.power) if found.power else None,
        "band_centre_hz": band.centre * rate if band and rate else None,
        "band_width_hz": band.width * rate if band and rate else None,
        "samples_per_symbol": ratio,
        "symbol_rate": rate / ratio if rate and ratio else None,
        "decodable": found.working is not None,
    }


def _in_words(
    found: Survey, given: Tuning, rate: float | None, is_file: bool, waveform: Waveform
) -> list[str]:
    """What is there, and then what to do."""
    if found.count < LEAST_SAMPLES:
        return [f"there are only {found.count} samples, too few for a frame; record for longer"]
    if not found.power:
        what = "constant" if found.dc_power else "zero"
        return [
            f"every sample is {what}, so there is no signal at all; check the radio and --channel"
        ]
    parts = [f"the level is {_decibels(found.power):.1f} dBFS"]
    if found.dc_power > found.power:
        parts.append(f"under a DC offset of {_decibels(found.dc_power):.1f} dBFS")
    if found.tone:
        place, share = found.tone
        parts.append(f"a tone at {frequency(place, rate, '+')} has {share:.0%} of the power")
    band, ratio = found.band, found.samples_per_symbol
    if band is None or ratio is None:
        return [
            ", ".join(parts) + ", and no band stands out of the noise",
            "there is no signal at all, or it is wider than the capture; check that the "
            "transmitter is on, and the frequency, the antenna, the gain and --format",
        ]
    parts.append(
        f"and the occupied band is {frequency(band.width, rate)} wide at "
        f"{frequency(band.centre, rate, '+')}, {_decibels(band.contrast):.0f} dB above the noise"
    )
    suggestion = f"{ratio:.4g} samples a symbol"
    if rate:
        suggestion = f"a symbol rate of {frequency(1 / ratio, rate)} ({suggestion})"
    remedy = _remedy(found, given, rate, is_file, waveform)
    return [f"{', '.join(parts)}, which suggests {suggestion}", remedy]


def _remedy(
    found: Survey, given: Tuning, rate: float | None, is_file: bool, waveform: Waveform
) -> str:
    assert found.band and found.samples_per_symbol
    ratio, working = found.samples_per_symbol, found.working
    agrees = abs(ratio / given.samples_per_symbol - 1) < (
        1e-4 if found.has_symbol_line else _AGREES
    )
    speed = f"--samples-per-symbol {rounded(ratio)}"
    if rate:
        speed = f"--symbol-rate {rounded(rate / ratio)}"
    if working:
        flags = [] if agrees else [speed]
        if rate and working.symbol_rates_from(given) > 0.02:
            flags.append(f"--shift {working.shift * rate:.0f}")
        if not is_file and (working.mirrored or not flags):
            flags.append("and a file" if flags else "a file")
            flags.append("in place of the stream, so that rx can find the carrier and a mirror")
        return f"frames can be read there: give {' '.join(flags) or speed}"
    if ratio < waveform.samples_per_symbol * (1 - _AGREES):
        least = waveform.samples_per_symbol
        return f"that is too wide for this sample rate: a symbol needs {least} or more samples"
    if _decibels(found.band.contrast) < _WEAK_DB:
        return "if that is the transmitter, it is too weak; raise its gain, or move closer"
    if not agrees and not found.has_symbol_line:
        return f"if that is the transmitter, give its exact symbol rate, near {speed}"
    if found.tone and found.tone[1] > _DOMINANT_TONE:
        return "that tone may hide the frames; switch off its source, or use another frequency"
    return "no frame can be read there, so it is another kind of signal, or badly distorted"


def _name_another(samples: np.ndarray, others: list[Listener], rate: float | None) -> list[str]:
    """A line that names the waveform, if one of the `others` can read frames in the samples."""
    for other in others:
        waveform = other.waveform
        found = other.hear([samples], Tuning(waveform.samples_per_symbol), waveform.search_reach)
        found = found or survey(samples, other.hear, waveform).working
        if found:
            ratio = found.samples_per_symbol
            speed = (
                f"a symbol rate of {rounded(rate / ratio)}"
                if rate
                else f"{ratio:g} samples a symbol"
            )
            name = waveform.name
            return [f"the samples hold the other waveform, at {speed}; give --waveform {name}"]
    return []
