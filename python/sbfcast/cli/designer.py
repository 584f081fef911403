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
from ..waveforms import WAVEFORMS
from . import channel_options, design_options, wideband_options
from .output import show, table
from .settings import flags_of
from .status import DATA_MISSING

logger = logging.getLogger(__name__)

# Under fading the design changes several times a second, which nobody can read.
_LOG_SECONDS = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags_of(parser)("--duration SECONDS", "stop after this (default: at Ctrl-C)", float)
    group, usual = parser.add_argument_group("design"), "(default: %(default)s)"
    add = flags_of(group, Settings)
    add("--antennas N", f"drop reports of another size; 0 follows the first {usual}", int)
    design_options.add_scheme(group)
    add("--seed K", f"seed of the weights {usual}", int)
    add("--no-refine", "use the paper's fixed weights")
    add("--antenna-limit SHARE", "most of the power on one antenna", float)
    design_options.add_codebook_size(group)
    add(
        "--power-db P",
        f"transmit power for --channels; reports include it (default: {Settings.power_db})",
        float,
        default=None,
    )
    add("--rate-control", "choose modulation and code")
    add("--margin-db DB", "SNR that rate control keeps in hand (default: learned)", float)

    add = flags_of(parser.add_argument_group("users"), Settings)
    add(
        "--min-snr-db DB",
        "leave out the weakest until the rest can have this (default: what the slowest mode "
        "in use needs)",
        float,
    )
    add("--interval SECONDS", f"least time between redesigns {usual}", float)
    add("--moving-interval SECONDS", f"the same while users move {usual}", float)
    add("--fixed-sounding", "never ask tx to sound more often, or less")
    add("--expiry SECONDS", f"forget a user that is quiet for this long {usual}", float)
    add("--max-users M", f"size of the user table {usual}", int)
    add(
        "--save-channels FILE",
        "add each reported channel to this .npy file, with its time and its user's name",
    )

    add = flags_of(parser.add_argument_group("sockets"))
    add("--design-endpoint ENDPOINT", f"where to bind for designs {usual}", default=DESIGN_ENDPOINT)
    add("--report-endpoint ENDPOINT", f"where to bind for reports {usual}", default=REPORT_ENDPOINT)
    add("--keys DIR", "CURVE keys, from 'sbfcast keygen'")
    add(
        "--allow-scheme-change",
        "let 'sbfcast dashboard' choose a built-in scheme, or that of --scheme",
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
    if wideband_options.is_wideband(args) and args.delay_spread is not None and not args.channels:
        raise InputError("reports already include the echoes; use --delay-spread with --channels")
    channels = wideband_options.read_for_design(args)[1] if args.channels else None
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
    if WAVEFORMS[status["waveform"]].wideband:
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
    if status["goodput_bits"] and status["capacity_bits"] and status["rate_bits"]:
        shares = (status[key] / status["capacity_bits"] for key in ("rate_bits", "goodput_bits"))
        text += ", design {:.0%} and goodput {:.0%} of capacity".format(*shares)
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
