# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast demo`: from no channel knowledge to a file at every user, in simulation."""

import argparse
import logging
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..apps import paths
from ..apps.demo.graph import user_names
from ..apps.demo.run import SAMPLE_BYTES, read_input, run_demo
from ..apps.demo.scenario import paper_snr_db
from ..apps.demo.setup import ANTENNAS, LOOP_DELAYS, USERS, Demo, DemoSettings, prepare
from ..apps.demo.transfer import Transfer, UserResult
from ..design.own import OWN_FORMS
from ..errors import InputError
from ..files.streams import private_stdout
from ..schemes import CODEBOOK, LAWS, OPEN_LOOP, SCHEMES
from ..waveforms import OFDM, SINGLE_CARRIER
from ..wideband.paths import OFFICE_DELAY_SPREAD
from . import channel_options, design_options, link, wideband_options
from .output import cell, show, table
from .settings import flags_of, settings_from
from .status import DATA_MISSING

logger = logging.getLogger(__name__)

COMPARED = (
    *("open-loop", "beamforming", "alamouti"),
    *("sbf-gaussian", "sbf-alamouti-elliptic", "sbf-alamouti-orthogonal", CODEBOOK),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags_of(parser, DemoSettings)
    add("--antennas N", f"transmit antennas (default: {ANTENNAS})", int)
    add("--users M", f"receivers (default: {USERS})", int)
    add("--input FILE", f"what to send (default: {SAMPLE_BYTES} random bytes)")
    add("--output-dir DIR", "write a user-* file for each user", Path)
    either = flags_of(parser.add_mutually_exclusive_group())
    either(
        "--scheme S",
        f"auto, {', '.join(SCHEMES)}, or your own as {OWN_FORMS} (default: {CODEBOOK} on "
        "still Rayleigh channels of the default size, and otherwise auto)",
    )
    either("--design FILE", "send this design file's weights", Path, dest="scheme")
    design_options.add_codebook_size(parser)
    add(
        "--power-db P",
        "transmit power (default: enough to give the worst user 4 dB; "
        "with --compare or --gui, just enough for the best scheme)",
        float,
    )
    add("--seed K", "of channels, noise and weights", int)
    add("--no-refine", "use the paper's fixed weights")
    add("--rate-control", "let the designer choose modulation and code")
    add("--doppler F", "fading, in symbol rates", float)
    add("--moving K", "only the first K users fade (default: all)", int)
    add(
        "--loop-delay SYMBOLS",
        "run in simulated time, with this long from a sounding to its design (default with "
        f"--doppler: {LOOP_DELAYS[SINGLE_CARRIER]}; OFDM: {LOOP_DELAYS[OFDM]} samples)",
        int,
    )
    add("--fixed-sounding", "do not adapt the sounding to the motion")
    add(
        "--impairments",
        "the simulated channel's preset; office adds bursts, tones and AGC steps",
        choices=("lab", "office"),
    )
    link.add_repair_argument(parser)
    either = flags_of(parser.add_mutually_exclusive_group())
    either(
        "--compare S",
        f"send the same data under several schemes (default: {', '.join(COMPARED)})",
        nargs="*",
    )
    either("--gui", "open the live dashboard")
    channel_options.add_arguments(parser, "--channels")
    wideband_options.add_arguments(parser, f"{OFFICE_DELAY_SPREAD:g}, or none with --channels")


def _prepare(args: argparse.Namespace) -> Demo:
    if args.gui and (args.input or args.output_dir or args.json):
        raise InputError("--gui sends its own data; leave out --input, --output-dir and --json")
    wideband_options.is_wideband(args)
    compare = () if args.compare is None else tuple(dict.fromkeys(args.compare or COMPARED))
    file = channel_options.chosen_file(args) if args.channels else None
    return prepare(settings_from(args, DemoSettings, compare=compare, channel_file=file))


def run(args: argparse.Namespace) -> int:
    demo = _prepare(args)
    if args.gui:
        from ..gui.app import run_dashboard  # it loads Qt

        return run_dashboard(demo)
    data, compare, folder = read_input(args.input), demo.settings.compare, args.output_dir
    if folder:
        for scheme in compare or [""]:
            for name in user_names(demo.users):
                paths.refuse_overwriting(str(folder / Path(str(scheme)).name / name), args.input)
        paths.make_folder(folder, "--output-dir")
    fields = {"antennas": demo.antennas, "power_db": demo.power_db, "seed": args.seed}
    fields |= {"bytes": len(data), "waveform": args.waveform}
    title = f"N = {demo.antennas}, M = {demo.users}, P = {demo.power_db:g} dB"
    title += ", OFDM" if demo.waveform.wideband else ""
    logger.info("%s, over the simulated %s channel", title, args.impairments)
    if not compare:
        with private_stdout():
            result = run_demo(demo, demo.scheme, data, folder)
        paper_db = paper_snr_db(demo.H, demo.power_db, args.seed)
        fields |= _as_json(result, args.repair) | {"paper_beamforming_snr_db": paper_db}
        show(args.json, fields, f"{_user_table(result)}\n\n{_verdict(title, result, paper_db)}")
        return DATA_MISSING if result.complete < demo.users else 0
    results: list[Transfer] = []
    with private_stdout():
        for scheme in compare:
            logger.info("%s, %d of %d", scheme, len(results) + 1, len(compare))
            results.append(run_demo(demo, scheme, data, folder and folder / Path(str(scheme)).name))
    fields["schemes"] = [_as_json(result, args.repair) for result in results]
    show(args.json, fields, f"{_scheme_table(results)}\n\n{title}")
    return 0


def _as_json(result: Transfer, repair: float | str | None) -> dict[str, Any]:
    fields = asdict(result) | {"complete": result.complete, "repair": repair}
    if repair is None:
        del fields["repair"], fields["source_packets"]
        for user in fields["users"]:
            del user["needed"]
    return fields


def _worst(result: Transfer, key: str) -> float:
    """NaN if any user has no figure."""
    return float(np.min([getattr(user, key) for user in result.users]))


def _copy_cell(user: UserResult) -> str:
    if user.identical:
        return "identical"
    if user.left_out:
        return "left out"
    return f"needs {user.needed} more" if user.needed else "incomplete"


def _user_table(result: Transfer) -> str:
    rows = [
        (
            user.user,
            *map(cell, (user.open_loop_snr_db, user.predicted_snr_db, user.measured_snr_db)),
            f"{user.packets}/{result.packets_sent}",
            _copy_cell(user),
        )
        for user in result.users
    ]
    return table(("user", "open loop dB", "predicted dB", "measured dB", "packets", "copy"), rows)


def _in_plain_words(scheme: str, codebook_size: int | None) -> str:
    law = LAWS[scheme]
    if law.draw == "fixed":
        return "One fixed pair of beams" if law.alamouti else "One fixed beam"
    if scheme == OPEN_LOOP:
        return "No channel knowledge: random beams in all directions"
    if codebook_size:
        how = f"switches among {codebook_size} optimised pairs of beams"
    else:
        how = "keeps drawing new pairs of beams" if law.alamouti else "keeps drawing new beams"
    return f"Stochastic beamforming: a shared seed {how}"


def _motion_lines(result: Transfer) -> list[str]:
    stalest = np.nanmax([user.staleness for user in result.users])
    lines = [f"{len(result.moving)} moving; {stalest:.0%} of the stalest channel is unpredicted"]
    if result.loop_delay:
        lines[0] += f", over a loop of {result.loop_delay:.0f} symbols"
    frames = result.frames_by_scheme or {}
    if len(frames) > 1:
        lines.append("Frames: " + ", ".join(f"{count} {name}" for name, count in frames.items()))
    return lines


def _verdict(title: str, result: Transfer, paper: float) -> str:
    lines = [f"{title}: {result.scheme}, {result.modulation} {result.fec}"]
    bands = f", for each of {result.bands} bands" if (result.bands or 1) > 1 else ""
    lines.append(_in_plain_words(result.law, result.codebook_size) + bands)
    before, after = _worst(result, "open_loop_snr_db"), _worst(result, "measured_snr_db")
    if result.moving:
        # The first sounding and the first H say nothing of a user that has since moved.
        lines += _motion_lines(result)
    elif not math.isnan(after - before):
        lines.append(f"Worst user: {cell(before)} dB in open loop, {cell(after)} dB in closed loop")
        lead = after - before
        lines.append(
            f"Lead: {cell(lead)} dB over open loop, {cell(after - paper)} dB over the paper's "
            f"beamforming (computed: {cell(paper)} dB)"
        )
    if result.rate_bits is not None and result.capacity_bits:
        lines.append(
            f"Goodput: {result.goodput_bits:.2f} bit/s/Hz, {result.capacity_share:.0%} of the "
            f"capacity of {result.capacity_bits:.2f}; the design is "
            f"{max(result.capacity_bits - result.rate_bits, 0):.2f} below it"
        )
    lines.append(f"{result.complete} of {len(result.users)} users have an identical copy")
    if result.source_packets is None and result.complete < len(result.users):
        lines.append("To have lost packets mended, add --repair endless")
    return "\n".join(lines)


def _scheme_table(results: list[Transfer]) -> str:
    rows = [
        (
            result.scheme,
            cell(_worst(result, "predicted_snr_db")),
            cell(_worst(result, "measured_snr_db")),
            f"{_worst(result, 'packets'):.0f}/{result.packets_sent}",
            f"{result.complete}/{len(result.users)}",
        )
        for result in results
    ]
    header = ("worst predicted dB", "worst measured dB", "worst packets", "identical copies")
    return table(("scheme", *header), rows)
