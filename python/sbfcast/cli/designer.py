# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast designer`: design from live reports until stopped, then print the last state."""

import argparse
import logging
import math
import os
import signal
import time
from dataclasses import fields
from typing import Any

from .. import inputs
from ..apps import paths
from ..control.service import DesignService
from ..control.settings import Settings
from ..control.wire.endpoints import DESIGN_ENDPOINT, REPORT_ENDPOINT, allow_open_files
from ..errors import InputError
from ..wideband import OFDM
from . import channel_options, design_options, wideband_options
from .output import show, table
from .status import DATA_MISSING

logger = logging.getLogger(__name__)

# Under fading the design changes several times a second, which nobody can read.
_LOG_SECONDS = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def option(group: Any, flag: str, kind: type, metavar: str, text: str) -> None:
        default = getattr(Settings, flag.removeprefix("--").replace("-", "_"))
        group.add_argument(
            flag, type=kind, default=default, metavar=metavar, help=f"{text} (default: {default})"
        )

    parser.add_argument(
        "--duration", type=float, metavar="SECONDS", help="stop after this (default: at Ctrl-C)"
    )
    group = parser.add_argument_group("design")
    option(group, "--antennas", int, "N", "drop reports of another size; 0 follows the first")
    design_options.add_scheme(group)
    option(group, "--seed", int, "K", "seed of the weights")
    group.add_argument(
        "--no-refine", dest="refine", action="store_false", help="use the paper's fixed weights"
    )
    group.add_argument(
        "--antenna-limit", type=float, metavar="SHARE", help="most of the power on one antenna"
    )
    design_options.add_codebook_size(group)
    group.add_argument(
        "--power-db",
        type=float,
        metavar="P",
        help=f"transmit power for --channels; reports include it (default: {Settings.power_db})",
    )
    group.add_argument("--rate-control", action="store_true", help="choose modulation and code")
    option(group, "--margin-db", float, "DB", "SNR that rate control keeps in hand")
    group = parser.add_argument_group("users")
    group.add_argument(
        "--min-snr-db",
        type=float,
        metavar="DB",
        help="leave out the weakest until the rest can have this (default: what the slowest mode "
        "in use needs)",
    )
    option(group, "--interval", float, "SECONDS", "least time between redesigns")
    option(group, "--moving-interval", float, "SECONDS", "the same while users move")
    group.add_argument(
        "--fixed-sounding", action="store_true", help="never ask tx to sound more often, or less"
    )
    option(group, "--expiry", float, "SECONDS", "forget a user that is quiet for this long")
    option(group, "--max-users", int, "M", "size of the user table")
    group.add_argument(
        "--save-channels",
        metavar="FILE",
        help="add each reported channel to this .npy file, with its time and its user's name",
    )
    group = parser.add_argument_group("sockets")
    for name, default in (("design", DESIGN_ENDPOINT), ("report", REPORT_ENDPOINT)):
        group.add_argument(
            f"--{name}-endpoint",
            default=default,
            metavar="ENDPOINT",
            help=f"where to bind for {name}s (default: {default})",
        )
    group.add_argument("--keys", metavar="DIR", help="CURVE keys, from 'sbfcast keygen'")
    group.add_argument(
        "--allow-scheme-change",
        action="store_true",
        help="let 'sbfcast dashboard' choose a built-in scheme, or that of --scheme",
    )
    channel_options.add_arguments(parser, "--channels")
    wideband_options.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.power_db is not None and not args.channels:
        raise InputError("reports already include the power; use --power-db only with --channels")
    if args.duration is not None:
        inputs.number("--duration", args.duration, 0, 1e9)
    given = {field.name: getattr(args, field.name) for field in fields(Settings)}
    settings = Settings(**{name: value for name, value in given.items() if value is not None})
    channels = _given_channels(args)
    paths.refuse_overwriting(args.save_channels, args.channels)
    # Each user holds up to two connections.
    allow_open_files(2 * settings.max_users)
    service = DesignService(
        settings,
        args.design_endpoint,
        args.report_endpoint,
        args.keys,
        channels,
        save_channels=args.save_channels,
        allow_scheme_change=args.allow_scheme_change,
    )
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        service.start()
        logger.info(
            "publishing designs on %s; taking reports on %s",
            service.design_endpoint or "nothing",
            service.report_endpoint or "nothing",
        )
        _watch(service, math.inf if args.duration is None else args.duration)
    except KeyboardInterrupt:
        pass
    finally:
        service.stop()
    status = service.status()
    show(args.json, status, _summary(status))
    outcome = DATA_MISSING if status["counts"].get("unsaved") else 0
    if service.is_solving():
        # Ctrl-C must not wait for a large solve, and nothing is left to save.
        os._exit(outcome)
    return outcome


def _given_channels(args: argparse.Namespace) -> Any:
    is_wideband = wideband_options.is_wideband(args)
    if not args.channels:
        if args.delay_spread is not None:
            raise InputError(
                "reports already include the echoes; use --delay-spread with --channels"
            )
        return None
    return wideband_options.read_for_design(args)[1] if is_wideband else channel_options.load(args)


def _watch(service: DesignService, duration: float) -> None:
    end, shown = time.monotonic() + duration, None
    while (left := end - time.monotonic()) > 0:
        time.sleep(min(left, _LOG_SECONDS))
        status = service.status()
        state = status["design_id"], status["modulation"], status["fec"]
        if state != shown and status["worst_snr_db"] is not None:
            shown = state
            logger.info("%s", _headline(status))


def _headline(status: dict[str, Any]) -> str:
    if status["design_id"] is None:
        if status["counts"]["wrong_waveform"]:
            return f"no design: no user has reported for {status['waveform']}; check --waveform"
        if status["counts"]["failed"]:
            return "no design: none could be made, for the reason logged above"
        return "no design: no user has reported"
    text = f"design {status['design_id']:08x}: {status['scheme']}, W* of rank {status['rank']}"
    if status["waveform"] == OFDM:
        text += f" in {status['bands']} band{'s' * (status['bands'] > 1)}"
    # A design for users that move, or one that has met no channel, does not come from W*.
    if status["rank"] == 1 and status["capacity_bits"] and not status["moving"]:
        text += " (plain beamforming is optimal)"
    if status["worst_snr_db"] is not None:
        served = len(status["users"]) - len(status["left_out"])
        text += f", worst of {served} at {status['worst_snr_db']:.1f} dB"
    if status["moving"]:
        text += f", {len(status['moving'])} moving"
    if status["phase_drift"] is not None and not status["moving"]:
        text += f", phases drift {status['phase_drift']:.1f} degrees a second"
    if status["moving"] and status["loop_delay"]:
        text += f", loop delay {status['loop_delay']:.0f} symbols"
    return f"{text}, {status['modulation']} {status['fec']}" if status["fec"] else text


def _summary(status: dict[str, Any]) -> str:
    def cell(value: float, digits: int) -> str:
        return "-" if math.isnan(value) else f"{value:.{digits}f}"

    left_out = set(status["left_out"])
    keys = ("users", "snr_db", "measured_snr_db", "packets", "progress", "staleness")
    columns = (status[key] for key in keys)
    rows = [
        (
            *(user, cell(snr, 1), cell(measured, 1), cell(packets, 0)),
            *(cell(100 * progress // 1, 0), cell(100 * stale, 0), "left out" * (user in left_out)),
        )
        for user, snr, measured, packets, progress, stale in zip(*columns, strict=True)
    ]
    header = ("user", "predicted dB", "measured dB", "packets", "file %", "stale %", "")
    faults = [f"{each['user']} {each['fault']}" for each in status["faults"]]
    counts = ", ".join(f"{name} {value}" for name, value in status["counts"].items() if value)
    return "\n".join(
        filter(None, [table(header, rows) if rows else "", *faults, _headline(status), counts])
    )
