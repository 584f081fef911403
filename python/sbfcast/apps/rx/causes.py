# SPDX-License-Identifier: GPL-3.0-or-later
"""The causes that a receiver blames its losses on, in words, and what to do about each."""

from collections.abc import Mapping
from typing import Any

_SLOWER = "send with a lower --mod or --fec"
# For each name in lib/waveform/diagnosis.h: what it is, and the remedy.
CAUSES = {
    "noise": ("noise", f"raise the SNR, or {_SLOWER}"),
    "bursts": (
        "bursts of interference",
        f"move to a quieter frequency, add --repair at the transmitter, or {_SLOWER}",
    ),
    "tone": (
        "a tone that is too strong or unsteady to cancel",
        f"move the carrier away from it, switch off its source, or {_SLOWER}",
    ),
    "clipping": ("clipping at the receiver", "lower the receive gain"),
    "compression": (
        "compression in the transmitter's amplifiers",
        "lower the transmit gain or --amplitude, and if that does not help, the receive gain",
    ),
    "echo": (
        "echo, or skew between the transmit channels",
        "with OFDM, send with a longer --prefix, and a larger --fft-size if it needs one; "
        f"otherwise align the channels' timing, lower the symbol rate, or {_SLOWER}",
    ),
    "fading": (
        "fast fading, or an oscillator that wanders",
        f"keep the antennas still, use a higher symbol rate or a steadier reference, or {_SLOWER}",
    ),
    "lost samples": (
        "lost samples, as from an overflow",
        "lower the sample rate, or take load off the computer and its disk",
    ),
    "gain steps": ("steps in the receive gain", "turn the radio's AGC off, and set a fixed gain"),
    "no signal": (
        "that there was no signal at all for whole frames",
        "check the transmitter for underflows, and the antennas and cables",
    ),
    "collision": (
        "another transmitter on the same frequency",
        "stop it, or move one of the two to another frequency",
    ),
    "unknown": (
        "something that the pilots do not show, since the SNR was ample",
        f"look at the constellation with --plot, or {_SLOWER}",
    ),
}
# A second cause is named if it took this share of the lost codewords.
_ALSO = 0.25


def likeliest(counts: Mapping[str, Any]) -> str | None:
    """The cause of most lost codewords, or "no signal" for an empty band; None with no evidence."""
    if survey := counts.get("survey"):
        return None if survey["samples_per_symbol"] else "no signal"
    causes: Mapping[str, int] = counts["causes"]
    return max(causes, key=causes.__getitem__, default=None)


def explain(counts: Mapping[str, Any]) -> list[str]:
    """One line that names the likeliest cause and its remedy; none if there is no evidence."""
    causes, first = counts["causes"], likeliest(counts)
    if first is None:
        return []
    total = sum(causes.values())
    what, remedy = CAUSES[first]
    others = [name for name in causes if name != first and causes[name] >= _ALSO * total]
    also = "".join(f", and then {CAUSES[name][0]}" for name in others)
    if first == "noise" and {"clipping", "compression"} & set(others):
        remedy = _SLOWER
    # Frames that were never heard have no SNR.
    snr_db = counts.get("failed_snr_db")
    at = "" if snr_db is None else f" at a mean SNR of {snr_db:.1f} dB"
    return [f"{total} codeword(s) failed{at}; the likeliest cause is {what}{also}: {remedy}"]
