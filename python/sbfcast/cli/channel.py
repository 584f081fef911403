# SPDX-License-Identifier: GPL-3.0-or-later
"""sbfcast channel: a transmitter's samples in, and each chosen user's out, stored or live."""

import argparse
from typing import Any

from ..apps.room import EACH_USER, RoomSettings, run_room
from ..blocks.simulation.impairments import PRESETS, SETTINGS
from ..blocks.simulation.timeline import EVENT_FORMS
from ..waveforms import WAVEFORMS
from . import channel_options, link, wideband_options
from .output import table
from .settings import flags_of, settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    channel_options.add_arguments(parser)
    add = flags_of(parser, RoomSettings)
    add(
        "--input RECORDING",
        "one channel for each antenna; or -, or the ZMQ endpoint of a running tx",
        required=True,
    )
    add(
        "--output -o RECORDING",
        f"or -, or a ZMQ endpoint; {EACH_USER} in the name stands for each user's number",
        required=True,
    )
    add("--user K", f"from 0, a list such as 0,2, or all (default: 0, or all with {EACH_USER})")
    add(
        "--power-db P",
        f"default: {RoomSettings.power_db:g}, or with --replay 0",
        float,
        default=None,
    )
    add("--seed K", "default: %(default)s", int)
    add(
        "--reference RMS",
        "the input's total RMS that counts as P (default: as stated in it, or measured; "
        "on a socket, the default --amplitude of tx)",
        float,
    )
    add("--samples-per-symbol K", "default: the recording's, or 2", float)
    add("--format TYPE", "of raw samples: cf32, ci16, ci8, cu8, ...")
    add("--num-channels N", "interleaved in raw samples (default: 1)", int)

    add = flags_of(parser.add_argument_group("through time"))
    add("--event EVENT", EVENT_FORMS, action="append", default=[], dest="events")
    add("--replay", "play the channel file, a designer's log, through time")
    add("--rate HZ", "the sample rate (default: the recording's, or tx's)", float)

    group = parser.add_argument_group("wideband")
    group.add_argument("--waveform", choices=WAVEFORMS, help="default: the recording's")
    wideband_options.add_grid_arguments(group)

    forms = "Each takes one number, a list with one for each user, LOW..HIGH, or off."
    add = flags_of(parser.add_argument_group("impairments", forms), RoomSettings)
    add("--impairments", "the preset to start from", choices=PRESETS)
    for name, setting in SETTINGS.items():
        each = "" if setting.each == "user" else f" (for each {setting.each})"
        add(f"--{name.replace('_', '-')} X", setting.meaning + each)
    add("--taps GAINS", "multipath at whole samples, such as 1,0,0.2j")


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
    if args.power_db is None:
        # A log holds the channels at the power that they were measured with.
        args.power_db = 0.0 if args.replay else RoomSettings.power_db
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
    fields |= {} if result.pace is None else {"pace": result.pace}
    text = f"{args.channels}: {channels.summary}\n\n{_table(result.outputs)}"
    link.show_beside_data(args, fields, text)
    return 0
