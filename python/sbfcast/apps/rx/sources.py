# SPDX-License-Identifier: GPL-3.0-or-later
"""What `rx` needs of the place that its samples come from, be it a recording or a radio."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ... import inputs
from ...blocks.tuning.resampler import MAX_SAMPLES_PER_SYMBOL
from ...errors import InputError
from ...files.recording import Recording
from ...waveforms import OFDM, WAVEFORMS, Waveform
from .settings import RxSettings


@dataclass
class Source:
    block: Any
    waveform: Waveform  # the one to receive
    samples_per_symbol: float  # at the block's output
    recording: Recording | None = None  # None for a radio
    counts: Callable[[], dict[str, Any]] = dict  # joins the receiver's counts
    tuner: Any = None  # a block to follow `block`
    # What is in the samples if they gave no frame, as lines and as an object for --json.
    explain_silence: Callable[[], tuple[list[str], dict[str, Any]]] = lambda: ([], {})
    attach: Callable[[Any, Any], None] = lambda top, receiver: None  # makes further connections
    stated: dict[str, Any] = field(default_factory=dict)  # of `block`'s samples, for a recording

    @property
    def live(self) -> bool:
        """Whether the samples cannot be had again."""
        return self.recording is None or self.recording.samples is None


def samples_per_symbol(
    settings: RxSettings, rate: float | None, stated: float | None, waveform: Waveform
) -> float:
    """From the options, or else as the source has `stated`."""
    if settings.symbol_rate is not None:
        if rate is None:
            raise InputError("--symbol-rate needs the sample rate, which is not stated; add --rate")
        stated = rate / settings.symbol_rate
    elif settings.samples_per_symbol is not None:
        stated = settings.samples_per_symbol
    elif stated is None:
        stated = waveform.samples_per_symbol
    if WAVEFORMS[OFDM].samples_per_symbol <= stated < waveform.samples_per_symbol:
        raise InputError(
            f"the number of samples a symbol is {stated}, and the single carrier needs at least "
            f"{waveform.samples_per_symbol}; for OFDM, add --waveform ofdm"
        )
    limits = waveform.samples_per_symbol, MAX_SAMPLES_PER_SYMBOL
    return inputs.number("the number of samples a symbol", stated, *limits)
