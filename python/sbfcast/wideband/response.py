# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel matrix for each of a list of frequencies, and the bands that those fall in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import inputs
from ..errors import InputError
from ..waveforms import OFDM, WAVEFORMS

# The share of the sample rate that the OFDM waveform fills, centred on the carrier.
OCCUPIED = WAVEFORMS[OFDM].occupied
MAX_BANDS = 64
MAX_FREQUENCIES = 4096
# A frequency that rounding has put just outside the waveform's edge still counts as inside.
EDGE = OCCUPIED / 2 * (1 + 1e-6)


def band_of(frequencies: Any, bands: int) -> np.ndarray:
    """The band of each frequency, when the occupied width is cut into equal parts."""
    place = np.floor((np.asarray(frequencies) / OCCUPIED + 0.5) * bands)
    return np.asarray(np.minimum(np.maximum(place, 0), bands - 1).astype(int))


def even_grid(count: int, spacing: float | None = None) -> np.ndarray:
    """Frequencies centred on the carrier. Without a spacing they fill the occupied width."""
    step = OCCUPIED / count if spacing is None else checked_spacing(spacing)
    return (np.arange(count) - (count - 1) / 2) * step


def wideband_title(delay_spread: float | None, bands: int | None) -> str:
    """A sweep's settings, for its title."""
    spread = "" if delay_spread is None else f", delay spread {delay_spread:g} samples"
    return "OFDM" + (f" in {bands} band{'s' * (bands > 1)}" if bands else "") + spread


def checked_spacing(spacing: Any) -> float:
    return inputs.number("the spacing, a share of the sample rate,", spacing, 1e-6, 1.0)


def _checked_frequencies(frequencies: Any, count: int) -> np.ndarray:
    values = inputs.as_array(frequencies)
    if values.dtype.kind not in "iuf" or values.shape != (count,):
        raise InputError(f"the channel has {count} subcarriers; give a real frequency for each")
    values = values.astype(float)
    if not (np.abs(values) <= MAX_FREQUENCIES).all():
        raise InputError("a frequency is out of range; give its offset in sample rates, not in Hz")
    if not (np.diff(values) > 0).all():
        raise InputError("the frequencies must ascend; sort the subcarriers, as fftshift does")
    return values


def _checked_values(channels: Any, allow_silent: bool) -> np.ndarray:
    values = inputs.as_array(channels)
    if values.ndim < 3:
        return inputs.channel_matrix(values, allow_silent=allow_silent)[:, :, None]
    if values.ndim > 3 or not 1 <= values.shape[2] <= MAX_FREQUENCIES:
        raise InputError(
            f"the channel has shape {values.shape}; give users x antennas x subcarriers, "
            f"with 1 to {MAX_FREQUENCIES} subcarriers"
        )
    # A user may be silent on some subcarriers. Each antenna's largest entry, or NaN, is checked.
    if values.dtype.kind not in "iufc":
        raise InputError(
            "the channel is not an array of numbers; give users x antennas x subcarriers"
        )
    values = np.array(values, complex, order="C")
    inputs.channel_matrix(np.abs(values.view(float)).max(axis=2), allow_silent=allow_silent)
    return values


@dataclass(frozen=True)
class Response:
    """`values` is users x antennas x frequencies, with y = H x at each. `frequencies` ascend."""

    values: np.ndarray
    frequencies: np.ndarray

    @classmethod
    def checked(
        cls,
        channels: Any,
        spacing: float | None = None,
        frequencies: Any = None,
        *,
        allow_silent: bool = False,
    ) -> "Response":
        """From a caller's arguments. A matrix is a flat channel, with one frequency."""
        if isinstance(channels, Response):
            channels, spacing, frequencies = channels.values, None, channels.frequencies
        values = _checked_values(channels, allow_silent)
        if frequencies is None:
            return cls(values, even_grid(values.shape[2], spacing))
        if spacing is not None:
            raise InputError("give the subcarriers' spacing or their frequencies, not both")
        return cls(values, _checked_frequencies(frequencies, values.shape[2]))

    @property
    def users(self) -> int:
        return self.values.shape[0]

    @property
    def antennas(self) -> int:
        return self.values.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        """That of each frequency's matrix."""
        return self.users, self.antennas

    def __len__(self) -> int:
        return self.users

    def occupied(self) -> "Response":
        """The part that the waveform uses."""
        inside = np.abs(self.frequencies) <= EDGE
        if not inside.any():
            raise InputError(
                f"no subcarrier lies within {OCCUPIED / 2:g} sample rates of the carrier; "
                "give the spacing and the frequencies as shares of the sample rate"
            )
        if inside.all():
            return self
        return Response(self.values[:, :, inside], self.frequencies[inside])

    def advanced(self, advances: tuple[int, ...]) -> "Response":
        """With antenna n sending advances[n] samples early: h[n](f) exp(2 pi j f advances[n])."""
        if not advances:
            return self
        # A flat channel is then flat no longer.
        frequencies = self.frequencies if len(self.frequencies) > 1 else even_grid(MAX_BANDS)
        turns = np.exp(2j * np.pi * np.outer(advances, frequencies))
        return Response(self.values * turns, frequencies)

    def of_users(self, users: Any) -> "Response":
        return Response(self.values[users], self.frequencies)
