# SPDX-License-Identifier: GPL-3.0-or-later
"""NumPy arrays in the place of recordings."""

from collections.abc import Iterator

import numpy as np
from gnuradio import gr
from numpy.typing import ArrayLike

from ..errors import InputError
from ..files.recording import Recording
from ..files.sample_format import sample_format
from ..schemes import MAX_ANTENNAS

_CHUNK = 1 << 17  # samples, as many as a file gives at once


class ArrayRecording(Recording):
    """Reads as a file does. A vector is one channel."""

    def __init__(self, samples: ArrayLike) -> None:
        try:
            array = np.asarray(samples)
        except ValueError:
            raise InputError("the samples have rows of unequal length; give an array") from None
        if array.dtype.kind not in "iufc" or array.ndim not in (1, 2):
            raise InputError(
                f"the samples are {array.dtype} of shape {array.shape}; "
                "give complex numbers, with a row for each sample"
            )
        if array.ndim == 2 and array.shape[1] > max(len(array), MAX_ANTENNAS) and len(array):
            raise InputError(f"the samples are {array.shape}, a column for each; transpose them")
        self.array = np.asarray(array[:, None] if array.ndim == 1 else array, np.complex64)
        length, channels = self.array.shape
        super().__init__("the array", iter(()), sample_format("cf32"), channels, length)

    def chunks(self) -> Iterator[np.ndarray]:
        return (self.array[start : start + _CHUNK] for start in range(0, len(self.array), _CHUNK))

    def preview(self) -> Iterator[np.ndarray]:
        return self.chunks()


class array_sink(gr.sync_block):
    """Fills a row of `storage` from each input, and moves to a longer array when that is full."""

    def __init__(self, storage: np.ndarray) -> None:
        gr.sync_block.__init__(self, "array_sink", [np.complex64] * len(storage), None)
        self.storage, self.count = storage, 0

    def work(self, inputs: list[np.ndarray], _: list[np.ndarray]) -> int:
        start, end = self.count, self.count + len(inputs[0])
        if end > self.storage.shape[1]:
            held, self.storage = self.storage, np.empty((len(inputs), 2 * end), np.complex64)
            self.storage[:, :start] = held[:, :start]
        for row, samples in zip(self.storage, inputs, strict=True):
            row[start:end] = samples
        self.count = end
        return end - start
