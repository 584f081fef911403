# SPDX-License-Identifier: GPL-3.0-or-later
"""The channels and the powers of a sweep: drawn or given, flat or wideband."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .. import inputs
from ..errors import InputError
from ..waveforms import OFDM, SINGLE_CARRIER, waveform_named
from ..wideband import Response
from ..wideband.paths import MAX_DELAY_SPREAD, OFFICE_DELAY_SPREAD, rayleigh_paths
from .make import for_waveform
from .own import GivenDesign, OwnScheme

# Each room that a sweep draws needs a design for each power.
DRAWN_ROOMS = 10


def rayleigh_channels(users: int, antennas: int, trials: int, seed: int) -> Iterator[np.ndarray]:
    """Matrices of CN(0, 1) entries. More users extend the same draws, which smooths the curves."""
    for trial in range(trials):
        generator = np.random.default_rng([seed, trial, antennas])
        yield generator.standard_normal((users, 2 * antennas)).view(complex) / np.sqrt(2)


def drawn_channels(
    users: int, antennas: int, trials: int, seed: int, delay_spread: float | None
) -> Iterator[np.ndarray | Response]:
    """Flat ones, or with a delay spread, rooms whose every subcarrier has such a matrix."""
    if delay_spread is None:
        return rayleigh_channels(users, antennas, trials, seed)
    seeds = ([seed, trial, antennas] for trial in range(trials))
    return (rayleigh_paths(users, antennas, delay_spread, one).for_design() for one in seeds)


def refuse_sizes(*sizes: Any) -> None:
    if any(size is not None for size in sizes):
        raise InputError("--channels fixes --antennas, --users and --trials; leave them out")


def given_or_drawn(
    H: Any, waveform: str | None, delay_spread: float | None, bands: int | None, *sizes: Any
) -> tuple[np.ndarray | Response | None, str, float | None]:
    """A sweep's one channel if it is given, its waveform, and the delay spread of its draws.

    `sizes` are the caller's antennas, users and trials, which a given channel leaves no room for.
    """
    if H is not None:
        refuse_sizes(*sizes)
        channels = for_waveform(H, waveform, None, None, bands)
        if isinstance(channels, Response):
            return channels.occupied(), OFDM, delay_spread
        return inputs.channel_matrix(channels), SINGLE_CARRIER, None
    is_wide = (delay_spread, bands) != (None, None)
    waveform = waveform or (OFDM if is_wide else SINGLE_CARRIER)
    if waveform_named(waveform).wideband:
        spread = OFFICE_DELAY_SPREAD if delay_spread is None else delay_spread
        return None, OFDM, inputs.number("--delay-spread", spread, 0, MAX_DELAY_SPREAD)
    if is_wide:
        raise InputError("bands and a delay spread are for a wideband design; choose ofdm")
    return None, SINGLE_CARRIER, None


def antennas_of(own: Iterable[OwnScheme], default: int) -> int:
    """Drawn channels fit a design that is given, unless the caller says otherwise."""
    designs = (each.design for each in own if isinstance(each, GivenDesign))
    return next((design.antennas for design in designs), default)


def checked_powers(power_db: Any) -> tuple[float, ...]:
    """In rising order, each once."""
    powers = sorted({inputs.decibels(power) for power in np.ravel(power_db).tolist()})
    if not powers:
        raise InputError("there is no power to sweep; give at least one, in dB")
    return tuple(powers)
