# SPDX-License-Identifier: GPL-3.0-or-later
"""sbfcast channel: a transmitter's recording in, one recording for each chosen user out."""

import argparse
from typing import Any

from ..apps.room import EACH_USER, RoomSettings, run_room
from ..blocks.simulation.impairments import PRESETS, SETTINGS
from ..waveforms import WAVEFORMS
from . import channel_options, link, wideband_options
from .output import table
from .settings import settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    channel_options.add_arguments(parser)
    add = parser.add_argument
    add("--input", required=True, metavar="RECORDING", help="one channel for each antenna, or -")
    add(
        "--output",
        "-o",
        required=True,
        metavar="RECORDING",
        help=f"or -; {EACH_USER} in the name stands for each user's number",
    )
    add(
        "--user",
        metavar="K",
        help=f"from 0, a list such as 0,2, or all (default: 0, or all with {EACH_USER})",
    )
    add(
        "--power-db",
        type=float,
        default=RoomSettings.power_db,
        metavar="P",
        help="default: %(default)s",
    )
    add("--seed", type=int, default=RoomSettings.seed, metavar="K", help="default: %(default)s")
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


def run(args: argparse.Namespace) -> int:
    given = {name: getattr(args, name) for name in (*SETTINGS, "taps")}
    impairments = {name: value for name, value in given.items() if value is not None}
    settings = settings_from(
        args,
        RoomSettings,
        channel_file=channel_options.chosen_file(args),
        impairments={**impairments, "preset": args.impairments},
    )
    with link.quiet_stdout(args):
        result = run_room(settings)
    channels = result.channels
    fields = {"users": channels.users, "antennas": channels.antennas, "power_db": args.power_db}
    fields |= {"reference": result.reference, "cut_off": result.cut_off, "outputs": result.outputs}
    text = f"{args.channels}: {channels.summary}\n\n{_table(result.outputs)}"
    link.show_beside_data(args, fields, text)
    return 0
