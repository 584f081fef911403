# SPDX-License-Identifier: GPL-3.0-or-later
"""How often to sound: less in a still room, and more while users move.

Sounding every T symbols costs the share o(T) of the air time, and leaves the stalest user the
error e(T), which its learned spectrum gives. If perfect knowledge would raise the goodput by the
share G, the choice maximises

    (1 - o(T)) (1 + G max(0, 1 - sqrt(e(T) / USELESS)))

since the margin that an error calls for grows as its root.

A new design waits for the frame on the air to end. So while knowledge is worth having, frames are
shortened until that wait is a small part of the loop's delay.
"""

import numpy as np

from ...schemes import OPEN_LOOP
from ...waveforms import WAVEFORMS
from ..settings import Settings
from ..state.group import Group, Motion
from .loss_model import SnrDistribution, snr_distribution
from .motion import predictor
from .motion.candidates import open_loop
from .motion.forecast import Forecast
from .rate_control import RateControl

# After so many rounds in which no report went stale by this share, half the soundings will do.
# Twice the wait then makes it four times as stale, which is still far from counting as motion.
STILL_ROUNDS, STILL_DRIFT = 32, 0.001
# The Doppler of a walk, 1.4 m/s, at 2.4 GHz.
WALK_HERTZ = 11.0
# Frames between two soundings. The last stands for the transmitter's own interval.
FRAMES = np.array([1, 2, 3, 4, 6])
# A forecast with this share of error gains nothing over open loop (bench/loop/motion_model.py).
USELESS = 0.6
# Another pace must promise this much more.
_GAIN = 1.01
# Soundings too far apart cannot show that closer ones would help. So while a user is not
# predicted, the fastest pace and the shortest frames are tried for so many rounds. The rounds from
# one trial to the next double, within these bounds.
_TRIAL_ROUNDS, _ROUNDS_BETWEEN_TRIALS = 32, (48, 256)
# A slower pace soon spoils the learned spectrum, so one poor review must not bring it on. Each
# expects at least this share of the last one's gain.
_GAIN_KEPT = 0.9
# A trial ends after so many rounds if every moving user is still this stale.
_LEAST_TRIAL_ROUNDS, _HOPELESS = 12, 0.9
_TAPS = 6
_ROUNDS_A_REVIEW, _ROUNDS_A_WORTH = 4, 32
# What a design from perfect knowledge gives its worst user, over the weakest mean in open loop.
# M users can also have a beam each, with 1 / M of the power and the gain N.
_LEAD_DB = 2.0
# Frames are the longest of these shares of a full one that last at most `_OF_DELAY` of the loop's
# delay. Each is a whole number of OFDM's pilot periods. The shortest is 9 to 16% preamble.
SHARES, _OF_DELAY = (1, 3 / 4, 1 / 2, 3 / 8), 0.4
# Frames stay full unless knowledge of the channels adds this share to the goodput.
_LEAST_GAIN = 0.1


def _errors(spectra: np.ndarray, noise: np.ndarray, gaps: np.ndarray, delay: float) -> np.ndarray:
    """The Wiener predictor's error in mid-life of a design, as users x gaps between soundings."""
    ages = np.outer(gaps, np.arange(_TAPS))
    lags = np.stack([ages, ages + (delay + gaps / 2)[:, None]])
    among, ahead = predictor.correlations(spectra, predictor.kernels(lags)[None]).swapaxes(0, 1)
    covariance = among[:, :, np.abs(np.arange(_TAPS)[:, None] - np.arange(_TAPS))]
    weights = predictor.taps(covariance, noise[:, None, None] * np.ones(_TAPS), ahead)
    return np.asarray(np.maximum(1 - (weights * ahead).sum(axis=2) / among[:, :, 0], 1e-6))


def _worth_of_knowledge(forecast: Forecast, control: RateControl, settings: Settings) -> float:
    """G, which is at most 1. Even open loop gains, if rate control may follow the fades."""
    isotropic = open_loop(forecast.means.antennas, banded=False)
    blind = snr_distribution([isotropic], forecast.unpredicted())
    lead_db = max(_LEAD_DB, 10 * np.log10(forecast.means.antennas / len(forecast.means)))
    lead_db *= settings.scheme != OPEN_LOOP
    known = blind._replace(mean_db=blind.mean_db + lead_db, spread=0 * blind.spread)
    both = SnrDistribution(*map(np.concatenate, zip(blind, known, strict=True)))
    without, perfect = (
        each.mode.bits * (1 - each.losses.max()) for each in control.choose([isotropic] * 2, both)
    )
    if settings.scheme == OPEN_LOOP and not settings.rate_control:
        return 0.0
    return float(min(perfect / (without + 1e-9) - 1, 1.0))


class Pacing:
    def __init__(self) -> None:
        self.interval: int | None = None
        """The most symbols between two soundings, if the transmitter's own are too many."""
        self.frame_share: float | None = None
        """Of a full frame, if that would hold a design back."""
        self._still_rounds, self._worth = 0, 0.0
        self._forget_motion()

    @property
    def is_still(self) -> bool:
        """Whether no user has moved for a long time."""
        return self._still_rounds >= STILL_ROUNDS

    def count_still_rounds(self, group: Group) -> None:
        # Once the room is still, a user must drift four times as far to end that. NaN ends it too.
        limit = STILL_DRIFT * (4 if self.is_still else 1)
        is_still = group.drift is not None and not group.motion and (group.drift < limit).all()
        self._still_rounds = self._still_rounds + 1 if is_still else 0
        if not group.motion:
            self._forget_motion()

    def _forget_motion(self) -> None:
        self.interval, self.frame_share, self._moving_rounds = None, None, 0
        self._place, self._trial_gap = len(FRAMES) - 1, _ROUNDS_BETWEEN_TRIALS[0] // 2
        self._since_trial, self._gains = _ROUNDS_BETWEEN_TRIALS[0], np.zeros(len(FRAMES))

    def review(
        self, motion: Motion, served: Forecast, control: RateControl, settings: Settings
    ) -> None:
        """Call it in each round while users move."""
        if self._moving_rounds % _ROUNDS_A_REVIEW == 0:
            # It follows the users' mean powers, which are soon known and then change slowly.
            if self._moving_rounds < _ROUNDS_A_WORTH or self._moving_rounds % _ROUNDS_A_WORTH == 0:
                self._worth = _worth_of_knowledge(served, control, settings)
            self.choose(motion, self._worth, settings.waveform)
        if settings.scheme == OPEN_LOOP:
            self.frame_share = None
        self._moving_rounds += 1

    def choose(self, motion: Motion, worth: float, waveform: str) -> None:
        """`worth` is G."""
        self._since_trial += _ROUNDS_A_REVIEW
        forecast, spectra, noise, gap, delay = motion
        staleness, times = forecast.staleness[forecast.moving], WAVEFORMS[waveform]
        is_hopeless = self._since_trial >= _LEAST_TRIAL_ROUNDS and staleness.min() > _HOPELESS
        if self._since_trial < _TRIAL_ROUNDS and not is_hopeless:
            return
        gaps = FRAMES * times.frame_symbols + times.sounding_symbols
        airs = 1 - times.sounding_symbols / gaps
        # The model gives the trend, and the measured staleness the level.
        errors = _errors(spectra, noise, np.append(gaps, gap), delay)
        errors = errors[:, :-1] / errors[:, -1:] * staleness[:, None]
        gains = worth * np.maximum(1 - np.sqrt(errors.max(axis=0) / USELESS), 0)
        gains = self._gains = np.maximum(gains, _GAIN_KEPT * self._gains)
        goodputs = airs * (1 + gains)
        goodputs[self._place] *= _GAIN
        self._place = int(goodputs.argmax())

        may_pay = airs[0] * (1 + worth / 2) > airs[-1] and gap > max(delay, 1.5 * gaps[0])
        is_blind = staleness.max() > USELESS and self._place > 0
        longest = _OF_DELAY * (delay + times.sounding_symbols / 2) / times.frame_symbols
        share = next((each for each in SHARES if each <= longest), SHARES[-1])
        self.frame_share = share if share < 1 and gains[self._place] >= _LEAST_GAIN else None
        if may_pay and is_blind and self._since_trial > self._trial_gap:
            self._place, self._since_trial, self.frame_share = 0, 0, SHARES[-1]
            self._trial_gap = min(2 * self._trial_gap, _ROUNDS_BETWEEN_TRIALS[1])
        # A frame may be a little short of full.
        frames = FRAMES[self._place] - 0.25 * (self.frame_share or 1)
        self.interval = int(frames * times.frame_symbols) if frames < FRAMES[-2] else None
