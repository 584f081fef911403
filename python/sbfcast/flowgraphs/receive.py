# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph of `rx`. Files, sockets and radios differ only in the blocks at its ends."""

from typing import Any

from gnuradio import gr

from ..blocks.resampler import (
    MAX_SAMPLES_PER_SYMBOL,
    SAMPLES_PER_SYMBOL,
    padding,
    resampler,
    resampling,
)
from ..search.tuning import SINGLE_CARRIER, Shape
from .running import has_port

__all__ = ["MAX_SAMPLES_PER_SYMBOL", "SAMPLES_PER_SYMBOL", "padding", "receive_graph", "resampler"]


def receive_graph(
    samples: Any,
    samples_per_symbol: float,
    receiver: Any,
    data: Any,
    tuner: Any = None,
    shape: Shape = SINGLE_CARRIER,
) -> gr.top_block:
    """`samples` gives one antenna's stream, and `data` takes bytes or PDUs."""
    top = gr.top_block("rx")
    centring = [tuner] if tuner else []
    top.connect(samples, *centring, *resampling(samples_per_symbol, shape), receiver)
    if has_port(data, "pdus"):
        top.msg_connect(receiver, "packets", data, "pdus")
    else:
        top.connect(receiver, data)
    return top
