# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated room: a transmitter's samples in, and those of each chosen user out.

Either end is a recording, a pipe or a ZMQ socket. Between sockets the room is live.
"""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft
from gnuradio import blocks, gr

from .. import inputs
from ..blocks.arrays import array_source, check_blocks
from ..blocks.recording import recording_sink
from ..blocks.simulation.channel import channel, check_reference
from ..blocks.simulation.impairments import SETTINGS, Impairments
from ..blocks.simulation.room import measured_paths
from ..blocks.simulation.timeline import Event, Replay, event_changes, with_changes
from ..errors import InputError
from ..files.channel_file import Channels
from ..files.channel_log import last_run
from ..files.recording import Recording, files_named, open_recording
from ..files.recording_writer import create_recording
from ..radio.sample_socket import (
    SamplePublisher,
    await_receivers,
    is_endpoint,
    publish_samples,
    subscribe_samples,
)
from ..waveforms import OFDM, SINGLE_CARRIER, WAVEFORMS, Waveform, waveform_named
from ..wideband import band_of
from ..wideband.paths import Paths
from . import paths
from .channel_file import ChannelFile
from .running import run_to_end
from .tx.settings import TxSettings

log = logging.getLogger(__name__)

EACH_USER = "{user}"
# A banded design's covariance is measured in this many bands, of 4 FFT bins each.
_BANDS, _FFT_SIZE = 52, 256
_BUFFER = 1 << 15  # samples, so that a Python sink is called seldom
# A live room that falls further behind the clock than this, and by over a second, says so.
_LEAST_PACE = 0.95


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
    rate: float | None = None
    events: Sequence[str] = ()
    replay: bool = False


@dataclass(frozen=True)
class RoomResult:
    channels: Channels
    reference: float
    cut_off: bool
    outputs: list[dict[str, Any]]  # each user's Es/N0, samples, file and drawn impairments
    pace: float | None  # on sockets, the seconds of air in a second of the clock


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
        raise InputError(
            f"each user needs an output of its own; put {EACH_USER} in the output's name"
        )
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


def pass_through(
    chunks: Iterator[np.ndarray], block: channel, sinks: Mapping[int, Any], is_live: bool = False
) -> None:
    """Run to the end of the samples, or if live until Ctrl-C. `sinks` are blocks, by user."""
    users, antennas = block.matrix().shape
    top, source = gr.top_block(), array_source(chunks, np.complex64, range(antennas))
    for antenna in range(antennas):
        top.connect((source, antenna), (block, antenna))
    # Every user is simulated, so that each one's noise is the same whoever else is chosen.
    for user in range(users):
        if user in sinks:
            block.set_min_output_buffer(user, _BUFFER)
        top.connect((block, user), sinks.get(user) or blocks.null_sink(gr.sizeof_gr_complex))
    run_to_end(top, on_interrupt=top.stop if is_live else None)
    check_blocks(source, *sinks.values())


def _read_room(file: ChannelFile, is_wideband: bool) -> tuple[Channels, Paths]:
    if file.has_grid or is_wideband:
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


def _open_input(settings: RoomSettings, opened: ExitStack) -> Recording:
    if not is_endpoint(settings.input):
        opener = open_recording(settings.input, settings.format, settings.num_channels)
        return opened.enter_context(opener)
    # Samples on a socket do not describe themselves, so they are taken for those of a plain `tx`.
    antennas = settings.num_channels or settings.channel_file.read(wideband=True).antennas
    stream = opened.enter_context(
        subscribe_samples(settings.input, settings.format, antennas, is_room=True)
    )
    return replace(stream, level=TxSettings.amplitude)


def _open_sockets(
    names: Mapping[int, str], rate: float, opened: ExitStack
) -> dict[int, SamplePublisher]:
    publishers = {
        user: opened.enter_context(publish_samples(name, 1, rate, is_patient=True))
        for user, name in names.items()
    }
    await_receivers(list(publishers.values()))
    return publishers


def _pace_of(publishers: Mapping[int, SamplePublisher], rate: float) -> float | None:
    for user, each in publishers.items():
        if each.dropped:
            log.warning(
                "user %d's receiver stopped reading, and missed %d samples", user, each.dropped
            )
    first = next(iter(publishers.values()))
    aired = first.samples / rate
    if aired < _LEAST_PACE * first.seconds and first.seconds - aired > 1:
        log.warning(
            "the air ran at %.0f%% of real time, so the loop's delays looked shorter than they "
            "are; lower the transmitter's --rate, and give the room the same",
            100 * aired / first.seconds,
        )
    return aired / first.seconds if first.seconds else None


def _replay(settings: RoomSettings, events: Sequence[Event]) -> Replay:
    file = settings.channel_file
    if file != ChannelFile(file.path):
        raise InputError("--replay takes the log as it is; drop the options for reading the file")
    if any(event.kind == "walk" for event in events):
        raise InputError("under --replay the users move as the log says; drop the walk")
    return Replay(last_run(file.path))


def run_room(settings: RoomSettings) -> RoomResult:
    to_sockets, from_socket = is_endpoint(settings.output), is_endpoint(settings.input)
    with ExitStack() as opened:
        recording = _open_input(settings, opened)
        waveform, sps = waveform_of(settings, recording)
        stated_rate = recording.sample_rate if settings.rate is None else settings.rate
        rate = inputs.number(
            "--rate", TxSettings.rate if stated_rate is None else stated_rate, 1, 1e12
        )
        channels, room = _read_room(settings.channel_file, waveform.wideband or settings.replay)
        names = _outputs(settings, channels.users)
        if recording.channels != channels.antennas:
            raise InputError(
                f"{recording.name} has {recording.channels} channel(s) and "
                f"{settings.channel_file.path} has {channels.antennas} antenna(s); use the matrix "
                "that it was designed for, or give --transpose, or --num-channels for raw samples"
            )
        # The metadata may have named a file of any name as its samples.
        for name in names.values():
            paths.refuse_overwriting(name, str(recording.path or ""))
        events = [Event.parse(text, channels.users) for text in settings.events]
        replay = _replay(settings, events) if settings.replay else None
        room = replay.at(0) if replay else room
        # The users who are not written hear nothing, which spares their filters.
        written = np.isin(range(channels.users), [*names])
        room = replace(room, gains=room.gains * written[:, None, None])
        block, reference = make_channel(settings, room, recording)
        changes = event_changes(events, block, rate / sps), replay.changes(block) if replay else ()

        fields = {
            "sample_rate": stated_rate,
            "frequency": recording.frequency,
            "samples_per_symbol": sps,
            "signal": recording.signal,
        }
        # A transmitter on a socket keeps the time itself.
        sockets = (
            _open_sockets(names, math.inf if from_socket else rate, opened) if to_sockets else {}
        )
        writers: Mapping[int, Any] = sockets or {
            user: opened.enter_context(
                create_recording(name, 1, description=f"user {user}, simulated channel", **fields)
            )
            for user, name in names.items()
        }
        sinks = {user: recording_sink(writer) for user, writer in writers.items()}
        chunks = with_changes(recording.chunks(), block, rate, *changes)
        pass_through(chunks, block, sinks, is_live=to_sockets or from_socket)
    # The Es/N0 depends on the covariance, which a pipe has not shown.
    unknown = {"snr_db": None} if recording.samples is None else {}
    outputs = [
        _describe(block, settings.power_db, user)
        | {"samples": writers[user].samples, "output": name, **unknown}
        | ({"dropped": sockets[user].dropped} if sockets else {})
        for user, name in names.items()
    ]
    pace = _pace_of(sockets, rate) if sockets else None
    return RoomResult(channels, reference, recording.cut_off, outputs, pace)
