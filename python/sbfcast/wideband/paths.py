# SPDX-License-Identifier: GPL-3.0-or-later
"""A room as paths: H(f) = sum over l of G_l exp(-j 2 pi f tau_l), with a matrix G_l for each.

Paths are fitted to a measured response or drawn, and then turned into filters for the simulator.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .response import OCCUPIED, Response, even_grid

MAX_TAPS = 512
MAX_DELAY_SPREAD = 32.0
OFFICE_DELAY_SPREAD = 1.6  # in samples: 80 ns at 20 MS/s
# An exponential profile is cut where this share of its power is left, which shortens its RMS
# spread by 0.4%.
LAST_PATH = 1e-4
# A filter follows its paths out to this frequency, just past the OFDM waveform's edge.
FILTER_EDGE = 0.42
# It ends where further taps would each bring less than this share of the power, -47 dB. That drops
# the floor of noise which a measurement spreads over all delays.
TAP_WORTH = 2e-5
# The error beyond the edge counts this much. It keeps the filter's gain there from growing.
BEYOND_EDGE = 4e-4
# Taps before the first path and after the last. A windowed sinc this long is good to -60 dB.
SINC_TAIL = 12
# What paths may leave unexplained, as a share of the power: the noise of a measurement.
NOISE_RANGE = (1e-7, 1e-3)
FIT_ROUNDS = 25
# A response that is longer than this is fitted by every second subcarrier or fewer.
MOST_FITTED = 256
# A candidate path this far under the noise leaves the fit, which speeds up the later rounds.
PRUNED = 1e-4


def _steering(frequencies: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """exp(-j 2 pi f tau), frequencies x delays."""
    return np.exp(-2j * np.pi * np.outer(frequencies, delays))


def _at_unit_power(values: np.ndarray) -> np.ndarray:
    """One row for each user and antenna, with every user that is heard at a mean power of 1."""
    peaks = np.abs(values).max(axis=(1, 2))
    heard = values[peaks > 0] / peaks[peaks > 0, None, None]
    heard /= np.sqrt(np.mean(np.abs(heard) ** 2, axis=(1, 2), keepdims=True))
    return heard.reshape(-1, values.shape[2])


def _short_root(matrix: np.ndarray) -> np.ndarray:
    """R with R R^H = matrix matrix^H, and no more columns than rows."""
    return np.conj(np.linalg.qr(matrix.conj().T, mode="r")).T


def _too_long(samples: float) -> InputError:
    return InputError(
        f"the room's echoes last {samples:.0f} samples and the limit is {MAX_TAPS}; "
        "check the spacing, which is a share of the sample rate"
    )


@dataclass(frozen=True)
class Paths:
    """`gains` is users x antennas x paths."""

    gains: np.ndarray
    delays: np.ndarray

    def response(self, frequencies: np.ndarray) -> Response:
        return Response(self.gains @ _steering(frequencies, self.delays).T, frequencies)

    def for_design(self) -> Response:
        """The response on the 208 subcarriers, or on fewer where it changes slowly."""
        count = next((count for count in (52, 104) if np.ptp(self.delays) <= count / 2), 208)
        return self.response(even_grid(count))

    def filters(self, most: int | None = None) -> "Paths":
        """The fewest paths, a whole sample apart, that give the same response within the band."""
        whole = np.array_equal(self.delays, round(self.delays[0]) + np.arange(len(self.delays)))
        if whole and len(self.delays) <= (most or MAX_TAPS):
            return self
        if np.ptp(self.delays) > 2 * MAX_TAPS:
            raise _too_long(np.ptp(self.delays))
        first = math.floor(self.delays[0]) - SINC_TAIL
        last = math.ceil(self.delays[-1]) + SINC_TAIL
        frequencies = even_grid(2 * (last - first), 0.5 / (last - first))
        weights = np.sqrt(np.where(np.abs(frequencies) <= FILTER_EDGE, 1, BEYOND_EDGE))
        wanted = self.response(frequencies).values * weights
        rows = _at_unit_power(wanted).T
        # Only rows rows^H matters to the error, and its triangular root may be much smaller.
        rows = _short_root(rows) / np.linalg.norm(rows)

        def basis(delays: np.ndarray) -> np.ndarray:
            return weights[:, None] * _steering(frequencies, delays)

        def worthwhile(delays: np.ndarray) -> np.ndarray:
            """The head of the list whose least-squares fit explains the most, for its length."""
            explained = np.sum(np.abs(np.linalg.qr(basis(delays))[0].conj().T @ rows) ** 2, axis=1)
            return delays[: 1 + np.cumsum(explained - TAP_WORTH).argmax()]

        delays = worthwhile(np.arange(first, last + 1))
        delays = worthwhile(delays[::-1])[::-1]
        if most is not None and len(delays) > most:
            powers = np.sum(np.abs(np.linalg.pinv(basis(delays)) @ rows) ** 2, axis=1)
            delays = delays[np.convolve(powers, np.ones(most), "valid").argmax() :][:most]
        if len(delays) > MAX_TAPS:
            raise _too_long(len(delays))
        return Paths(wanted @ np.linalg.pinv(basis(delays)).T, delays)


def _candidate_delays(rows: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Half the response's resolution apart, over the span in which delays can be told apart."""
    span = 1 / np.median(np.diff(frequencies))
    count = 2 * min(round(np.ptp(frequencies) * span) + 1, 2 * len(frequencies))
    delays = (np.arange(count) / count - 0.5) * span
    strongest = np.sum(np.abs(rows @ _steering(frequencies, delays).conj()) ** 2, axis=0).argmax()
    # A room's echoes trail its strongest path.
    return delays + delays[strongest] + span / 4


def fit_paths(response: Response) -> Paths:
    """The paths behind a measured response, by sparse Bayesian learning.

    All users and antennas share one power for each candidate delay, p, and one noise power. A row
    h of the response then has the covariance C = A diag(p) A^H + noise I, where A is the steering
    matrix. With S the rows' sample covariance, the likelihood is largest where each factor
    (a^H C^-1 S C^-1 a) / (a^H C^-1 a) is 1, and multiplying p by it leads there. The gains are
    their mean given the data: diag(p) A^H C^-1 h.
    """
    step = -(-len(response.frequencies) // MOST_FITTED)
    values, frequencies = response.values[:, :, ::step], response.frequencies[::step]
    if len(frequencies) == 1 or not values.any():
        return Paths(values[:, :, :1], np.zeros(1))
    rows = _at_unit_power(values)
    delays = _candidate_delays(rows, frequencies)
    steering, identity = _steering(frequencies, delays), np.eye(len(frequencies))
    # S = root root^H.
    root = _short_root(rows.T) / math.sqrt(len(rows))
    powers, noise = np.full(len(delays), 1 / len(delays)), NOISE_RANGE[1]
    for _ in range(FIT_ROUNDS):
        kept = powers > PRUNED * noise
        delays, powers, steering = delays[kept], powers[kept], steering[:, kept]
        inverse = np.linalg.inv((steering * powers) @ steering.conj().T + noise * identity)
        matched = steering.conj().T @ inverse
        estimator = powers[:, None] * matched
        seen = np.sum(np.abs(matched @ root) ** 2, axis=1)
        powers = powers * seen / np.sum(matched * steering.T, axis=1).real
        noise *= np.sum(np.abs(inverse @ root) ** 2) / inverse.trace().real
        noise = float(np.clip(noise, *NOISE_RANGE))
    return Paths(values @ estimator.T, delays)


def covers_waveform(frequencies: np.ndarray) -> bool:
    """Whether a response reaches to within a subcarrier or two of both of the waveform's edges."""
    if len(frequencies) == 1:
        return True
    reach = OCCUPIED / 2 - 2 * np.median(np.diff(frequencies))
    return bool(frequencies[0] <= -reach and frequencies[-1] >= reach)


def exponential_profile(delay_spread: float) -> np.ndarray:
    """Powers q^l at whole samples l, summing to 1. Their RMS delay spread is sqrt(q) / (1 - q)."""
    ratio = (2 * delay_spread / (1 + math.hypot(1, 2 * delay_spread))) ** 2
    if ratio == 0:
        return np.ones(1)
    powers = ratio ** np.arange(max(2, math.ceil(math.log(LAST_PATH) / math.log(ratio))))
    return powers / powers.sum()


def _drawn(generator: np.random.Generator, antennas: int, profile: np.ndarray) -> np.ndarray:
    normal = generator.standard_normal((len(profile), 2 * antennas)).view(complex)
    return normal.T * np.sqrt(profile / 2)


def rayleigh_paths(users: int, antennas: int, delay_spread: float, seed: list[int]) -> Paths:
    """Independent Gaussian paths, which make every entry of H(f) CN(0, 1)."""
    generator, profile = np.random.default_rng(seed), exponential_profile(delay_spread)
    gains = np.array([_drawn(generator, antennas, profile) for _ in range(users)])
    return Paths(gains, np.arange(len(profile)))


def paths_around(matrix: np.ndarray, delay_spreads: np.ndarray, seed: int) -> Paths:
    """Gaussian paths with the mean power of each user's row, given that H(0) is `matrix`."""
    profiles = [exponential_profile(spread) for spread in delay_spreads]
    gains = np.zeros((*matrix.shape, max(map(len, profiles))), complex)
    for user, (row, profile) in enumerate(zip(matrix, profiles, strict=True)):
        generator = np.random.default_rng([seed, user, len(row), 1])
        free = _drawn(generator, len(row), profile) * np.sqrt(np.mean(np.abs(row) ** 2))
        # The conditional draw: each path makes up its share of what the sum lacks.
        gains[user, :, : len(profile)] = free + np.outer(row - free.sum(axis=1), profile)
    return Paths(gains, np.arange(gains.shape[2]))
