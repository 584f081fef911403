# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings as the ends of a flowgraph, in constant memory."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ..errors import InputError
from ..files.recording import Recording
from .arrays import Fallible, array_source, end_block


class SampleWriter(Protocol):
    channels: int

    def write(self, samples: np.ndarray) -> None: ...


class recording_source(array_source):
    """One complex output for each channel, or for `channel` alone; `padding` zeros follow.

    `watch` is shown each chunk of the recording, in the block's thread.
    """

    def __init__(
        self,
        recording: Recording,
        channel: int | None = None,
        padding: int = 0,
        watch: Callable[[np.ndarray], None] = lambda _: None,
    ) -> None:
        count = recording.channels
        if channel is not None:
            recording.check_channel(channel)

        def arrays() -> Iterator[np.ndarray]:
            for chunk in recording.chunks():
                watch(chunk)
                yield chunk
            yield np.broadcast_to(np.complex64(0), (padding, count))

        super().__init__(arrays(), np.complex64, range(count) if channel is None else [channel])


class recording_sink(Fallible, end_block):
    """One complex input for each channel.

    `pause` says whether it had to wait for the writer. More samples have then come, and one large
    write costs far less than two small ones.
    """

    def __init__(self, writer: SampleWriter, pause: Callable[[], bool] = bool) -> None:
        super().__init__("recording_sink", np.complex64, inputs=writer.channels)
        self.writer, self._pause = writer, pause

    def work(self, inputs: list[np.ndarray], _: list[np.ndarray]) -> int:
        if self._pause():
            return 0
        samples = np.empty((len(inputs[0]), len(inputs)), np.complex64)
        for column, each in enumerate(inputs):
            samples[:, column] = each
        try:
            self.writer.write(samples)
        except InputError as error:
            return self._fail(error)
        return len(inputs[0])
