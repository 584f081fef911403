# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated channel: turns the user's units into those of the C++ block."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import inputs
from ..errors import InputError
from ..native import native
from ..schemes import MAX_SEED
from . import interferers
from .impairments import OFF, Impairments, random_stream, resolve


class channel(native.channel):
    """N antennas in, M users out: y = sqrt(P) H x / reference + noise.

    An input of total RMS `reference` along a unit-norm w gives Es/N0 = P |h w|^2.

    H: M x N, users by antennas.
    power_db: P.
    seed: fixes the noise, the fading and every drawn setting.
    impairments: "none", "lab", "office", or a dict of the settings in docs/simulated-channel.md.
        Its key "preset" names a preset to start from. A value is one number, one for each user, or
        a range such as "-25..25" to draw from.
    covariance: that of the transmission (default I / N). It gives each user's mean signal power,
        to which DC, interference and the level refer. Those stay as set when P or H changes.
    """

    _shape: tuple[int, ...]
    _settings: dict[str, np.ndarray]
    _power_db: float
    _reference: float

    def __init__(
        self,
        H: ArrayLike,
        power_db: float = 3.0,
        reference: float = 1.0,
        seed: int = 0,
        samples_per_symbol: float = 2,
        impairments: Impairments = "none",
        covariance: ArrayLike | None = None,
    ) -> None:
        matrix = inputs.channel_matrix(H, allow_silent=True)
        users, antennas = matrix.shape
        seed = inputs.whole_number("the seed", seed, 0, MAX_SEED)
        inputs.number("samples_per_symbol", samples_per_symbol, 1, 1e6)
        amplitude = _amplitude(power_db, reference)
        settings = resolve(impairments, users, antennas, seed)
        signal = 10 ** (power_db / 10) * mean_gains(matrix, covariance)
        super().__init__(
            matrix.ravel().tolist(),
            amplitude,
            _users(settings, signal, samples_per_symbol, seed),
            _chains(settings, reference, samples_per_symbol),
        )
        self._shape, self._settings = matrix.shape, settings
        self._power_db, self._reference = power_db, reference

    def set_power_db(self, power_db: float) -> None:
        """Change the signal's power. The noise stays."""
        self._set_amplitude(_amplitude(power_db, self._reference))
        self._power_db = power_db

    def set_reference(self, reference: float) -> None:
        self._set_amplitude(_amplitude(self._power_db, reference))
        self._reference = reference

    def set_matrix(self, H: ArrayLike) -> None:
        """Jump to a new H of the same shape. Fading goes on from there, and chain phases apply."""
        matrix = inputs.channel_matrix(H, allow_silent=True)
        if matrix.shape != self._shape:
            raise InputError(f"H is {matrix.shape}, and the ports are fixed; give {self._shape}")
        self._set_matrix(matrix.ravel().tolist())

    def matrix(self) -> np.ndarray:
        """The true H now, with fading and chain phases. For scoring: no receiver may use it."""
        return np.reshape(self._matrix(), self._shape)

    def settings(self) -> dict[str, np.ndarray]:
        """Every setting as given or drawn, as an array over users or antennas."""
        return {name: values.copy() for name, values in self._settings.items()}


def check_reference(reference: float) -> float:
    return inputs.number("the reference", reference, 1e-12, 1e12)


def _amplitude(power_db: float, reference: float) -> float:
    rms = check_reference(reference)
    return 10 ** (inputs.decibels(power_db) / 20) / rms


def mean_gains(H: np.ndarray, covariance: ArrayLike | None) -> np.ndarray:
    antennas = H.shape[1]
    W = np.eye(antennas) / antennas if covariance is None else np.asarray(covariance)
    if W.shape != (antennas, antennas) or not np.isfinite(W).all():
        raise InputError(f"the covariance does not fit H; give {antennas} x {antennas} numbers")
    return np.maximum(np.sum(H @ W * H.conj(), axis=1).real, 0)


def _chains(settings: dict[str, np.ndarray], reference: float, sps: float) -> list[Any]:
    phase = np.radians(settings["chain_phase_deg"])
    drift = np.radians(settings["chain_drift_deg"]) / (1e6 * sps)
    saturation = reference / math.sqrt(len(phase)) * 10 ** (settings["chain_backoff_db"] / 20)
    return list(map(native.ChainSettings, phase, drift, settings["chain_delay"], saturation))


def _users(settings: dict[str, np.ndarray], signal: np.ndarray, sps: float, seed: int) -> list[Any]:
    seeds = random_stream(seed, "noise streams").integers(2**63, size=len(signal))
    dc_turns = np.exp(2j * np.pi * random_stream(seed, "dc phase").random(len(signal)))
    skewed = np.any(settings["chain_delay"] % 1)
    users = []
    for user, power in enumerate(signal):
        s = {name: values[user] for name, values in settings.items() if "chain" not in name}
        paths = [(k, tap) for k, tap in enumerate(s["taps"]) if tap or k == 0]
        if s["echo_db"] != OFF:
            echo = 10 ** (s["echo_db"] / 20) * np.exp(1j * np.radians(s["echo_phase_deg"]))
            paths.append((s["echo_delay"], echo))
        if sps < 2 and (s["clock_ppm"] or s["delay"] % 1 or paths[-1][0] % 1 or skewed):
            raise InputError(
                "a fractional delay or a clock offset needs 2 or more samples a symbol; "
                "shape the pulses first, or turn those settings off"
            )
        # N0 = 1 in a bandwidth of one symbol rate, and the samples span `sps` of those.
        noise = s["noise"] * sps
        rms = math.sqrt(power + noise) or 1.0
        gain = 1.0 if s["level_db"] == OFF else 10 ** (s["level_db"] / 20) / rms
        users.append(
            native.UserSettings(
                seed=int(seeds[user]),
                doppler=s["doppler"] / sps,
                delay=s["delay"],
                paths=paths,
                clock_offset=s["clock_ppm"] * 1e-6,
                phase=np.radians(s["phase_deg"]),
                frequency=s["frequency_offset"] / sps,
                linewidth=s["linewidth"] / sps,
                noise=noise,
                iq_gain=10 ** (s["iq_gain_db"] / 20),
                iq_phase=np.radians(s["iq_phase_deg"]),
                dc=math.sqrt(power) * 10 ** (s["dc_db"] / 20) * dc_turns[user],
                gain=gain,
                tones=interferers.tones(s, power, sps, random_stream(seed, f"tones of {user}")),
                bursts=interferers.bursts(s, power, sps),
                agc_step=10 ** (s["agc_db"] / 20),
                agc_interval=s["agc_interval"] * sps,
                full_scale=gain * rms * 10 ** (s["clip_db"] / 20),
            )
        )
    return users
