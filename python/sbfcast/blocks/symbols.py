# SPDX-License-Identifier: GPL-3.0-or-later
"""The method at the level of symbols, for use in any modem.

The precoder and the combiner count `frame_length` symbols to a frame, from frame 0. A stream tag
`frame` starts the frame whose number it holds. A new design takes effect at the next frame.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..native import native
from .arguments import as_int, input_errors
from .messages import DesignLike, design_message


def _entries(channel: ArrayLike) -> list[complex]:
    return list(np.asarray(channel, dtype=complex).ravel())


class mapper(native.mapper):
    """Unpacked bits in, symbols of unit power out, on the constellation that `demapper` expects."""

    def __init__(self, modulation: str = "qpsk") -> None:
        with input_errors():
            super().__init__(modulation)


class precoder(native.precoder):
    """One symbol stream in, N out, with new weights for each symbol or Alamouti pair."""

    def __init__(self, design: DesignLike, frame_length: int = 1440) -> None:
        with input_errors():
            super().__init__(design_message(design), as_int("frame_length", frame_length))

    def set_design(self, design: DesignLike) -> None:
        with input_errors():
            super().set_design(design_message(design))


class combiner(native.combiner):
    """Received symbols in; equalised symbols and the SNR of each out.

    `channel` is g = h F, one entry for each column of the design's factor. `noise` is a power.
    """

    def __init__(
        self, design: DesignLike, channel: ArrayLike, noise: float = 1.0, frame_length: int = 1440
    ) -> None:
        with input_errors():
            super().__init__(
                design_message(design),
                _entries(channel),
                noise,
                as_int("frame_length", frame_length),
            )

    def set_design(self, design: DesignLike) -> None:
        with input_errors():
            super().set_design(design_message(design))

    def set_channel(self, channel: ArrayLike) -> None:
        with input_errors():
            super().set_channel(_entries(channel))

    def set_noise(self, noise: float) -> None:
        with input_errors():
            super().set_noise(noise)


class demapper(native.demapper):
    """The combiner's two streams in, max-log LLRs out. Positive means 1."""

    def __init__(self, modulation: str = "qpsk") -> None:
        with input_errors():
            super().__init__(modulation)
