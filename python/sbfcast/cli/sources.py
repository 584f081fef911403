# SPDX-License-Identifier: GPL-3.0-or-later
"""What `rx` needs of the place that its samples come from, be it a recording or a radio."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .. import inputs
from ..errors import InputError
from ..files.recording import Recording
from ..flowgraphs import receive
from ..search.tuning import OFDM, SINGLE_CARRIER, Shape


@dataclass
class Source:
    block: Any
    samples_per_symbol: float  # at the block's output
    recording: Recording | None = None  # None for a radio
    counts: Callable[[], dict[str, Any]] = dict  # joins the receiver's counts
    tuner: Any = None  # a block to follow `block`
    # What is in the samples if they gave no frame, as lines and as an object for --json.
    explain_silence: Callable[[], tuple[list[str], dict[str, Any]]] = lambda: ([], {})
    attach: Callable[[Any, Any], None] = lambda top, receiver: None  # makes further connections
    stated: dict[str, Any] = field(default_factory=dict)  # of `block`'s samples, for a recording
    shape: Shape = SINGLE_CARRIER  # of the waveform to receive

    @property
    def live(self) -> bool:
        """Whether the samples cannot be had again."""
        return self.recording is None or self.recording.samples is None


def samples_per_symbol(
    args: argparse.Namespace,
    rate: float | None,
    stated: float | None,
    shape: Shape = SINGLE_CARRIER,
) -> float:
    """From the options, or else as the source has `stated`."""
    if args.symbol_rate is not None:
        if rate is None:
            raise InputError("--symbol-rate needs the sample rate, which is not stated; add --rate")
        stated = rate / args.symbol_rate
    elif args.samples_per_symbol is not None:
        stated = args.samples_per_symbol
    elif stated is None:
        stated = shape.samples_per_symbol
    if OFDM.samples_per_symbol <= stated < shape.samples_per_symbol:
        raise InputError(
            f"the number of samples a symbol is {stated}, and the single carrier needs at least "
            f"{shape.samples_per_symbol}; for OFDM, add --waveform ofdm"
        )
    limits = shape.samples_per_symbol, receive.MAX_SAMPLES_PER_SYMBOL
    return inputs.number("the number of samples a symbol", stated, *limits)
