# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated channel: turns the user's units into those of the C++ block."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import inputs
from ...errors import InputError
from ...native import native
from ...schemes import MAX_SEED
from ...waveforms import SINGLE_CARRIER, waveform_named
from ...wideband import Response
from ...wideband.paths import Paths
from . import room
from .impairments import OFF, Impairments, random_stream, resolve, values_of

# Drawn frequencies lie this near the centre, in symbol rates: where they hurt a signal.
_IN_BAND = 0.6


class channel(native.channel):
    """N antennas in, M users out: y = sqrt(P) H x / reference + noise.

    An input of total RMS `reference` along a unit-norm w gives Es/N0 = P |h w|^2.

    H: M x N, users by antennas; or M x N x subcarriers, which gives each pair its own paths.
    power_db: P.
    seed: fixes the noise, the fading and every drawn setting.
    impairments: "none", "lab", "office", or a dict of the settings in docs/simulated-channel.md.
        Its key "preset" names a preset to start from. A value is one number, one for each user, or
        a range such as "-25..25" to draw from.
    covariance: that of the transmission (default I / N). It gives each user's mean signal power,
        to which DC, interference and the level refer. Those stay as set when P or H changes.
        It may be B x N x N, as a banded design's is.
    waveform: with "ofdm" a sample counts as a symbol, whatever `samples_per_symbol` is, and P is
        over the noise in the whole sample band.
    spacing, frequencies: where the subcarriers of H lie, as for `make_design`.
    """

    _room: Paths
    _grid: tuple[float | None, ArrayLike | None]
    _seed: int
    _samples_per_symbol: float
    _gains: np.ndarray
    _settings: dict[str, np.ndarray]
    _power_db: float
    _reference: float

    def __init__(
        self,
        H: ArrayLike | Response | Paths,
        power_db: float = 3.0,
        reference: float = 1.0,
        seed: int = 0,
        samples_per_symbol: float = 2,
        impairments: Impairments = "none",
        covariance: ArrayLike | None = None,
        waveform: str = SINGLE_CARRIER,
        spacing: float | None = None,
        frequencies: ArrayLike | None = None,
    ) -> None:
        paths = room.measured_paths(H, spacing, frequencies)
        users, antennas, _ = paths.gains.shape
        seed = inputs.whole_number("the seed", seed, 0, MAX_SEED)
        sps = inputs.number("samples_per_symbol", samples_per_symbol, 1, 1e6)
        record = waveform_named(waveform)
        wide = record.wideband
        sps = record.samples_per_symbol if wide else sps
        amplitude = _amplitude(power_db, reference)
        settings = resolve(impairments, users, antennas, seed)
        if sps < 2 and not wide:
            _refuse_fractions(settings)
        paths = room.filters(paths, settings["delay_spread"], seed)
        gains = room.mean_gains(paths, covariance, record.occupied / sps)
        super().__init__(
            paths.gains.swapaxes(1, 2).ravel().tolist(),
            amplitude,
            _users(settings, 10 ** (power_db / 10) * gains, sps, seed),
            _chains(settings, reference, sps),
            len(paths.delays),
            wide,
        )
        self._room, self._grid, self._seed = paths, (spacing, frequencies), seed
        self._gains, self._settings, self._samples_per_symbol = gains, settings, sps
        self._power_db, self._reference = power_db, reference

    def set_power_db(self, power_db: float) -> None:
        """Change the signal's power. The noise stays."""
        self._set_amplitude(_amplitude(power_db, self._reference))
        self._power_db = power_db

    def set_reference(self, reference: float) -> None:
        self._set_amplitude(_amplitude(self._power_db, reference))
        self._reference = reference

    def set_matrix(self, H: ArrayLike | Paths) -> None:
        """Jump to a new H of the same shape. Fading goes on from there, and chain phases apply."""
        users, antennas, taps = self._room.gains.shape
        paths = room.measured_paths(H, *self._grid)
        shape = paths.gains.shape[:2]
        if shape != (users, antennas):
            raise InputError(f"H is {shape}, and the ports are fixed; give {(users, antennas)}")
        if taps == 1 < len(paths.delays):
            raise InputError("this channel began flat and has no room for echoes; give one matrix")
        paths = room.filters(paths, self._settings["delay_spread"], self._seed, taps)
        gains = np.pad(paths.gains, ((0, 0), (0, 0), (0, taps - len(paths.delays))))
        self._set_matrix(gains.swapaxes(1, 2).ravel().tolist())
        self._room = Paths(gains, paths.delays[0] + np.arange(taps))

    def set_doppler(self, doppler: ArrayLike | str | None) -> None:
        """The setting `doppler`, for all users or for each. H goes on from where it is."""
        values = values_of("doppler", doppler, len(self._gains), self._seed)
        self._set_dopplers((values / self._samples_per_symbol).tolist())
        self._settings["doppler"] = values

    def set_wall_db(self, user: int, loss_db: float) -> None:
        """Put this user behind a wall that takes `loss_db` of its signal, or with 0 take it out."""
        user = inputs.whole_number("the user", user, 0, len(self._gains) - 1)
        self._set_shadowing(user, 10 ** (-inputs.decibels(loss_db) / 20))

    def _paths_now(self) -> Paths:
        users, antennas, taps = self._room.gains.shape
        gains = np.reshape(self._matrix(), (users, taps, antennas)).swapaxes(1, 2)
        return Paths(gains, self._room.delays)

    def matrix(self) -> np.ndarray:
        """The true H now at the carrier, with fading and chain phases.

        For scoring: no receiver may use it.
        """
        return self._paths_now().gains.sum(axis=2)

    def response(self, frequencies: ArrayLike) -> np.ndarray:
        """As `matrix`, at frequencies in sample rates and with the chains' delays: M x N x S."""
        grid = np.ravel(np.asarray(frequencies, float))
        skew = np.exp(-2j * np.pi * np.outer(self._settings["chain_delay"], grid))
        return self._paths_now().response(grid).values * skew

    def mean_gains(self) -> np.ndarray:
        """Each user's signal power at P = 1, for the H and the covariance that it began with."""
        return self._gains.copy()

    def settings(self) -> dict[str, np.ndarray]:
        """Every setting as given or drawn, as an array over users or antennas."""
        return {name: values.copy() for name, values in self._settings.items()}


def check_reference(reference: float) -> float:
    return inputs.number("the reference", reference, 1e-12, 1e12)


def _amplitude(power_db: float, reference: float) -> float:
    rms = check_reference(reference)
    return 10 ** (inputs.decibels(power_db) / 20) / rms


def _refuse_fractions(settings: dict[str, np.ndarray]) -> None:
    """Symbols fill the whole sample band, so nothing is known of them between samples."""
    echoes = settings["echo_delay"][settings["echo_db"] != OFF]
    delays = np.concatenate([settings["delay"], settings["chain_delay"], echoes])
    if settings["clock_ppm"].any() or np.any(delays % 1):
        raise InputError(
            "a fractional delay or a clock offset needs 2 or more samples a symbol, or the "
            "waveform ofdm; shape the pulses first, or turn those settings off"
        )


def _chains(settings: dict[str, np.ndarray], reference: float, sps: float) -> list[Any]:
    phase = np.radians(settings["chain_phase_deg"])
    drift = np.radians(settings["chain_drift_deg"]) / (1e6 * sps)
    saturation = reference / math.sqrt(len(phase)) * 10 ** (settings["chain_backoff_db"] / 20)
    return list(map(native.ChainSettings, phase, drift, settings["chain_delay"], saturation))


def _users(settings: dict[str, np.ndarray], signal: np.ndarray, sps: float, seed: int) -> list[Any]:
    seeds = random_stream(seed, "noise streams").integers(2**63, size=len(signal))
    dc_turns = np.exp(2j * np.pi * random_stream(seed, "dc phase").random(len(signal)))
    users = []
    for user, power in enumerate(signal):
        s = {name: values[user] for name, values in settings.items() if "chain" not in name}
        paths = [(k, tap) for k, tap in enumerate(s["taps"]) if tap or k == 0]
        if s["echo_db"] != OFF:
            echo = 10 ** (s["echo_db"] / 20) * np.exp(1j * np.radians(s["echo_phase_deg"]))
            paths.append((s["echo_delay"], echo))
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
                tones=_tones(s, power, sps, random_stream(seed, f"tones of {user}")),
                bursts=_bursts(s, power, sps),
                agc_step=10 ** (s["agc_db"] / 20),
                agc_interval=s["agc_interval"] * sps,
                full_scale=gain * rms * 10 ** (s["clip_db"] / 20),
            )
        )
    return users


def _tones(
    settings: Mapping[str, float], signal: float, sps: float, rng: np.random.Generator
) -> list[Any]:
    """The first is as set. The others have its power, and drift at most as fast."""
    amplitude = np.sqrt(signal * 10 ** (settings["tone_db"] / 10))
    made: list[Any] = []
    for _ in range(int(settings["tones"]) if amplitude else 0):
        turn, place, pace = rng.uniform(-1, 1, 3)
        frequency = _IN_BAND * place if made else settings["tone_frequency"]
        drift = settings["tone_drift"] * (pace if made else 1) / 1e6
        phasor = amplitude * np.exp(1j * np.pi * turn)
        made.append(native.ToneSettings(phasor, frequency / sps, drift / sps**2))
    return made


def _bursts(settings: Mapping[str, float], signal: float, sps: float) -> Any:
    return native.BurstSettings(
        power=signal * 10 ** (settings["burst_db"] / 10),
        duty=0 if settings["burst_db"] == OFF else settings["burst_duty"],
        length=settings["burst_length"] * sps,
        hopping=settings["burst_hopping"],
        bandwidth=settings["burst_bandwidth"] / sps,
        hop_range=2 * _IN_BAND / sps,
    )
