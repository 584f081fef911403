# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's link: the product's kernels, with a receiver that is given the channel and timing.

With OFDM the subcarriers are flat channels side by side, and each codeword is spread over them.
"""

import math

import numpy as np

from ..design import Design
from ..native import native
from ..schemes import MAX_SEED
from ..waveforms import WAVEFORMS
from ..wideband import Response, band_of
from .codewords import Codewords
from .sweep import Sweep, Task


def _dealt(symbols: int, subcarriers: int) -> list[np.ndarray]:
    """The symbols that each subcarrier carries. An Alamouti pair stays on one.

    Pairs go round the subcarriers in steps of about the golden ratio of the band, so that even a
    short run of them covers it evenly.
    """
    step = round(subcarriers * (3 - math.sqrt(5)) / 2)
    while math.gcd(step, subcarriers) > 1:
        step += 1
    places = np.arange(symbols) // 2 * step % subcarriers
    return [np.flatnonzero(places == place) for place in range(subcarriers)]


class IdealLink:
    """One task's frames, which it sends under any design to any user."""

    def __init__(self, sweep: Sweep, task: Task) -> None:
        self._sweep, self._task = sweep, task
        self._words = Codewords(sweep, task)
        self._symbols = native.map_bits(self._words.coded.ravel(), sweep.modulation)
        # P is over the noise in the whole sample band, of which OFDM's subcarriers see a part.
        self._noise_share = WAVEFORMS[sweep.waveform].occupied

    def bit_errors(
        self, design: Design, user: Response, stream: int, powers_db: list[float]
    ) -> np.ndarray:
        """Errors by power and frame for the one user of `user`, with noise `stream`."""
        sweep, count = self._sweep, len(self._symbols)
        normals = sweep.random(self._task, 1 + stream).standard_normal(2 * count, np.float32)
        noise = normals.view(np.complex64) * np.float32(0.5**0.5)
        user = user.advanced(design.advances)
        factors = design.factors[band_of(user.frequencies, design.bands)]
        subcarriers = []
        for place, own in enumerate(_dealt(count, len(factors))):
            row, factor = user.values[0, :, place], factors[place]
            frame = (self._task.index * len(factors) + place) & MAX_SEED
            law = design.scheme, design.seed, factor.astype(np.complex64), frame
            sent = native.precode(*law, self._symbols[own])
            # einsum stays out of BLAS, whose sums may change with its number of threads.
            signal = np.einsum("n,nt->t", row.astype(np.complex64), sent)
            subcarriers.append((own, law, (row @ factor).astype(np.complex64), signal, noise[own]))

        errors = np.empty((len(powers_db), self._task.frames), np.int64)
        z, snr = np.empty(count, np.complex64), np.empty(count, np.float32)
        for at, power_db in enumerate(powers_db):
            amplitude = np.float32(10 ** (power_db / 20) / math.sqrt(self._noise_share))
            for own, law, g, signal, added in subcarriers:
                z[own], snr[own] = native.combine(*law, amplitude * g, amplitude * signal + added)
            errors[at] = self._words.bit_errors(native.demap(z, snr, sweep.modulation))
        return errors
