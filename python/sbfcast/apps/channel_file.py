# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel file with the options that say how to read it, as a matrix or over frequency."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..files.channel_file import Channels, read_channels
from ..wideband import OCCUPIED, Response
from ..wideband.paths import Paths, covers_waveform, paths_around
from ..wideband.response import checked_spacing, even_grid

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ChannelFile:
    """Each field but `path` is named as its flag."""

    path: str
    variable: str | None = None
    subcarrier: str | None = None
    transpose: bool = False
    conjugate: bool = False
    noise_db: float = 0.0
    spacing: float | None = None
    positions: Sequence[float] | None = None

    @property
    def has_grid(self) -> bool:
        return self.spacing is not None or self.positions is not None

    def read(self, wideband: bool = False) -> Channels:
        return read_channels(
            self.path,
            self.variable,
            self.subcarrier,
            transpose=self.transpose,
            conjugate=self.conjugate,
            noise_db=self.noise_db,
            wideband=wideband,
        )

    def response(self, allow_silent: bool = False) -> tuple[Channels, Response]:
        """What was read, and its response on all of its subcarriers or on the chosen ones."""
        channels = self.read(wideband=True)
        if self.has_grid and not channels.subcarriers:
            raise InputError(f"{self.path} has no subcarrier axis; leave out --spacing")
        chosen = np.array(channels.subcarriers or (0,))
        order = chosen.argsort()
        # A sounder that stores a whole FFT leaves zeros at DC and in the guard bands.
        measured = channels.cube.any(axis=(0, 1))[order]
        if measured.any() and not measured.all():
            zeros = np.sum(~measured)
            log.info("subcarriers that are zero for every user are left out: %d", zeros)
            order = order[measured]
        frequencies = self._frequencies(channels.stored)[chosen[order]]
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
        if not delay_spread:
            return channels, response.occupied()
        return channels, self.with_echoes(response, delay_spread, seed).for_design()

    def with_echoes(self, response: Response, delay_spread: float, seed: int) -> Paths:
        """The room that the simulated channel draws round this file's one matrix."""
        if len(response.frequencies) > 1:
            raise InputError(
                f"{self.path} has its own echoes; leave out --delay-spread, "
                "or give --subcarrier one index"
            )
        return paths_around(response.values[:, :, 0], np.full(response.users, delay_spread), seed)

    def _frequencies(self, count: int) -> np.ndarray:
        if self.positions is None:
            if self.spacing is None and count > 1:
                log.info(
                    "without --spacing, the subcarriers are taken to fill the waveform's width"
                )
            return even_grid(count, self.spacing)
        if self.spacing is None:
            raise InputError("--positions counts in steps of --spacing; give that too")
        if len(self.positions) != count:
            raise InputError(
                f"--positions has {len(self.positions)} values and {self.path} has {count} "
                "subcarriers; give one for each"
            )
        return np.array(self.positions) * checked_spacing(self.spacing)
