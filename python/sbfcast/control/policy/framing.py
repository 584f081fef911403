# SPDX-License-Identifier: GPL-3.0-or-later
"""The layout of the frames on the LDPC ladder, and what a real receiver loses in them.

That ladder's thresholds are those of a receiver that knows the channel. wideband/layout.py has the
model for OFDM. The single carrier has one layout, in which

    1 / SINR = (1 + estimate's noise) / SNR + distortion
"""

import numpy as np

from ...design import Design
from ...wideband.layout import Conditions, Layout, choose_layout, delay_spread, is_possible, sinr_db
from .loss_model import receiver_loss_db
from .motion.forecast import Forecast

# What the single carrier's tracking of phase and timing costs in the lab channel: at any SNR, and
# as a share of the signal.
_TRACKING_DB, _DISTORTION = 0.15, 5e-4
# Phase noise comes in bursts, and a codeword is short. The worst in 10^4 meets so many times the
# mean distortion on top of it: with OFDM, and on the single carrier.
_OFDM_BURST, _BURST = 2.0, 4.0


class Framing:
    def __init__(self) -> None:
        self.layout: Layout | None = None
        """None on the single carrier."""
        self._best: Layout | None = None
        self._spread = 0.0

    @property
    def burst_distortion(self) -> float:
        """As a share of the signal. A frame's mean information does not show it."""
        return _OFDM_BURST * self.layout.leakage() if self.layout else _BURST * _DISTORTION

    def candidates(
        self, design: Design, forecast: Forecast, snr_db: float, is_short: bool
    ) -> list[Layout]:
        """For OFDM, at the worst user's SNR. Short frames differ from standard ones only in prefix.

        Otherwise they are the best layout with twice, once and half its pilots. Modes are steps,
        so more pilots may reach the next one, and fewer may still hold this one.
        """
        if not (forecast.moving.any() and self._best):
            # Rounded, the conditions of a still room repeat, and their layout is remembered.
            self._spread = round(delay_spread(forecast.means.advanced(design.advances)), 1)
        met = self._conditions(design, round(snr_db))
        best = self._best = choose_layout(met, self._best)
        if is_short:
            return [Layout(prefix=min(best.prefix, Layout().fft_size // 2))]
        near = (best._replace(pilot_period=best.pilot_period * k // 2) for k in (1, 2, 4))
        return [each for each in near if is_possible(each, met)]

    def loss_db(self, design: Design, snrs_db: np.ndarray) -> np.ndarray:
        """For users with these effective SNRs."""
        if self.layout:
            return np.asarray(snrs_db - sinr_db(self.layout, self._conditions(design, snrs_db)))
        noise = 10 ** ((receiver_loss_db(design) + _TRACKING_DB) / 10)
        return np.asarray(10 * np.log10(noise + _DISTORTION * 10 ** (snrs_db / 10)))

    def _conditions(self, design: Design, snr_db: np.ndarray | float) -> Conditions:
        return Conditions(snr_db, self._spread, bands=design.bands, rank=design.factor.shape[-1])
