# SPDX-License-Identifier: GPL-3.0-or-later
"""How often to sound while users move.

Sounding every T symbols costs the share o(T) of the air time, and leaves the stalest user the
error e(T), which its learned spectrum gives. If perfect knowledge would raise the goodput by the
share G, the choice maximises

    (1 - o(T)) (1 + G max(0, 1 - sqrt(e(T) / USELESS)))

since the margin that an error calls for grows as its root.
"""

from typing import NamedTuple

import numpy as np

from ....wideband import OFDM, SINGLE_CARRIER
from . import predictor


class AirTimes(NamedTuple):
    """In symbols: a full frame, a sounding of up to 8 antennas, and the default interval."""

    frame: int
    sounding: int
    usual_interval: int


# The usual interval ends in the sixth frame, which costs 3% of the air time, or 2% with OFDM.
AIR_TIMES = {
    SINGLE_CARRIER: AirTimes(19_280, 3_328, 100_000),
    OFDM: AirTimes(74_480, 7_280, 400_000),
}
# The Doppler of a walk, 1.4 m/s, at 2.4 GHz.
WALK_HERTZ = 11.0
# Frames between two soundings. The last stands for the transmitter's own interval.
FRAMES = np.array([1, 2, 3, 4, 6])
# A forecast with this share of error gains nothing over open loop (bench/loop/motion_model.py).
USELESS = 0.6
# Another pace must promise this much more.
_GAIN = 1.01
# Soundings too far apart cannot show that closer ones would help. So while a user is not
# predicted, the fastest pace is tried for so many rounds, with so many between two trials.
_TRIAL_ROUNDS, _ROUNDS_BETWEEN_TRIALS = 12, 200
_TAPS = 6


def _errors(spectra: np.ndarray, noise: np.ndarray, gaps: np.ndarray, delay: float) -> np.ndarray:
    """The Wiener predictor's error in mid-life of a design, as users x gaps between soundings."""
    ages = np.outer(gaps, np.arange(_TAPS))
    lags = np.stack([ages, ages + (delay + gaps / 2)[:, None]])
    among, ahead = predictor.correlations(spectra, predictor.kernels(lags)[None]).swapaxes(0, 1)
    covariance = among[:, :, np.abs(np.arange(_TAPS)[:, None] - np.arange(_TAPS))]
    weights = predictor.taps(covariance, noise[:, None, None] * np.ones(_TAPS), ahead)
    return np.asarray(np.maximum(1 - (weights * ahead).sum(axis=2) / among[:, :, 0], 1e-6))


class Pacing:
    def __init__(self, waveform: str) -> None:
        self._times = AIR_TIMES[waveform]
        self._gaps = FRAMES * self._times.frame + self._times.sounding
        self._place = len(FRAMES) - 1
        self._since_trial = _ROUNDS_BETWEEN_TRIALS

    @property
    def interval(self) -> int | None:
        """For the transmitter, or None for its own. A frame may be a little short of full."""
        frames = FRAMES[self._place]
        return None if frames == FRAMES[-1] else int((frames - 0.25) * self._times.frame)

    def review(
        self,
        spectra: np.ndarray,
        noise: np.ndarray,
        staleness: np.ndarray,
        gap: float,
        delay: float,
        worth: float,
        rounds: int,
    ) -> None:
        """After so many `rounds`. The arrays are the moving users' at this `gap`; `worth` is G."""
        self._since_trial += rounds
        if self._since_trial < _TRIAL_ROUNDS:
            return
        airs = 1 - self._times.sounding / self._gaps
        # The model gives the trend, and the measured staleness the level.
        errors = _errors(spectra, noise, np.append(self._gaps, gap), delay)
        errors = errors[:, :-1] / errors[:, -1:] * staleness[:, None]
        gains = worth * np.maximum(1 - np.sqrt(errors.max(axis=0) / USELESS), 0)
        goodputs = airs * (1 + gains)
        goodputs[self._place] *= _GAIN
        self._place = int(goodputs.argmax())

        may_pay = airs[0] * (1 + worth / 2) > airs[-1] and gap > max(delay, 1.5 * self._gaps[0])
        is_blind = staleness.max() > USELESS
        if may_pay and is_blind and self._since_trial > _ROUNDS_BETWEEN_TRIALS:
            self._place, self._since_trial = 0, 0
