# SPDX-License-Identifier: GPL-3.0-or-later
"""From a radio's own rate and tuning to the receiver's, with a search for the carrier.

While the receiver reports no frame, the samples that it has had are searched. On a find the tuner
is set, and those samples are given again, so a transmission's first frame is not lost.
"""

import logging
import time
from collections import deque
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ... import inputs
from ...native import native
from ...radio import rates
from ...search.carrier import CarrierSearch
from ...search.tuning import Tuning
from ...waveforms import waveform_named
from ..lifetime import kept_block
from .listener import Listener
from .resampler import MAX_SAMPLES_PER_SYMBOL, resampling

_LONGEST_WAIT = 1 << 24  # samples, to bound the memory
# Windows overlap by this share, which is more than a preamble.
_OVERLAP = 1 / 8
# The search may fall this many seconds behind the radio. Then it skips some windows.
_INPUT_SECONDS, _INPUT_LIMITS = 1.0, (1 << 18, 1 << 23)
_MOST_SKIPPED = 7
# Python runs once for each half of this buffer, so it grows with the rate. The tuner has one too.
_OUTPUT_SECONDS, _OUTPUT_LIMITS = 0.005, (1 << 15, 1 << 17)
# A carrier within this many symbol rates of the tuning is the receiver's to find.
_NEAR = 0.01

log = logging.getLogger(__name__)


class History:
    """The latest samples of a stream, addressed by their place in it."""

    def __init__(self) -> None:
        self._chunks: deque[np.ndarray] = deque()
        self.start = self.end = 0

    def append(self, samples: np.ndarray) -> None:
        self._chunks.append(samples)
        self.end += len(samples)

    def forget_before(self, place: int) -> None:
        while self._chunks and self.start + len(self._chunks[0]) <= place:
            self.start += len(self._chunks.popleft())

    def since(self, place: int) -> np.ndarray:
        held = np.concatenate([np.empty(0, np.complex64), *self._chunks])
        return held[max(0, place - self.start) :]


class _rewinder(kept_block):
    """Passes samples to the tuner, and goes back when the search has found a carrier."""

    def __init__(
        self, sample_rate: float, tuning: Tuning, reach: float, listener: Listener
    ) -> None:
        super().__init__("rewinder", np.complex64)
        self.tuning, self.tuner = tuning, native.tuner(tuning.shift, tuning.mirrored)
        self.history, self._rate = History(), sample_rate
        ratio = tuning.samples_per_symbol

        def hear(chunks: Iterable[np.ndarray], place: Tuning, width: float) -> Tuning | None:
            # A radio's stream is never mirrored: only capture tools swap I and Q.
            if place.mirrored:
                return None
            # Frames of another design are followed too, so that the receiver can name them.
            listener.other_design = None
            return listener.hear(chunks, place, width) or listener.other_design

        self._search = CarrierSearch(hear, [ratio], listener.waveform, tuning.shift)
        self._within = (tuning.shift - reach, tuning.shift + reach) if reach else None
        buffered = int(np.clip(_OUTPUT_SECONDS * sample_rate, *_OUTPUT_LIMITS))
        wait = round(listener.waveform.report_delay * ratio) + 3 * buffered
        self._wait_for_frame = min(wait, _LONGEST_WAIT)
        self._searched = 0  # all before this place has been heard or searched
        self._skipped = 0  # windows, since the last that was searched
        self._found: Tuning | None = None
        self._again = np.empty(0, np.complex64)
        self._input_size = int(np.clip(_INPUT_SECONDS * sample_rate, *_INPUT_LIMITS))
        # The scheduler makes the input buffer twice this decimation, which it uses for no more.
        self.set_inverse_relative_rate(self._input_size / 2)
        self.set_min_output_buffer(0, buffered)
        self.tuner.set_min_output_buffer(0, buffered)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._add_ports({pmt.intern("frames"): self._on_frame})

    def _on_frame(self, _: Any) -> None:
        # What the receiver has read must never reach it twice.
        self._searched = self.history.end
        self.history.forget_before(self._searched)

    def forecast(self, _: int, ports: int) -> list[int]:
        return [0 if self._found or len(self._again) else 1]

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        (new,), (room,) = inputs, outputs
        if self._found:
            self._retune(self._found)
            return 0
        if len(self._again):
            count = min(len(self._again), len(room))
            room[:count], self._again = self._again[:count], self._again[count:]
            return count
        count = min(len(new), len(room))
        room[:count] = new[:count]
        self.history.append(new[:count].copy())
        self.consume(0, count)
        if self.history.end - self._wait_for_frame >= self._searched + self._search.window:
            self._look(is_behind=len(new) > 0.75 * self._input_size)
        return count

    def _look(self, is_behind: bool) -> None:
        window = self._search.window
        self._skipped = self._skipped + 1 if is_behind and self._skipped < _MOST_SKIPPED else 0
        if self._within and not self._skipped:
            samples = self.history.since(self._searched)[:window]
            # The search runs flowgraphs. A stop interrupts this block's thread, and the process
            # would crash if that thread were starting one.
            with ThreadPoolExecutor(1) as helper:
                found = helper.submit(self._search.look, samples, self._within).result()
            if found and found.symbol_rates_from(self.tuning) > _NEAR:
                self._found = found
                return
        self._searched += round(window * (1 - _OVERLAP))
        # The signal may have begun in a window that showed too little of it.
        self.history.forget_before(self._searched - 2 * window)

    def _retune(self, found: Tuning) -> None:
        if self.tuner.nitems_read(0) < self.nitems_written(0):
            time.sleep(0.001)  # those samples are in the history too
            return
        log.info("found the carrier %+.0f Hz from the radio's centre", found.shift * self._rate)
        self.tuner.set_tuning(found.shift, found.mirrored)
        self.tuning, self._found = found, None
        self._again, self._searched = self.history.since(0), self.history.end


class finder_with_listener(gr.hier_block2):
    """carrier_finder, for the waveform and the design that `listener` listens for."""

    def __init__(
        self,
        sample_rate: float,
        symbol_rate: float,
        shift: float,
        reach: float,
        listener: Listener,
    ) -> None:
        rate = inputs.number("sample_rate", sample_rate, 1, 1e12)
        ratio = rate / inputs.number("symbol_rate", symbol_rate, 1e-3, 1e12)
        waveform = listener.waveform
        if rates.same(ratio, waveform.samples_per_symbol):
            ratio = waveform.samples_per_symbol
        limits = waveform.samples_per_symbol, MAX_SAMPLES_PER_SYMBOL
        inputs.number("the number of samples a symbol", ratio, *limits)
        tuning = Tuning(ratio, inputs.number("shift", shift, -rate / 2, rate / 2) / rate)
        turns = inputs.number("reach", reach, 0, 1e12) / rate
        stream = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "carrier_finder", stream, stream)
        self._rate, self._rewinder = rate, _rewinder(rate, tuning, turns, listener)
        self.connect(self, self._rewinder, self._rewinder.tuner, *resampling(ratio, waveform), self)
        native.import_message_port(self._impl, self._rewinder.to_basic_block(), "frames")

    def shift(self) -> float:
        """Where the carrier is now taken to be, in Hz from the centre of the input."""
        return self._rewinder.tuning.shift * self._rate

    def _unheard(self) -> np.ndarray:
        """The latest input since the last frame. Call it once the flowgraph has stopped."""
        return self._rewinder.history.since(0)


class carrier_finder(finder_with_listener):
    """Takes a radio's samples at any rate, and gives the receiver its own, centred.

    The carrier is expected `shift` Hz from the centre, and is searched for up to `reach` Hz either
    side of that. Connect the receiver's port `frames` to this block's: the search rests while
    frames come.
    """

    def __init__(
        self,
        sample_rate: float,
        symbol_rate: float = 500e3,
        shift: float = 0.0,
        reach: float = 250e3,
        waveform: str = "single-carrier",
    ) -> None:
        listener = Listener(waveform_named(waveform))
        super().__init__(sample_rate, symbol_rate, shift, reach, listener)
