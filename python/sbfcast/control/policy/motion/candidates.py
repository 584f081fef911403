# SPDX-License-Identifier: GPL-3.0-or-later
"""Designs that range from trusting a forecast to ignoring it.

The first is open loop. Then come blends (1 - b) W + b I / N under the orthogonal scheme, where W is
the best covariance for the users of whom something is known. They give an unknown user diversity.
The last is one pair of beams, which has no fading of its own and is best when all are known.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ....design import Design, band_weights, open_loop_design
from ....design.band_problem import BandProblem, principal_columns
from ....design.search import Stages, climb
from ....theory.rates import squared
from ....wideband import Response
from ....wideband.skew import undoing_skew
from ..loss_model import snr_distribution
from .forecast import Forecast

BLENDS = (0.75, 0.5, 0.25, 0.05)
_ORTHOGONAL = "sbf-alamouti-orthogonal"
# The channels differ each time and are known only roughly, so a short, soft search is enough.
_STAGES: Stages = ((5, 8), (15, 8))
# A user is searched for at the SNR under which this share of its codewords would fall.
_OUTAGE = 0.1
# This much of a cold start is mixed into each warm one, so that a silent column can grow again.
_COLD_SHARE = 0.1
# Indoors these come within 0.1 dB of a band for each subcarrier. A band's beam must also hold
# for longer than a still design's, which finer ones would not.
_BANDS = 13
# A pair's second beam of less than this size is as good as absent. No blend's column is so weak.
_SILENT_COLUMN = 0.02


@lru_cache(maxsize=8)
def open_loop(antennas: int, banded: bool, seed: int = 0) -> Design:
    """For OFDM it has one band, since subscribers learn the waveform from that."""
    flat = open_loop_design(antennas, seed)
    return replace(flat, factor=flat.factors, covariance=flat.covariance[None]) if banded else flat


def _worth_steering_to(forecast: Forecast, isotropic: Design) -> Response:
    """The means that are known, each weakened by the margin that its error calls for."""
    known = forecast.of_users(squared(forecast.means.values).any(axis=(1, 2)))
    if not len(known.means):
        return known.means
    outage_db = snr_distribution([isotropic], known).outage_db(_OUTAGE)[0]
    gains = squared(known.means.values).mean(axis=1)
    effective = np.expm1(np.log1p(gains).mean(axis=1))
    scales = np.sqrt(10 ** (outage_db / 10) / effective)
    return Response(known.means.values * scales[:, None, None], known.means.frequencies)


class Candidates:
    """Each search starts from the last one's result."""

    def __init__(self) -> None:
        self._roots = np.zeros((0, 0, 0))
        self._advances: tuple[int, ...] = ()

    def designs(
        self, forecast: Forecast, isotropic: Design, bands: int | None, limit: float | None
    ) -> list[Design]:
        """They have the seed and the waveform of the `isotropic` design, and no rates yet."""
        channels = _worth_steering_to(forecast, isotropic)
        if not len(channels):
            return [isotropic]
        bands = (bands or _BANDS) if isotropic.banded else 1
        if self._roots.shape[1] != channels.antennas:
            self._advances = ()
        self._advances = undoing_skew(channels, self._advances)
        problem = BandProblem(channels.advanced(self._advances), bands, limit or 1.0)
        roots = principal_columns(self._covariance_roots(problem))
        pair = self._climb(problem, roots[:, :, :2])

        def design(scheme: str, held: np.ndarray) -> Design:
            factors = problem.in_every_band(held)
            covariances = factors @ factors.conj().swapaxes(1, 2)
            if not isotropic.banded:
                factors, covariances = factors[0], covariances[0]
            return replace(
                isotropic,
                scheme=scheme,
                factor=factors,
                covariance=covariances,
                rank=int(np.linalg.matrix_rank(held, _SILENT_COLUMN).max()),
                antenna_limit=limit,
                advances=self._advances,
            )

        # The Hermitian root changes little from band to band, which keeps the symbols short.
        values, vectors = np.linalg.eigh(roots @ roots.conj().swapaxes(1, 2))
        blends = []
        for blend in BLENDS:
            sizes = np.sqrt((1 - blend) * values + blend / channels.antennas)
            root = (vectors * sizes[:, None, :]) @ vectors.conj().swapaxes(1, 2)
            blends.append(design(_ORTHOGONAL, root))
        return [isotropic, *blends, design("alamouti", band_weights.aligned(pair, 2))]

    def _covariance_roots(self, problem: BandProblem) -> np.ndarray:
        start = problem.at_full_power(problem.cold_start())
        if start.shape == self._roots.shape:
            start = self._roots + _COLD_SHARE * start
        self._roots = self._climb(problem, start)
        return self._roots

    @staticmethod
    def _climb(problem: BandProblem, start: np.ndarray) -> np.ndarray:
        (found,), _ = climb(problem.user_channels, 0.0, start[None], start.shape[2], _STAGES)
        return problem.at_full_power(found)
