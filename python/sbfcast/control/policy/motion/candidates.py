# SPDX-License-Identifier: GPL-3.0-or-later
"""Designs that range from trusting a forecast to ignoring it.

The first is open loop. Then come blends (1 - b) W + b I / N under the orthogonal scheme, where W is
the best covariance for the users of whom something is known. They give an unknown user diversity.
The last is one pair of beams, which has no fading of its own and is best when all are known.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from ....design import Design, band_weights, open_loop_design
from ....design.band_problem import BandProblem
from ....design.search import Stages, climb
from ....theory.rates import squared
from ....wideband import Response
from ....wideband.skew import undoing_skew
from .forecast import Forecast

BLENDS = (0.75, 0.5, 0.25, 0.05)
# Stands for the pair of beams, among the blends.
PAIR = 0.0
_ORTHOGONAL = "sbf-alamouti-orthogonal"
# The channels differ each time and are known only roughly, so a short, soft search is enough.
_STAGES: Stages = ((5, 8), (15, 8))
# A user is searched for at the SNR under which this share of its codewords would fall.
_OUTAGE = 0.1
# This much of a cold start is mixed into each warm one, so that a silent column can grow again.
_COLD_SHARE = 0.1
# That start and the antennas' skew change slowly, so they are found once in so many rounds.
_ROUNDS_A_START = 8
# Indoors these come within 0.1 dB of a band for each subcarrier. A band's beam must also hold
# for longer than a still design's, which finer ones would not.
_BANDS = 13
# One band is enough if a single beam gathers this share of each user's power over all frequencies.
_FLAT = 0.98
# A pair's second beam of less than this size is as good as absent.
_SILENT_COLUMN = 0.02


@lru_cache(maxsize=8)
def open_loop(antennas: int, banded: bool, seed: int = 0) -> Design:
    """For OFDM it has one band, since subscribers learn the waveform from that."""
    flat = open_loop_design(antennas, seed)
    return replace(flat, factor=flat.factors, covariance=flat.covariance[None]) if banded else flat


def _worth_steering_to(forecast: Forecast) -> Response:
    """The means that are known, each weakened by the margin that its error calls for.

    That is the outage of its gain in open loop, by the formulas of loss_model.py with W = I / N.
    """
    antennas, all_known = forecast.means.antennas, squared(forecast.means.values).mean(axis=(1, 2))
    users = all_known > 0
    known, error = all_known[users], forecast.errors[users]
    mean, variance = known + error, (2 * known + error) * error / antennas / forecast.fades[users]
    shape = mean**2 / (variance + 1e-6 * mean**2)
    scales = np.sqrt(mean * gammaincinv(shape, _OUTAGE) / shape / known)
    return Response(
        forecast.means.values[users] * scales[:, None, None], forecast.means.frequencies
    )


def _bands_for(channels: Response) -> int:
    powers = np.linalg.eigvalsh(channels.values @ channels.values.conj().swapaxes(1, 2))
    return 1 if (powers[:, -1] >= _FLAT * powers.sum(axis=1)).all() else _BANDS


def _unchecked(design: Design, **changes: Any) -> Design:
    """Checking a design takes longer than ranking it, so that waits until it has been chosen."""
    changed = object.__new__(Design)
    vars(changed).update(vars(design), **changes)
    vars(changed).pop("id", None)
    return changed


class Candidates:
    """Each search starts from the last one's result."""

    def __init__(self) -> None:
        self._roots = self._cold = np.zeros((0, 0, 0))
        self._advances: tuple[int, ...] = ()
        self._size: tuple[int, ...] = ()
        self._rounds, self._bands = 0, _BANDS

    def designs(
        self,
        forecast: Forecast,
        isotropic: Design,
        bands: int | None,
        limit: float | None,
        blends: Sequence[float] = (*BLENDS, PAIR),
    ) -> list[Design]:
        """They have the seed and the waveform of the `isotropic` design, and no rates yet."""
        channels = _worth_steering_to(forecast)
        if not len(channels):
            return [isotropic]
        size, old_size = channels.values.shape, self._size
        is_fresh = size != old_size or self._rounds % _ROUNDS_A_START == 0
        self._size, self._rounds = size, self._rounds + 1
        if is_fresh:
            before = self._advances if size[1:2] == old_size[1:2] else ()
            self._advances = undoing_skew(channels, before)
            self._bands = _bands_for(channels.advanced(self._advances))
        bands = (bands or self._bands) if isotropic.banded else 1
        problem = BandProblem(channels.advanced(self._advances), bands, limit or 1.0)
        if is_fresh or len(self._cold) != len(problem.held):
            self._cold = problem.at_full_power(problem.cold_start())
        is_warm = self._cold.shape == self._roots.shape
        start = self._roots + _COLD_SHARE * self._cold if is_warm else self._cold
        self._roots = self._climb(problem, start)
        values, vectors = np.linalg.eigh(self._roots @ self._roots.conj().swapaxes(1, 2))
        values = np.maximum(values, 0)

        def design(blend: float) -> Design:
            if blend == PAIR:
                strongest = (vectors * np.sqrt(values)[:, None, :])[:, :, :-3:-1]
                pair = self._climb(problem, strongest)
                scheme, held = "alamouti", band_weights.aligned(pair, 2)
                rank = int(np.linalg.matrix_rank(held, _SILENT_COLUMN).max())
            else:
                # The Hermitian root changes little from band to band, which keeps symbols short.
                sizes = np.sqrt((1 - blend) * values + blend / channels.antennas)
                held = (vectors * sizes[:, None, :]) @ vectors.conj().swapaxes(1, 2)
                scheme, rank = _ORTHOGONAL, channels.antennas
            factors = problem.in_every_band(held)
            covariances = factors @ factors.conj().swapaxes(1, 2)
            if not isotropic.banded:
                factors, covariances = factors[0], covariances[0]
            matrices = {"factor": factors, "covariance": covariances, "advances": self._advances}
            return _unchecked(isotropic, scheme=scheme, rank=rank, antenna_limit=limit, **matrices)

        return [isotropic, *map(design, blends)]

    @staticmethod
    def _climb(problem: BandProblem, start: np.ndarray) -> np.ndarray:
        (found,), _ = climb(problem.user_channels, 0.0, start[None], start.shape[2], _STAGES)
        return problem.at_full_power(found)
