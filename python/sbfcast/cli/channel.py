# SPDX-License-Identifier: GPL-3.0-or-later
"""sbfcast channel: a transmitter's recording in, one recording for each chosen user out."""

import argparse
import math
import sys
from contextlib import ExitStack, redirect_stdout
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft
from gnuradio import blocks, gr

from ..apps import paths
from ..apps.running import run_to_end
from ..blocks.arrays import check_blocks
from ..blocks.recording import recording_sink, recording_source
from ..blocks.simulation.channel import channel, check_reference
from ..blocks.simulation.impairments import PRESETS, SETTINGS
from ..blocks.simulation.room import measured_paths
from ..errors import InputError
from ..files.channel_file import Channels
from ..files.recording import Recording, files_named, open_recording
from ..files.recording_writer import create_recording
from ..wideband import OFDM, SINGLE_CARRIER, WAVEFORMS, band_of
from ..wideband.paths import Paths
from . import channel_options, link, wideband_options
from .output import show, table

_EACH_USER = "{user}"
_DEFAULT_SAMPLES_PER_SYMBOL = 2
# A banded design's covariance is measured in this many bands, of 4 FFT bins each.
_BANDS, _FFT_SIZE = 52, 256


@dataclass(frozen=True)
class _Transmission:
    reference: float
    covariance: np.ndarray | None  # over the reference's power, in bands or not; None for a pipe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    channel_options.add_arguments(parser)
    add = parser.add_argument
    add("--input", required=True, metavar="RECORDING", help="one channel for each antenna, or -")
    add(
        "--output",
        "-o",
        required=True,
        metavar="RECORDING",
        help=f"or -; {_EACH_USER} in the name stands for each user's number",
    )
    add(
        "--user",
        metavar="K",
        help=f"from 0, a list such as 0,2, or all (default: 0, or all with {_EACH_USER})",
    )
    add("--power-db", type=float, default=3.0, metavar="P", help="default: %(default)s")
    add("--seed", type=int, default=0, metavar="K", help="default: %(default)s")
    add(
        "--reference",
        type=float,
        metavar="RMS",
        help="the input's total RMS that counts as P (default: as stated in it, or measured)",
    )
    add("--samples-per-symbol", type=float, metavar="K", help="default: the recording's, or 2")
    add("--format", metavar="TYPE", help="of raw samples: cf32, ci16, ci8, cu8, ...")
    add("--num-channels", type=int, metavar="N", help="interleaved in raw samples (default: 1)")
    group = parser.add_argument_group("wideband")
    group.add_argument("--waveform", choices=WAVEFORMS, help="default: the recording's")
    wideband_options.add_grid_arguments(group)

    add = parser.add_argument_group(
        "impairments", "Each takes one number, a list with one for each user, LOW..HIGH, or off."
    ).add_argument
    add("--impairments", choices=PRESETS, default="none", help="the preset to start from")
    for name, setting in SETTINGS.items():
        each = "" if setting.each == "user" else f" (for each {setting.each})"
        add(f"--{name.replace('_', '-')}", metavar="X", help=setting.meaning + each)
    add("--taps", metavar="GAINS", help="multipath at whole samples, such as 1,0,0.2j")


def _outputs(args: argparse.Namespace, users: int) -> dict[int, str]:
    chosen = list(range(users)) if _EACH_USER in args.output else [0]
    if args.user == "all":
        chosen = list(range(users))
    elif args.user is not None:
        numbers = {str(user): user for user in range(users)}
        words = [word.strip() for word in args.user.split(",")]
        if not set(words) <= numbers.keys():
            raise InputError(f"there is no user {args.user}; give 0 to {users - 1}, a list, or all")
        chosen = sorted({numbers[word] for word in words})
    if len(chosen) > 1 and _EACH_USER not in args.output:
        raise InputError(f"each user needs a recording; put {_EACH_USER} in the output's name")
    names = {user: args.output.replace(_EACH_USER, str(user)) for user in chosen}
    for name in names.values():
        for output in files_named(name):
            paths.refuse_overwriting(output, args.channels, *files_named(args.input))
    return names


def _check_antennas(args: argparse.Namespace, recording: Recording, antennas: int) -> None:
    if recording.channels != antennas:
        raise InputError(
            f"{recording.name} has {recording.channels} channel(s) and {args.channels} has "
            f"{antennas} antenna(s); use the matrix that it was designed for, "
            "or give --transpose, or --num-channels for raw samples"
        )


def _waveform(args: argparse.Namespace, recording: Recording) -> tuple[str, float]:
    """The waveform, and its samples a symbol."""
    stated = recording.samples_per_symbol or _DEFAULT_SAMPLES_PER_SYMBOL
    sps = stated if args.samples_per_symbol is None else args.samples_per_symbol
    # Only OFDM is recorded with one sample a symbol.
    waveform = args.waveform or (OFDM if stated == sps == 1 else SINGLE_CARRIER)
    return waveform, 1 if waveform == OFDM else sps


def _band_sums(samples: np.ndarray) -> np.ndarray:
    """Bands x N x N. The mean of these is the sum of x x^H over the samples."""
    antennas = samples.shape[1]
    padded = np.pad(samples, ((0, -len(samples) % _FFT_SIZE), (0, 0)))
    bins = scipy.fft.fft(padded.reshape(-1, _FFT_SIZE, antennas), axis=1, norm="ortho")
    by_bin = bins.transpose(1, 2, 0) @ bins.transpose(1, 0, 2).conj()
    sums = np.zeros((_BANDS, antennas, antennas), complex)
    np.add.at(sums, band_of(scipy.fft.fftfreq(_FFT_SIZE), _BANDS), by_bin)
    return _BANDS * sums


def _measure(args: argparse.Namespace, recording: Recording, in_bands: bool) -> _Transmission:
    """A file is read once more for its covariance, which a pipe cannot be."""
    reference = recording.level if args.reference is None else args.reference
    if reference is not None:
        check_reference(reference)
    if recording.samples is None:
        if reference is None:
            raise InputError("a pipe cannot be measured first; give its total RMS with --reference")
        return _Transmission(reference, None)
    total, count = np.zeros((recording.channels,) * 2, complex), 0
    for chunk in recording.preview():
        finite = chunk if np.isfinite(chunk).all() else chunk[np.isfinite(chunk).all(axis=1)]
        total = total + (_band_sums(finite) if in_bands else finite.T @ finite.conj())
        count += len(finite)
    covariance = total / max(count, 1)
    if reference is None:
        reference = math.sqrt(np.einsum("...nn", covariance).real.mean()) or 1.0
    return _Transmission(reference, covariance / reference**2)


def _rows(
    block: channel, snr: np.ndarray, names: dict[int, str], lengths: dict[int, int]
) -> list[dict[str, Any]]:
    settings = block.settings()
    own = [name for name, setting in SETTINGS.items() if setting.each == "user"]
    with np.errstate(divide="ignore", invalid="ignore"):
        snr_db = [None if np.isnan(x) else x for x in 10 * np.log10(snr / settings["noise"])]
    return [
        {"user": user, "snr_db": snr_db[user], "samples": lengths[user], "output": name}
        | {setting: settings[setting][user] for setting in own}
        for user, name in names.items()
    ]


def _table(rows: list[dict[str, Any]]) -> str:
    columns = {
        "user": ("user", "{}"),
        "snr_db": ("Es/N0 dB", "{:.1f}"),
        "frequency_offset": ("carrier offset", "{:+.2%}"),
        "clock_ppm": ("clock ppm", "{:+.1f}"),
        "delay": ("delay", "{:.2f}"),
        "samples": ("samples", "{}"),
        "output": ("output", "{}"),
    }
    cells = [
        ["-" if row[key] is None else form.format(row[key]) for key, (_, form) in columns.items()]
        for row in rows
    ]
    return table([title for title, _ in columns.values()], cells)


def _room(args: argparse.Namespace, waveform: str) -> tuple[Channels, Paths]:
    if wideband_options.has_grid(args) or waveform == OFDM:
        channels, response = wideband_options.read(args, allow_silent=True)
        return channels, measured_paths(response, None, None).filters()
    channels = channel_options.read(args)
    if len(channels.subcarriers) > 1:
        raise InputError(
            "several subcarriers need --spacing, which makes paths of them; "
            "or give --subcarrier one index"
        )
    return channels, measured_paths(channels.matrix, None, None)


def run(args: argparse.Namespace) -> int:
    given = {name: getattr(args, name) for name in (*SETTINGS, "taps")}
    impairments = {name: value for name, value in given.items() if value is not None}

    with link.quiet_stdout(args), ExitStack() as opened:
        recording = opened.enter_context(open_recording(args.input, args.format, args.num_channels))
        waveform, sps = _waveform(args, recording)
        channels, room = _room(args, waveform)
        names = _outputs(args, channels.users)
        _check_antennas(args, recording, channels.antennas)
        # The users who are not written hear nothing, which spares their filters.
        written = np.isin(range(channels.users), [*names])
        room = replace(room, gains=room.gains * written[:, None, None])
        # The metadata may have named a file of any name as its samples.
        for name in names.values():
            paths.refuse_overwriting(name, str(recording.path or ""))
        sent = _measure(args, recording, len(room.delays) > 1 or args.delay_spread is not None)
        impairments["preset"] = args.impairments
        block = channel(
            room,
            args.power_db,
            sent.reference,
            args.seed,
            sps,
            impairments,
            sent.covariance,
            waveform,
        )
        fields = {
            "sample_rate": recording.sample_rate,
            "frequency": recording.frequency,
            "samples_per_symbol": sps,
        }
        writers = {
            user: opened.enter_context(
                create_recording(name, 1, description=f"user {user}, simulated channel", **fields)
            )
            for user, name in names.items()
        }
        top, source = gr.top_block(), recording_source(recording)
        for antenna in range(channels.antennas):
            top.connect((source, antenna), (block, antenna))
        # Every user is simulated, so that each one's noise is the same whoever else is chosen.
        sinks = [
            recording_sink(writers[user])
            if user in writers
            else blocks.null_sink(gr.sizeof_gr_complex)
            for user in range(channels.users)
        ]
        for user, sink in enumerate(sinks):
            top.connect((block, user), sink)
        run_to_end(top)
        check_blocks(source, *sinks)

    gains = np.full(channels.users, np.nan) if sent.covariance is None else block.mean_gains()
    lengths = {user: writer.samples for user, writer in writers.items()}
    rows = _rows(block, 10 ** (args.power_db / 10) * gains, names, lengths)
    result = {"users": channels.users, "antennas": channels.antennas, "power_db": args.power_db}
    result |= {"reference": sent.reference, "cut_off": recording.cut_off, "outputs": rows}
    with redirect_stdout(sys.stderr if args.output == "-" else sys.stdout):
        show(args.json, result, f"{args.channels}: {channels.summary}\n\n{_table(rows)}")
    return 0
