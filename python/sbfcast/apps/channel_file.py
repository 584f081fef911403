# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel file with the options that say how to read it, as a matrix or over frequency."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..files.channel_file import Channels, StoredChannels
from ..files.channel_file.subcarriers import Subcarriers
from ..wideband import OCCUPIED, Response
from ..wideband.paths import Paths, covers_waveform, fit_paths, paths_around
from ..wideband.response import checked_spacing

log = logging.getLogger(__name__)

# A response with this step, in sample rates, is as fine as the one that fitted paths would give.
_FINE_STEP = OCCUPIED / 52


@dataclass(frozen=True)
class ChannelFile(StoredChannels):
    """Each field but `path` is named as its flag."""

    path: str
    spacing: float | None = None
    positions: Sequence[float] | None = None

    @property
    def has_grid(self) -> bool:
        return self.spacing is not None or self.positions is not None

    def response(self, allow_silent: bool = False) -> tuple[Channels, Response]:
        """What was read, and its response on all of its subcarriers or on the chosen ones."""
        channels = self.read(wideband=True)
        if self.has_grid and not channels.subcarriers:
            raise InputError(f"{self.path} has no subcarrier axis; leave out --spacing")
        frequencies = self._frequencies(channels.stored)[list(channels.subcarriers or (0,))]
        order = frequencies.argsort()
        # A sounder that stores a whole FFT leaves zeros at DC and in the guard bands.
        measured = channels.cube.any(axis=(0, 1))[order]
        if measured.any() and not measured.all():
            zeros = np.sum(~measured)
            log.info("subcarriers that are zero for every user are left out: %d", zeros)
            order = order[measured]
        frequencies = frequencies[order]
        response = Response.checked(
            channels.cube[:, :, order], frequencies=frequencies, allow_silent=allow_silent
        )
        if not covers_waveform(frequencies):
            log.warning(
                "the file reaches from %.3g to %.3g sample rates and OFDM fills %.3g each way, "
                "so the rest is a guess; check --spacing",
                *(frequencies[0], frequencies[-1], OCCUPIED / 2),
            )
        return channels, response

    def response_for_design(
        self, delay_spread: float | None, seed: int
    ) -> tuple[Channels, Response]:
        channels, response = self.response()
        if delay_spread:
            return channels, self.with_echoes(response, delay_spread, seed).for_design()
        if self._skips_subcarriers(response.frequencies):
            # Bands that each saw one subcarrier would fit it, and miss its neighbours.
            log.info("the subcarriers that the file skips are filled in, by fitting paths to it")
            return channels, fit_paths(response).for_design()
        return channels, response.occupied()

    def with_echoes(self, response: Response, delay_spread: float, seed: int) -> Paths:
        """The room that the simulated channel draws round this file's one matrix."""
        if len(response.frequencies) > 1:
            raise InputError(
                f"{self.path} has its own echoes; leave out --delay-spread, "
                "or give --subcarrier one index"
            )
        return paths_around(response.values[:, :, 0], np.full(response.users, delay_spread), seed)

    def _skips_subcarriers(self, frequencies: np.ndarray) -> bool:
        if self.spacing is None or self.subcarrier is not None or len(frequencies) == 1:
            return False
        step = np.median(np.diff(frequencies))
        return bool(step > max(1.5 * self.spacing, _FINE_STEP)) and covers_waveform(frequencies)

    def _frequencies(self, stored: Subcarriers) -> np.ndarray:
        count = len(stored)
        if self.spacing is None:
            if self.positions is not None:
                raise InputError("--positions counts in steps of --spacing; give that too")
            if count == 1:
                return np.zeros(1)
            log.info("without --spacing, the subcarriers are taken to fill the waveform's width")
            positions = stored.positions(is_whole_fft=count.bit_count() == 1)
            width = np.ptp(positions) + np.median(np.diff(np.sort(positions)))
            return np.asarray(positions * (OCCUPIED / width))
        spacing = checked_spacing(self.spacing)
        if self.positions is None:
            return stored.positions(is_whole_fft=round(1 / spacing) == count) * spacing
        if len(self.positions) != count:
            raise InputError(
                f"--positions has {len(self.positions)} values and {self.path} has {count} "
                "subcarriers; give one for each"
            )
        if len(set(self.positions)) < count:
            twice = max(self.positions, key=self.positions.count)
            raise InputError(f"--positions has {twice:g} twice; give each subcarrier its own")
        return np.array(self.positions) * spacing
