# SPDX-License-Identifier: GPL-3.0-or-later
"""The slowest mode that carries a live stream.

A file only takes longer at a slower mode, but a stream then lags or breaks up for every user. So
the group is not taken below this mode for the sake of its weakest users.
"""

from collections.abc import Sequence

import numpy as np

from ...theory.rates import squared
from ...waveforms import Waveform
from ..state.group import Group
from ..wire.transmitter_report import TransmitterReport
from .modes import Mode

# The link's rate over the stream's. It is for soundings, the packets' headers and padding, and for
# catching up after a burst.
HEADROOM = 1.3
# The stream's rate wavers, so it is taken this much higher, and kept until it is off by as much.
_WAVER = 1.1
# A user stays only with this much over the mode's threshold. A max-min design may give the others
# no more than it gives that user, so this is their margin too.
SPARE_DB = 2.5
# A moving user that was left out returns with this much more, or each fade would name it again.
_RETURN_DB = 3.0


def in_sight(served: np.ndarray, group: Group, floor_db: float, was_out: np.ndarray) -> np.ndarray:
    """Those of the `served` whose last sounding allows the floor, with a beam of their own.

    A moving user's mean power takes seconds to show a wall, and a stream cannot wait for that.
    """
    alone = np.array([squared(each.channel).sum(axis=0).mean() for each in group.reports])
    needed_db = floor_db + _RETURN_DB * (was_out & group.forecast.moving)
    kept = served & (alone >= 10 ** (needed_db / 10))
    return np.asarray(kept) if kept.any() else served


class StreamFloor:
    def __init__(self) -> None:
        self._bit_rate = 0.0

    def mode(
        self, report: TransmitterReport | None, modes: Sequence[Mode], waveform: Waveform
    ) -> Mode | None:
        """None if there is no stream, or if all of the `modes` carry it, or none does."""
        if not (report and report.offered_bit_rate and report.sample_rate):
            return None
        if not self._bit_rate / _WAVER**2 <= report.offered_bit_rate <= self._bit_rate:
            self._bit_rate = _WAVER * report.offered_bit_rate
        symbol_rate = report.sample_rate / (
            report.samples_per_symbol or waveform.samples_per_symbol
        )
        data_rate = symbol_rate * waveform.data_symbols / waveform.frame_symbols
        enough = [mode for mode in modes if mode.bits * data_rate >= HEADROOM * self._bit_rate]
        return enough[0] if 0 < len(enough) < len(modes) else None
