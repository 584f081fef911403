# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's tuner as a block of its own, for use before a resampler."""

from ...native import native
from ..arguments import input_errors


class tuner(native.tuner):
    """Removes DC, centres a signal that lies at `shift` turns a sample, and undoes a mirror."""

    def __init__(self, shift: float = 0.0, mirrored: bool = False) -> None:
        with input_errors():
            super().__init__(shift, mirrored)

    def set_tuning(self, shift: float, mirrored: bool = False) -> None:
        with input_errors():
            super().set_tuning(shift, mirrored)
