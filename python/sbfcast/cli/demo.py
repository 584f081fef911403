# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast demo`: from no channel knowledge to a file at every user, in simulation."""

import argparse
import logging
import math
import sys
import tempfile
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from .. import inputs
from ..apps import paths
from ..apps.demo.carousel import copies_of, needs
from ..apps.demo.graph import LAB, DemoGraph, user_names
from ..apps.demo.scenario import (
    contest_power_db,
    draw_channels,
    draw_room,
    paper_snr_db,
    safe_power_db,
)
from ..apps.demo.transfer import transfer
from ..control.settings import Settings
from ..design.codebook import checked_size
from ..erasure.bundle import Bundle
from ..erasure.carousel import Carousel
from ..errors import InputError
from ..files.atomic import replacing
from ..files.streams import private_stdout
from ..schemes import CODEBOOK, LAWS, MAX_ANTENNAS, MAX_SEED, OPEN_LOOP, SCHEMES
from ..wideband import OFDM, SINGLE_CARRIER
from ..wideband.paths import fit_paths, paths_around
from . import channel_options, design_options, wideband_options
from .output import show, table
from .repair_option import add_repair_argument
from .status import DATA_MISSING

logger = logging.getLogger(__name__)

ANTENNAS, USERS, SAMPLE_BYTES = 8, 32, 20_000
SHOWN_PAIRS = 4
# In samples: 80 ns at 20 MS/s, as in an office.
DELAY_SPREAD = 1.6
# With --doppler: 20 ms at the default symbol rate, and 10 ms at 20 MS/s.
LOOP_DELAYS = {SINGLE_CARRIER: 10_000, OFDM: 200_000}
MAX_LOOP_DELAY = 10**7
# Each user runs five threads, and every byte is decoded once for each.
MAX_USERS, MAX_BYTES = 256, 100_000_000
COMPARED = (
    *("open-loop", "beamforming", "alamouti"),
    *("sbf-gaussian", "sbf-alamouti-elliptic", "sbf-alamouti-orthogonal", CODEBOOK),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--antennas", type=int, metavar="N", help=f"transmit antennas (default: {ANTENNAS})")
    add("--users", type=int, metavar="M", help=f"receivers (default: {USERS})")
    add("--input", metavar="FILE", help=f"what to send (default: {SAMPLE_BYTES} random bytes)")
    add("--output-dir", type=Path, metavar="DIR", help="write a user-* file for each user")
    add(
        "--scheme",
        metavar="S",
        help=f"auto, {', '.join(SCHEMES)} (default: {CODEBOOK} on still Rayleigh channels of "
        "the default size, and otherwise auto)",
    )
    design_options.add_codebook_size(parser)
    add(
        "--power-db",
        type=float,
        metavar="P",
        help="transmit power (default: enough to give the worst user 4 dB; "
        "with --compare or --gui, just enough for the best scheme)",
    )
    add("--seed", type=int, default=0, metavar="K", help="of channels, noise and weights")
    add("--no-refine", dest="refine", action="store_false", help="use the paper's fixed weights")
    add("--rate-control", action="store_true", help="let the designer choose modulation and code")
    add("--doppler", type=float, default=0.0, metavar="F", help="fading, in symbol rates")
    add("--moving", type=int, metavar="K", help="only the first K users fade (default: all)")
    add(
        "--loop-delay",
        type=int,
        metavar="SYMBOLS",
        help="run in simulated time, with this long from a sounding to its design (default with "
        f"--doppler: {LOOP_DELAYS[SINGLE_CARRIER]}; OFDM: {LOOP_DELAYS[OFDM]} samples)",
    )
    add("--fixed-sounding", action="store_true", help="do not adapt the sounding to the motion")
    add(
        "--impairments",
        choices=("lab", "office"),
        default="lab",
        help="the simulated channel's preset; office adds bursts, tones and AGC steps",
    )
    add_repair_argument(parser)
    view = parser.add_mutually_exclusive_group()
    view.add_argument(
        "--compare",
        nargs="*",
        metavar="S",
        help=f"send the same data under several schemes (default: {', '.join(COMPARED)})",
    )
    view.add_argument("--gui", action="store_true", help="open the live dashboard")
    channel_options.add_arguments(parser, "--channels")
    wideband_options.add_arguments(parser, f"{DELAY_SPREAD:g}, or none with --channels")


def run(args: argparse.Namespace) -> int:
    _resolve(args)
    if args.gui:
        return int(import_module("..gui.app", __package__).run_dashboard(args))
    data = _read_input(args.input)
    if args.output_dir:
        for scheme in args.compare or [""]:
            for name in user_names(args.users):
                paths.refuse_overwriting(str(args.output_dir / scheme / name), args.input)
        paths.make_folder(args.output_dir, "--output-dir")
    setting = {
        "antennas": args.antennas,
        "power_db": args.power_db,
        "seed": args.seed,
        "bytes": len(data),
        "waveform": args.waveform,
    }
    title = f"N = {args.antennas}, M = {args.users}, P = {args.power_db:g} dB"
    title += ", OFDM" if args.waveform == OFDM else ""
    logger.info("%s, over the simulated %s channel", title, args.impairments["preset"])
    if args.compare is None:
        result = _deliver(args, data, args.scheme, args.output_dir)
        result["paper_beamforming_snr_db"] = paper_snr_db(args.H, args.power_db, args.seed)
        show(args.json, setting | result, f"{_user_table(result)}\n\n{_verdict(title, result)}")
        return DATA_MISSING if result["complete"] < args.users else 0
    results: list[dict[str, Any]] = []
    for scheme in args.compare:
        logger.info("%s, %d of %d", scheme, len(results) + 1, len(args.compare))
        results.append(_deliver(args, data, scheme, args.output_dir and args.output_dir / scheme))
    show(args.json, setting | {"schemes": results}, f"{_scheme_table(results)}\n\n{title}")
    return 0


def _is_showcase(args: argparse.Namespace) -> bool:
    """Whether this is the newcomer's run, which shows the method.

    At this size one fixed pair is often as good as a codebook, so `auto` would take either.
    """
    changed = args.channels or args.doppler or args.gui or args.compare or not args.refine
    changed = changed or args.waveform == OFDM
    return not changed and args.antennas in (None, ANTENNAS) and args.users in (None, USERS)


def _resolve(args: argparse.Namespace) -> None:
    """Check the options and fill in each default. Adds `room` and `H`; expands `impairments`."""
    inputs.whole_number("--seed", args.seed, 0, MAX_SEED)
    if args.compare is not None:
        if args.scheme:
            raise InputError("--scheme has no meaning with --compare; list the schemes after it")
        args.compare = list(dict.fromkeys(args.compare or COMPARED))
    if args.gui and (args.input or args.output_dir or args.json):
        raise InputError("--gui sends its own data; leave out --input, --output-dir and --json")
    checked_size(args.codebook_size)
    if not args.scheme and _is_showcase(args):
        args.scheme, args.codebook_size = CODEBOOK, args.codebook_size or SHOWN_PAIRS
    args.scheme = args.scheme or "auto"
    for scheme in args.compare or [args.scheme]:
        inputs.one_of("the scheme", scheme, ("auto", *SCHEMES))
    is_wideband = wideband_options.is_wideband(args)
    args.room = (_read_room if args.channels else _draw_room)(args, is_wideband)
    args.H = args.room.for_design() if is_wideband else args.room
    args.users, args.antennas = (args.H.values if is_wideband else args.H).shape[:2]
    args.impairments = {**LAB, "preset": args.impairments, "doppler": _resolve_motion(args)}
    if args.power_db is not None:
        inputs.number("--power-db", args.power_db, -200, 200)
    elif args.compare or args.gui:
        args.power_db = contest_power_db(args.H, args.seed, args.refine, args.bands)
    else:
        args.power_db = safe_power_db(args.H, args.scheme, args.seed, args.refine, args.bands)


def _resolve_motion(args: argparse.Namespace) -> list[float]:
    """Each user's Doppler."""
    doppler = inputs.number("--doppler", args.doppler, 0, 1e-2)
    args.moving = args.users if args.moving is None else args.moving
    inputs.whole_number("--moving", args.moving, 0, args.users)
    if args.loop_delay is not None:
        inputs.whole_number("--loop-delay", args.loop_delay, 0, MAX_LOOP_DELAY)
        if args.gui:
            raise InputError("the dashboard runs in real time; leave out --loop-delay")
    elif doppler and not args.gui:
        args.loop_delay = LOOP_DELAYS[args.waveform]
    return [doppler * (user < args.moving) for user in range(args.users)]


def _draw_room(args: argparse.Namespace, is_wideband: bool) -> Any:
    """What the simulated channel is given: a matrix, or paths."""
    antennas = ANTENNAS if args.antennas is None else args.antennas
    users = USERS if args.users is None else args.users
    inputs.whole_number("--antennas", antennas, 1, MAX_ANTENNAS)
    inputs.whole_number("--users", users, 1, MAX_USERS)
    if not is_wideband:
        return draw_channels(users, antennas, args.seed)
    spread = DELAY_SPREAD if args.delay_spread is None else args.delay_spread
    return draw_room(users, antennas, spread, args.seed)


def _read_room(args: argparse.Namespace, is_wideband: bool) -> Any:
    if args.antennas is not None or args.users is not None:
        raise InputError("--channels sets the sizes; leave out --antennas and --users")
    H: Any
    if is_wideband:
        H = wideband_options.read(args)[1]
    else:
        H = inputs.channel_matrix(channel_options.load(args))
    inputs.whole_number("the number of users", len(H), 1, MAX_USERS)
    if not is_wideband:
        return H
    if not args.delay_spread:
        return fit_paths(H)
    if len(H.frequencies) > 1:
        raise InputError(
            f"{args.channels} has its own echoes; leave out --delay-spread, "
            "or give --subcarrier one index"
        )
    return paths_around(H.values[:, :, 0], np.full(len(H), args.delay_spread), args.seed)


def _read_input(path: str | None) -> bytes:
    if path is None:
        return np.random.default_rng(0).bytes(SAMPLE_BYTES)
    with ExitStack() as stack:
        file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 10**6} MB; simulate with a smaller file")
    return data


def _deliver(
    args: argparse.Namespace, data: bytes, scheme: str, folder: Path | None
) -> dict[str, Any]:
    names = user_names(args.users)
    carousel = None
    if args.repair is not None:
        # A fixed run, so that the same options send the same packets.
        carousel = Carousel(Bundle.of_blocks("demo", [data]), args.repair, run=1)
    with ExitStack() as stack:
        folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(exist_ok=True)
        if older := {path.name for path in folder.glob("user-*")} - set(names):
            logger.warning("%s also holds %d user-* files from another run", folder, len(older))
        outputs = [folder / name for name in names]
        if not carousel:
            outputs = [stack.enter_context(replacing(path)) for path in outputs]
        stack.enter_context(private_stdout())
        # The table names the users, and a designer in this process is never out of reach.
        for name, level in (("service", logging.WARNING), ("wire.clients", logging.ERROR)):
            chatty = logging.getLogger(f"gnuradio.sbfcast.control.{name}")
            stack.callback(chatty.setLevel, chatty.level)
            chatty.setLevel(level)
        graph = DemoGraph(
            args.room,
            args.power_db,
            seed=args.seed,
            impairments=args.impairments,
            sounding_interval=0,
            outputs=() if carousel else outputs,
            repair=carousel is not None,
            waveform=args.waveform,
            bands=args.bands,
            scheme=scheme,
            refine=args.refine,
            codebook_size=args.codebook_size,
            rate_control=args.rate_control,
            loop_delay=args.loop_delay,
            fixed_sounding=args.fixed_sounding,
            # A comparison is of the worst user, so nobody is left out of it.
            min_snr_db=-100 if args.compare else Settings.min_snr_db,
        )
        done = transfer(graph, data, narrate=not args.compare, carousel=carousel)
        if carousel:
            whole = copies_of(graph, outputs)
        else:
            whole = [packets == done.packets_sent for packets in done.packets]
        users = [
            {
                "user": name,
                "open_loop_snr_db": done.open_loop_snr_db[index],
                "predicted_snr_db": done.predicted_snr_db[index],
                "measured_snr_db": done.measured_snr_db[index],
                "packets": done.packets[index],
                "identical": whole[index] and outputs[index].read_bytes() == data,
                "left_out": name in done.left_out,
                "staleness": done.staleness[index],
            }
            for index, name in enumerate(names)
        ]
    coded = {}
    if carousel:
        coded = {"repair": args.repair, "source_packets": carousel.layout.packets}
        for user, needed in zip(users, needs(graph, carousel), strict=True):
            user["needed"] = needed
    status, design = graph.designer.status(), graph.designer.design()
    pairs = design.factor.shape[-1] // 2 if design and design.scheme == CODEBOOK else None
    return {
        "scheme": done.scheme,
        "codebook_size": pairs,
        "bands": status["bands"],
        "modulation": status["modulation"] or "qpsk",
        "fec": status["fec"] or "ctc-1/3",
        "packets_sent": done.packets_sent,
        "symbols_sent": done.symbols_sent,
        "soundings": done.soundings,
        "loop_delay": status["loop_delay"] if graph.clock else None,
        "moving": status["moving"],
        "frames_by_scheme": dict(done.forecasts.schemes) or None,
        **coded,
        "complete": sum(user["identical"] for user in users),
        "users": users,
    }


def _db(value: float) -> str:
    return "-" if math.isnan(value) else f"{round(value, 1) + 0:.1f}"


def _worst(result: dict[str, Any], key: str) -> float:
    """NaN if any user has no figure."""
    return float(np.min([user[key] for user in result["users"]]))


def _copy_cell(user: dict[str, Any]) -> str:
    if user["identical"]:
        return "identical"
    if user["left_out"]:
        return "left out"
    return f"needs {user['needed']} more" if user.get("needed") else "incomplete"


def _user_table(result: dict[str, Any]) -> str:
    rows = [
        (
            user["user"],
            *(_db(user[f"{kind}_snr_db"]) for kind in ("open_loop", "predicted", "measured")),
            f"{user['packets']}/{result['packets_sent']}",
            _copy_cell(user),
        )
        for user in result["users"]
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


def _motion_lines(result: dict[str, Any]) -> list[str]:
    stalest = np.nanmax([user["staleness"] for user in result["users"]])
    lines = [f"{len(result['moving'])} moving; {stalest:.0%} of the stalest channel is unpredicted"]
    if result["loop_delay"]:
        lines[0] += f", over a loop of {result['loop_delay']:.0f} symbols"
    frames = result["frames_by_scheme"] or {}
    if len(frames) > 1:
        lines.append("Frames: " + ", ".join(f"{count} {name}" for name, count in frames.items()))
    return lines


def _verdict(title: str, result: dict[str, Any]) -> str:
    lines = [f"{title}: {result['scheme']}, {result['modulation']} {result['fec']}"]
    bands = f", for each of {result['bands']} bands" if (result["bands"] or 1) > 1 else ""
    lines.append(_in_plain_words(result["scheme"], result["codebook_size"]) + bands)
    before, after = _worst(result, "open_loop_snr_db"), _worst(result, "measured_snr_db")
    if result["moving"]:
        # The first sounding and the first H say nothing of a user that has since moved.
        lines += _motion_lines(result)
    elif not math.isnan(after - before):
        lines.append(f"Worst user: {_db(before)} dB in open loop, {_db(after)} dB in closed loop")
        lead, paper = after - before, result["paper_beamforming_snr_db"]
        lines.append(
            f"Lead: {_db(lead)} dB over open loop, {_db(after - paper)} dB over the paper's "
            f"beamforming (computed: {_db(paper)} dB)"
        )
    lines.append(f"{result['complete']} of {len(result['users'])} users have an identical copy")
    if "repair" not in result and result["complete"] < len(result["users"]):
        lines.append("To have lost packets mended, add --repair endless")
    return "\n".join(lines)


def _scheme_table(results: list[dict[str, Any]]) -> str:
    rows = [
        (
            result["scheme"],
            _db(_worst(result, "predicted_snr_db")),
            _db(_worst(result, "measured_snr_db")),
            f"{_worst(result, 'packets'):.0f}/{result['packets_sent']}",
            f"{result['complete']}/{len(result['users'])}",
        )
        for result in results
    ]
    header = ("worst predicted dB", "worst measured dB", "worst packets", "identical copies")
    return table(("scheme", *header), rows)
