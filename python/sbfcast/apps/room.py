# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated room: a transmitter's samples in, and those of each chosen user out."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft
from gnuradio import blocks, gr

from ..blocks.arrays import check_blocks
from ..blocks.recording import recording_sink, recording_source
from ..blocks.simulation.channel import channel, check_reference
from ..blocks.simulation.impairments import SETTINGS, Impairments
from ..blocks.simulation.room import measured_paths
from ..errors import InputError
from ..files.channel_file import Channels
from ..files.recording import Recording, files_named, open_recording
from ..files.recording_writer import create_recording
from ..waveforms import OFDM, SINGLE_CARRIER, WAVEFORMS, Waveform, waveform_named
from ..wideband import band_of
from ..wideband.paths import Paths
from . import paths
from .channel_file import ChannelFile
from .running import run_to_end

EACH_USER = "{user}"
# A banded design's covariance is measured in this many bands, of 4 FFT bins each.
_BANDS, _FFT_SIZE = 52, 256
_BUFFER = 1 << 15  # samples, so that a Python sink is called seldom


@dataclass(frozen=True, kw_only=True)
class ChannelSettings:
    """How the room treats a transmission. Each field is named as its flag of `sbfcast channel`."""

    power_db: float = 3.0
    seed: int = 0
    reference: float | None = None
    samples_per_symbol: float | None = None
    waveform: str | None = None
    impairments: Impairments = "none"  # as the block takes them


@dataclass(frozen=True, kw_only=True)
class RoomSettings(ChannelSettings):
    channel_file: ChannelFile
    input: str
    output: str
    user: str | None = None
    format: str | None = None
    num_channels: int | None = None


@dataclass(frozen=True)
class RoomResult:
    channels: Channels
    reference: float
    cut_off: bool
    outputs: list[dict[str, Any]]  # each user's Es/N0, samples, file and drawn impairments


def _outputs(settings: RoomSettings, users: int) -> dict[int, str]:
    chosen = list(range(users)) if EACH_USER in settings.output else [0]
    if settings.user == "all":
        chosen = list(range(users))
    elif settings.user is not None:
        numbers = {str(user): user for user in range(users)}
        words = [word.strip() for word in settings.user.split(",")]
        if not set(words) <= numbers.keys():
            raise InputError(
                f"there is no user {settings.user}; give 0 to {users - 1}, a list, or all"
            )
        chosen = sorted({numbers[word] for word in words})
    if len(chosen) > 1 and EACH_USER not in settings.output:
        raise InputError(f"each user needs a recording; put {EACH_USER} in the output's name")
    names = {user: settings.output.replace(EACH_USER, str(user)) for user in chosen}
    for name in names.values():
        for output in files_named(name):
            paths.refuse_overwriting(
                output, settings.channel_file.path, *files_named(settings.input)
            )
    return names


def waveform_of(settings: ChannelSettings, recording: Recording) -> tuple[Waveform, float]:
    """The waveform, and its samples a symbol."""
    stated = recording.samples_per_symbol or WAVEFORMS[SINGLE_CARRIER].samples_per_symbol
    sps = stated if settings.samples_per_symbol is None else settings.samples_per_symbol
    # Only OFDM is recorded with one sample a symbol.
    waveform = waveform_named(settings.waveform or (OFDM if stated == sps == 1 else SINGLE_CARRIER))
    return waveform, waveform.samples_per_symbol if waveform.wideband else sps


def _band_sums(samples: np.ndarray) -> np.ndarray:
    """Bands x N x N. The mean of these is the sum of x x^H over the samples."""
    antennas = samples.shape[1]
    padded = np.pad(samples, ((0, -len(samples) % _FFT_SIZE), (0, 0)))
    bins = scipy.fft.fft(padded.reshape(-1, _FFT_SIZE, antennas), axis=1, norm="ortho")
    by_bin = bins.transpose(1, 2, 0) @ bins.transpose(1, 0, 2).conj()
    sums = np.zeros((_BANDS, antennas, antennas), complex)
    np.add.at(sums, band_of(scipy.fft.fftfreq(_FFT_SIZE), _BANDS), by_bin)
    return _BANDS * sums


def _measure(
    recording: Recording, reference: float | None, in_bands: bool
) -> tuple[float, np.ndarray | None]:
    """The reference, and the covariance over its power. A pipe cannot be read twice for that."""
    reference = recording.level if reference is None else reference
    if reference is not None:
        check_reference(reference)
    if recording.samples is None:
        if reference is None:
            raise InputError("a pipe cannot be measured first; give its total RMS with --reference")
        return reference, None
    total, count = np.zeros((recording.channels,) * 2, complex), 0
    for chunk in recording.preview():
        finite = chunk if np.isfinite(chunk).all() else chunk[np.isfinite(chunk).all(axis=1)]
        total = total + (_band_sums(finite) if in_bands else finite.T @ finite.conj())
        count += len(finite)
    covariance = total / max(count, 1)
    if reference is None:
        reference = math.sqrt(np.einsum("...nn", covariance).real.mean()) or 1.0
    return reference, covariance / reference**2


def make_channel(
    settings: ChannelSettings, room: Paths, recording: Recording
) -> tuple[channel, float]:
    """The block for this transmission, and the total RMS that counts as P."""
    waveform, sps = waveform_of(settings, recording)
    draws_echoes = (
        isinstance(settings.impairments, Mapping) and "delay_spread" in settings.impairments
    )
    in_bands = len(room.delays) > 1 or draws_echoes
    reference, covariance = _measure(recording, settings.reference, in_bands)
    block = channel(
        room,
        settings.power_db,
        reference,
        settings.seed,
        sps,
        settings.impairments,
        covariance,
        waveform.name,
    )
    return block, reference


def pass_through(recording: Recording, block: channel, sinks: Mapping[int, Any]) -> None:
    """Run to the end of the recording. `sinks` are blocks, by user."""
    top, source = gr.top_block(), recording_source(recording)
    for antenna in range(recording.channels):
        top.connect((source, antenna), (block, antenna))
    # Every user is simulated, so that each one's noise is the same whoever else is chosen.
    for user in range(len(block.matrix())):
        if user in sinks:
            block.set_min_output_buffer(user, _BUFFER)
        top.connect((block, user), sinks.get(user) or blocks.null_sink(gr.sizeof_gr_complex))
    run_to_end(top)
    check_blocks(source, *sinks.values())


def _read_room(file: ChannelFile, waveform: Waveform) -> tuple[Channels, Paths]:
    if file.has_grid or waveform.wideband:
        channels, response = file.response(allow_silent=True)
        return channels, measured_paths(response, None, None).filters()
    channels = file.read()
    if len(channels.subcarriers) > 1:
        raise InputError(
            "several subcarriers need --spacing, which makes paths of them; "
            "or give --subcarrier one index"
        )
    return channels, measured_paths(channels.matrix, None, None)


def _describe(block: channel, power_db: float, user: int) -> dict[str, Any]:
    """The user's Es/N0, which is None with neither signal nor noise, and its own impairments."""
    drawn = block.settings()
    with np.errstate(divide="ignore", invalid="ignore"):
        snr_db = power_db + 10 * np.log10(block.mean_gains()[user] / drawn["noise"][user])
    own = {name: drawn[name][user] for name, each in SETTINGS.items() if each.each == "user"}
    return {"user": user, "snr_db": None if np.isnan(snr_db) else snr_db, **own}


def run_room(settings: RoomSettings) -> RoomResult:
    with ExitStack() as opened:
        recording = opened.enter_context(
            open_recording(settings.input, settings.format, settings.num_channels)
        )
        waveform, sps = waveform_of(settings, recording)
        channels, room = _read_room(settings.channel_file, waveform)
        names = _outputs(settings, channels.users)
        if recording.channels != channels.antennas:
            raise InputError(
                f"{recording.name} has {recording.channels} channel(s) and "
                f"{settings.channel_file.path} has {channels.antennas} antenna(s); use the matrix "
                "that it was designed for, or give --transpose, or --num-channels for raw samples"
            )
        # The users who are not written hear nothing, which spares their filters.
        written = np.isin(range(channels.users), [*names])
        room = replace(room, gains=room.gains * written[:, None, None])
        # The metadata may have named a file of any name as its samples.
        for name in names.values():
            paths.refuse_overwriting(name, str(recording.path or ""))
        block, reference = make_channel(settings, room, recording)
        fields = {
            "sample_rate": recording.sample_rate,
            "frequency": recording.frequency,
            "samples_per_symbol": sps,
            "signal": recording.signal,
        }
        writers = {
            user: opened.enter_context(
                create_recording(name, 1, description=f"user {user}, simulated channel", **fields)
            )
            for user, name in names.items()
        }
        pass_through(recording, block, {user: recording_sink(writers[user]) for user in writers})
    # The Es/N0 depends on the covariance, which a pipe has not shown.
    unknown = {"snr_db": None} if recording.samples is None else {}
    outputs = [
        _describe(block, settings.power_db, user)
        | {"samples": writers[user].samples, "output": name, **unknown}
        for user, name in names.items()
    ]
    return RoomResult(channels, reference, recording.cut_off, outputs)
