# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast experiment`: error rates against power, measured over the air."""

import argparse
import logging
from pathlib import Path

from ..apps.channel_file import ChannelFile
from ..apps.experiment.plan import ExperimentSettings
from ..apps.experiment.run import run_experiment
from ..ber.sweep import CURVES
from ..blocks.simulation.impairments import PRESETS
from ..control.wire.counters import name_some
from ..control.wire.endpoints import DESIGN_ENDPOINT, REPORT_ENDPOINT
from ..files.streams import private_stdout
from . import channel_options, design_options, ranges, sweeps, wideband_options
from .ber import curve_tables
from .output import show
from .settings import flags_of, settings_from
from .status import DATA_MISSING

log = logging.getLogger(__name__)


def _names(text: str) -> list[str]:
    return text.split(",")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        f"A LIST is {ranges.SYNTAX}. The options for a channel file describe that of "
        "--stand-ins if it is one, and otherwise that of --simulate."
    )
    add = flags_of(parser, ExperimentSettings)
    add("--output-dir DIR", "for the results; the same command resumes", Path, required=True)
    sweeps.add_schemes(parser, CURVES, has_bound=False)
    add("--power-db LIST", "0 is the full level of tx (default: -12:0:2)", ranges.numbers)
    add("--mod M,M", "modulations (default: qpsk)", _names)
    add("--fec C,C", "codes, each with every modulation (default: ctc-1/3)", _names)
    add("--frames F", "on the air at each point (default: %(default)s)", int)
    add("--seed K", "of the designs, the stand-ins and the room (default: %(default)s)", int)
    add("--impairments", "of the simulated room (default: none)", choices=PRESETS)
    add("--quiet", "show no progress bar")
    add = flags_of(parser.add_argument_group("users"), ExperimentSettings)
    add("--users K", "receivers to wait for (default: 1, or all of the simulated room)", int)
    add("--timeout SECONDS", "to wait for a radio that has left (default: %(default)s)", float)
    add("--stand-ins M|FILE", "have them play this emulated crowd; --power-db is then P")
    add("--design-endpoint ENDPOINT", f"to bind (default: {DESIGN_ENDPOINT})")
    add("--report-endpoint ENDPOINT", f"to bind (default: {REPORT_ENDPOINT})")
    add("--keys DIR", "CURVE keys, from 'sbfcast keygen'")
    add("--allow-scheme-change", "at the end, go on with the scheme that a dashboard chooses")
    channel_options.add_arguments(parser, "--simulate", "start tx and rx in this room")
    design_options.add_arguments(parser)
    wideband_options.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    room, crowd = args.channels and channel_options.chosen_file(args), args.stand_ins
    if crowd is not None and crowd.lstrip("-").isdecimal():
        crowd = int(crowd)
    elif crowd is not None:
        args.channels, room = crowd, room and ChannelFile(room.path)
        crowd = channel_options.chosen_file(args)
    wideband_options.is_wideband(args)
    schemes = sweeps.schemes(args, CURVES)
    settings = settings_from(
        args, ExperimentSettings, schemes=schemes, simulate=room, stand_ins=crowd
    )
    with private_stdout():
        result = run_experiment(settings, not args.quiet)
    whose = "stand-in's (emulated)" if result.manifest["emulated"] else "user's"
    where = " in a simulated room" * result.manifest["simulated"]
    parts = [
        f"Worst {whose} error rates{where}: {', '.join(mode)}\n\n{curve_tables(found)}"
        for mode, found in result.curves.items()
    ]
    modes = [
        {"modulation": modulation, "fec": fec, "curves": found}
        for (modulation, fec), found in result.curves.items()
    ]
    fields = result.manifest | {"modes": modes, "lacking": result.lacking}
    show(args.json, fields, "\n\n".join([*parts, f"The results are in {args.output_dir}."]))
    if result.lacking:
        log.error("%s missed some points; run this again to resume", name_some(result.lacking))
    return DATA_MISSING if result.lacking else 0
