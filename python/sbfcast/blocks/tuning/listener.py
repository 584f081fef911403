# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a receiver only until it hears a frame, to learn whether a tuning is right."""

import threading
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ...native import native
from ...search.tuning import Tuning, wrapped
from ...waveforms import Waveform
from ..arrays import array_source
from ..messages import stored_values
from ..waveforms import RECEIVERS
from .resampler import padding, resampling

# The source can stop after each piece of this many samples.
_PIECE = 1 << 16


class Listener:
    """Listens for the frames of one waveform.

    With a `design`, only its frames count. The first tuning with others is kept as `other_design`.
    """

    def __init__(self, waveform: Waveform, design: Any = None) -> None:
        self.waveform, self._design = waveform, design
        self.other_design: Tuning | None = None

    def hear(self, chunks: Iterable[np.ndarray], tuning: Tuning, reach: float) -> Tuning | None:
        """The tuning as the frames show it, if there are any within `reach` symbol rates."""
        reports = self._reports(chunks, tuning, reach)
        if not reports:
            return None
        offset = np.median([report["frequency_offset"] for report in reports])
        turns = (-offset if tuning.mirrored else offset) / tuning.samples_per_symbol
        found = replace(tuning, shift=wrapped(tuning.shift + turns))
        if self._design is None or any(report["known"] for report in reports):
            return found
        self.other_design = self.other_design or found
        return None

    def _reports(
        self, chunks: Iterable[np.ndarray], tuning: Tuning, reach: float
    ) -> list[dict[str, Any]]:
        receiver = RECEIVERS[self.waveform.name](max_offset=reach, threads=1)
        store = blocks.message_debug()
        receiver.set_design(self._design)
        rate, fed = tuning.samples_per_symbol, threading.Event()

        def heard() -> bool:
            counts = receiver.counts()
            wanted = self._design is None or counts["design_id"] == self._design.id
            return bool(counts["frames"] and wanted)

        def pieces() -> Iterator[np.ndarray]:
            try:
                for chunk in chunks:
                    for start in range(0, len(chunk), _PIECE):
                        if heard():
                            return
                        yield chunk[start : start + _PIECE, None]
                silence = padding(rate, self.waveform) + round(self.waveform.least_tail * rate)
                yield np.broadcast_to(np.complex64(0), (silence, 1))
            finally:
                fed.set()

        source = array_source(pieces(), np.complex64, [0])
        top = gr.top_block("listener")
        centring = native.tuner(tuning.shift, tuning.mirrored)
        top.connect(source, centring, *resampling(rate, self.waveform), receiver)
        top.msg_connect(receiver, "frames", store, "store")
        top.start()
        try:
            fed.wait()  # top.wait() would swallow Ctrl-C
        except KeyboardInterrupt:
            top.stop()
            raise
        finally:
            top.wait()
        source.check()
        return stored_values(store)
