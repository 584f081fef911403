# SPDX-License-Identifier: GPL-3.0-or-later
"""Each user's last soundings: who moves, where it will be, and how far that can be trusted.

No model is trusted for the error. Each new sounding is predicted from those that are a whole loop
older, as a design would have been, and the miss is measured. Only the part of h at right angles to
the prediction counts, so neither a sounding's phase nor the transmitter's level can pass for one.
"""

import numpy as np

from ....theory.rates import squared
from ....wideband import Response
from ....wideband.alignment import aligned
from . import predictor
from .forecast import Forecast

HISTORY = 16
# A user moves once its report goes stale by the first share of its power, and until that is under
# the second. At 1% a beam's gain varies by about 0.5 dB, which rate control's margin still covers.
MOVING, STOPPED = 0.01, 0.003
# One miss of this share after a still spell is taken for a retune, and a second for motion.
_JUMP = 0.1
# A miss shows motion only beyond this many times what the two soundings' noise explains.
_NOISE_ALLOWANCE = 3.0
# The misses are averaged over about this many independent values, and these numbers of soundings.
_SCORED_VALUES, _MEMORY = 96, (6, 32)
# A miss of this many times the usual, or a horizon that changes by this ratio, shortens that mean.
_SURPRISE, _NEW_HORIZON, _SHORT_MEMORY = 4.0, 1.4, 3
# A predicted share under this, plus two standard errors, is taken for chance.
_LEAST_KNOWN = 0.1
# Steps of learning for each sounding, and for a user that has just set off; and their size.
_STEPS, _FIRST_STEPS, _PACE = 1, 6, 0.7
_TINY = 1e-30


def _new_tracks(users: int, antennas: int, frequencies: int) -> np.ndarray:
    fields = [
        # Newest first, and each turned to lie closest to the one before it.
        ("soundings", np.complex64, (HISTORY, antennas, frequencies)),
        ("times", float, HISTORY),
        ("noise", float, HISTORY),
        ("held", int),
        ("spectrum", float, predictor.BANDS),
        ("moving", bool),
        ("settled", bool),  # its last sounding showed it still
        ("drift", float),  # the share by which a report misses, with no prediction
        ("scored", float),  # the number of soundings in the three means below
        ("miss", float),
        ("power", float),
        ("predicted_power", float),
        ("scored_horizon", float),
        ("fades", float),
    ]
    tracks = np.zeros(users, np.dtype(fields, align=True))
    tracks["fades"] = 1
    return tracks


def _power(channels: np.ndarray) -> np.ndarray:
    return np.asarray(squared(channels).mean(axis=(-2, -1), dtype=float) + _TINY)


def miss(predicted: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """The error's variance, from the N - 1 directions at right angles to the prediction p:

    the mean over frequency of (|h|^2 - |h p^H|^2 / |p|^2) / (N - 1). Both are ... x N x S.
    """
    predicted, actual = predicted.astype(complex), actual.astype(complex)
    along = squared((actual * predicted.conj()).sum(axis=-2))
    across = squared(actual).sum(axis=-2) - along / (squared(predicted).sum(axis=-2) + _TINY)
    return np.asarray(np.maximum(across.mean(axis=-1), 0) / max(actual.shape[-2] - 1, 1))


def _independent_fades(soundings: np.ndarray) -> np.ndarray:
    """(sum of p)^2 / sum of p^2, over the powers p of the channel's echoes."""
    echoes = squared(np.fft.ifft(soundings)).sum(axis=(1, 2), dtype=float) + _TINY
    return np.asarray(echoes.sum(axis=1) ** 2 / (echoes**2).sum(axis=1))


def _ages(tracks: np.ndarray) -> np.ndarray:
    return np.asarray(tracks["times"][:, :1] - tracks["times"])


def _first_as_old_as(tracks: np.ndarray, age: np.ndarray) -> np.ndarray:
    """The place of the newest earlier sounding that has this age, or else of the oldest."""
    places = np.arange(HISTORY)
    younger = (_ages(tracks) < age[:, None]) & (places < tracks["held"][:, None])
    return np.asarray(np.minimum(np.maximum(younger.sum(axis=1), 1), tracks["held"] - 1))


def _noise_shares(tracks: np.ndarray) -> np.ndarray:
    held = np.arange(HISTORY) < tracks["held"][:, None]
    return np.where(held, tracks["noise"] / tracks["power"][:, None], predictor.UNHEARD)


def _combined(weights: np.ndarray, soundings: np.ndarray) -> np.ndarray:
    """From M x P x HISTORY weights, M x P predictions."""
    flat = weights.astype(np.complex64) @ soundings.reshape(len(soundings), HISTORY, -1)
    return np.asarray(flat.reshape(*weights.shape[:2], *soundings.shape[2:]))


class Tracker:
    """Users are rows, and each one's times are on its own clock."""

    def __init__(self, antennas: int, frequencies: np.ndarray) -> None:
        self._size, self._frequencies = (antennas, len(frequencies)), frequencies
        self._tracks, self._rounds = _new_tracks(0, *self._size), 0

    @property
    def moving(self) -> np.ndarray:
        return self._tracks["moving"]

    @property
    def drift(self) -> np.ndarray:
        """The share of each user's power by which its reports have missed, beyond their noise."""
        return np.where(self._tracks["settled"] | self.moving, self._tracks["drift"], np.nan)

    def is_practised(self, rows: np.ndarray) -> bool:
        """Whether all these users move, and their errors have held for some soundings."""
        return bool((self._tracks["scored"][rows] > _SHORT_MEMORY).all())

    def spectra(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the moving users: the learned spectrum, and a sounding's noise as a share."""
        movers = self._tracks[self.moving]
        return movers["spectrum"], _noise_shares(movers)[:, 0]

    def regroup(self, old_rows: np.ndarray) -> None:
        """For each user from now on, its row so far, or -1 for one that starts afresh."""
        tracks, kept = _new_tracks(len(old_rows), *self._size), old_rows >= 0
        tracks[kept] = self._tracks[old_rows[kept]]
        self._tracks = tracks

    def record(
        self, rows: np.ndarray, times: np.ndarray, channels: np.ndarray, variances: np.ndarray
    ) -> None:
        """One new sounding, N x S, for each of these users."""
        tracks = self._tracks
        turned = aligned(channels, tracks["soundings"][rows, 0])
        for name, newest in (("soundings", turned), ("times", times), ("noise", variances)):
            tracks[name][rows, 1:] = tracks[name][rows, :-1]
            tracks[name][rows, 0] = newest
        tracks["held"][rows] = np.minimum(tracks["held"][rows] + 1, HISTORY)

    def learn(self, rows: np.ndarray, horizon: float, patience: float) -> None:
        """From the newest sounding of these users.

        A design is on the air `horizon` after its sounding. A user is still if a report would do
        for that long, and for `patience` too.
        """
        rows = rows[self._tracks["held"][rows] > 1]
        self._find_movers(rows, max(horizon, patience))
        rows = rows[self.moving[rows]]
        if rows.size:
            movers = self._tracks[rows]
            self._learn(movers, horizon)
            self._tracks[rows] = movers

    def _find_movers(self, rows: np.ndarray, age: float) -> None:
        tracks = self._tracks[rows]
        each, old = np.arange(len(rows)), _first_as_old_as(tracks, np.full(len(rows), age))
        newest, earlier = tracks["soundings"][:, 0], tracks["soundings"][each, old]
        noise = _NOISE_ALLOWANCE * (tracks["noise"][:, 0] + tracks["noise"][each, old])
        share = np.maximum(miss(earlier, newest) - noise, 0) / _power(newest)

        jumped = tracks["settled"] & (share > _JUMP)
        is_first = ~(tracks["settled"] | tracks["moving"])
        drift = np.where(is_first, share, (tracks["drift"] + share) / 2)
        moving = ~jumped & (drift > np.where(tracks["moving"], STOPPED, MOVING))
        self._tracks["held"][rows[jumped]] = 1
        self._tracks["scored"][rows[~moving]] = 0
        self._tracks["drift"][rows] = drift
        self._tracks["moving"][rows] = moving
        self._tracks["settled"][rows] = ~moving & ~jumped

    def _learn(self, movers: np.ndarray, horizon: float) -> None:
        soundings, starting = movers["soundings"], movers["scored"] == 0
        movers["spectrum"][starting] = predictor.no_spectrum(1)
        movers["power"][starting] = _power(soundings[starting, :2]).mean(axis=1)
        # A room's echoes change slowly.
        self._rounds += 1
        if len(self._frequencies) > 1 and (starting.any() or self._rounds % 4 == 0):
            movers["fades"] = _independent_fades(soundings[:, :2])
        ages = _ages(movers)
        kernel = predictor.shared_kernels(ages[:, :, None] - ages[:, None, :])
        # The score comes first, so that the sounding has had no part in its own prediction.
        self._score(movers, predictor.correlations(movers["spectrum"], kernel), horizon)

        held = np.arange(HISTORY) < movers["held"][:, None]
        parts = (soundings.reshape(len(movers), HISTORY, -1) * held[:, :, None]).view(np.float32)
        products = parts @ parts.swapaxes(1, 2) / (parts.shape[2] / 2)
        products = products / movers["power"][:, None, None]
        noise = _noise_shares(movers)
        for _ in range(_FIRST_STEPS if starting.any() else _STEPS):
            movers["spectrum"] = predictor.learned(
                movers["spectrum"], kernel, products, noise, _PACE
            )

    def _score(self, movers: np.ndarray, covariance: np.ndarray, horizon: float) -> None:
        """Predict the newest sounding from the ages on either side of the horizon."""
        each, ages = np.arange(len(movers))[:, None], _ages(movers)
        older = _first_as_old_as(movers, np.full(len(movers), horizon))
        firsts = np.stack([np.maximum(older - 1, 1), older], axis=1)
        near, far = ages[each, firsts].T
        far_share = np.minimum(np.maximum(horizon - near, 0) / np.maximum(far - near, 1), 1)
        shares = np.stack([1 - far_share, far_share], axis=1)

        usable = np.arange(HISTORY) >= firsts[:, :, None]
        noise = np.where(usable, _noise_shares(movers)[:, None], predictor.UNHEARD)
        weights = predictor.taps(covariance[:, None], noise, covariance[:, None, 0] * usable)
        predicted = _combined(weights * usable, movers["soundings"])
        newest = movers["soundings"][:, :1]
        missed = (shares * miss(predicted, newest)).sum(axis=1)
        scored_horizon = np.maximum(np.minimum(horizon, far), 1)

        change = np.abs(np.log(scored_horizon / np.maximum(movers["scored_horizon"], 1)))
        is_new = (missed > _SURPRISE * movers["miss"]) | (change > np.log(_NEW_HORIZON))
        memory = np.minimum(
            np.maximum(_SCORED_VALUES / self._values(movers), _MEMORY[0]), _MEMORY[1]
        )
        movers["scored"] = np.minimum(movers["scored"] + 1, np.where(is_new, _SHORT_MEMORY, memory))
        for name, value in (
            ("miss", missed),
            ("power", _power(newest[:, 0])),
            ("predicted_power", (shares * _power(predicted)).sum(axis=1)),
            ("scored_horizon", scored_horizon),
        ):
            # Not as a difference, which would cancel to zero after a far larger value.
            share = 1 / movers["scored"]
            movers[name] = (1 - share) * movers[name] + share * value

    def _values(self, tracks: np.ndarray) -> np.ndarray:
        """The independent values in one miss."""
        return np.asarray(max(self._size[0] - 1, 1) * tracks["fades"])

    def forecast(self, channels: np.ndarray, variances: np.ndarray, ahead: np.ndarray) -> Forecast:
        """So far `ahead` of each user's newest sounding. A still user keeps its `channels`."""
        means, powers, moving = channels.copy(), _power(channels), self.moving.copy()
        errors = variances + np.nan_to_num(self.drift) * powers
        if moving.any():
            movers = self._tracks[moving]
            means[moving], errors[moving] = self._predict(movers, ahead[moving])
            powers[moving] = movers["power"]
        fades = self._tracks["fades"].copy()
        return Forecast(Response(means, self._frequencies), errors, powers, fades, moving)

    def _predict(self, movers: np.ndarray, ahead: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ages = _ages(movers)
        lags = np.concatenate([-ahead[:, None], ages], axis=1)[:, :, None] - ages[:, None, :]
        correlations = predictor.correlations(movers["spectrum"], predictor.shared_kernels(lags))
        weights = predictor.taps(correlations[:, 1:], _noise_shares(movers), correlations[:, 0])
        held = np.arange(HISTORY) < movers["held"][:, None]
        predicted = _combined((weights * held)[:, None], movers["soundings"])[:, 0]

        # Beyond the horizon that was scored, the error of a smooth channel grows as time squared.
        beyond = np.maximum(ahead / movers["scored_horizon"], 1) ** 2
        known = 1 - beyond * movers["miss"] / movers["power"]
        chance = 1 / np.sqrt((self._size[0] + 1) * self._values(movers) * movers["scored"])
        known *= known > _LEAST_KNOWN + 2 * chance
        # The prediction is given the power that it has been seen to explain, but never much more.
        scale = np.sqrt(np.minimum(known * movers["power"] / movers["predicted_power"], 1.25))
        return predicted * scale[:, None, None], (1 - known) * movers["power"]
