# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings as the ends of a flowgraph, in constant memory.

The stock file blocks refuse an empty file, cannot be stopped on a silent pipe, and only log a
full disk. These move whole buffers with NumPy, and keep an error for `check()` to raise.
"""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from gnuradio import gr

from ..errors import InputError
from ..files.recording import Recording
from ..files.recording_writer import RecordingWriter

WORK_DONE = -1
# Items in a source's buffer: large enough that the Python call for each refill does not count.
_BUFFER_ITEMS = 1 << 16


class Fallible:
    """A block that ends its stream on an error. Call `check()` once the flowgraph has ended."""

    _error: Exception | None = None

    def _fail(self, error: Exception) -> int:
        self._error = error
        return WORK_DONE

    def check(self) -> None:
        if self._error:
            raise self._error


class array_source(Fallible, gr.sync_block):
    """Streams arrays of items by columns, one chosen column on each output."""

    def __init__(self, arrays: Iterator[np.ndarray], dtype: type, columns: Sequence[int]) -> None:
        gr.sync_block.__init__(self, type(self).__name__, None, [dtype] * len(columns))
        self.set_min_output_buffer(_BUFFER_ITEMS)
        self._arrays, self._columns = arrays, columns
        self._held: np.ndarray = np.empty((0, 0))
        self.items = 0

    def work(self, _: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not len(self._held):
            try:
                self._held = next(self._arrays)
            except StopIteration:
                return WORK_DONE
            except (OSError, InputError) as error:
                return self._fail(error)
        count = min(len(self._held), len(outputs[0]))
        for output, column in zip(outputs, self._columns, strict=True):
            output[:count] = self._held[:count, column]
        self._held = self._held[count:]
        self.items += count
        return count


class recording_source(array_source):
    """One complex output for each channel, or for `channel` alone; `padding` zeros follow."""

    def __init__(self, recording: Recording, channel: int | None = None, padding: int = 0) -> None:
        count = recording.channels
        if channel is not None and not 0 <= channel < count:
            raise InputError(f"{recording.name} has no channel {channel}; use 0 to {count - 1}")
        arrays = chain(recording.chunks(), [np.broadcast_to(np.complex64(0), (padding, count))])
        super().__init__(arrays, np.complex64, range(count) if channel is None else [channel])


class recording_sink(Fallible, gr.sync_block):
    """One complex input for each channel."""

    def __init__(self, writer: RecordingWriter) -> None:
        gr.sync_block.__init__(self, "recording_sink", [np.complex64] * writer.channels, None)
        self._writer = writer

    def work(self, inputs: list[np.ndarray], _: list[np.ndarray]) -> int:
        try:
            self._writer.write(np.stack(inputs, axis=1))
        except InputError as error:
            return self._fail(error)
        return len(inputs[0])
