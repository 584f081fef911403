# SPDX-License-Identifier: GPL-3.0-or-later
"""The options of `tx` and `rx` that describe a radio."""

import argparse
import os
from typing import Any

from ..errors import InputError
from ..radio.settings import DEFAULT_LEAD_TIME

_SETTINGS = (
    "gain",
    "channels",
    "antenna",
    "subdevice",
    "clock_source",
    "time_source",
    "lo_offset",
    "lead_time",
)


def _channel_list(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 0,1") from None


def add_arguments(parser: argparse.ArgumentParser, role: str) -> None:
    """`role` is "tx" or "rx"."""
    sends = role == "tx"
    add = parser.add_argument_group("radio").add_argument
    add("--uhd", metavar="ARGS", help="UHD's device address, such as type=b200")
    if not sends:
        add("--soapy", metavar="ARGS", help="SoapySDR's device address, such as driver=rtlsdr")
    add("--freq", type=float, metavar="HZ", help="centre frequency; there is no default")
    add(
        "--gain",
        type=float,
        metavar="DB",
        help=f"default: {'the least that the device has' if sends else 'mid-range'}",
    )
    if sends:
        add(
            "--channels",
            type=_channel_list,
            metavar="LIST",
            help="the device's channel for each antenna (default: 0,1,...)",
        )
    add("--antenna", metavar="PORT", help="connector, such as TX/RX")
    add("--subdevice", metavar="SPEC", help='UHD\'s subdevice list, such as "A:0 B:0"')
    add("--clock-source", metavar="NAME", help="10 MHz reference: internal, external or gpsdo")
    add("--time-source", metavar="NAME", help="PPS: internal, external or gpsdo")
    add("--lo-offset", type=float, metavar="HZ", help="move the oscillator's leakage out of band")
    if sends:
        add(
            "--lead-time",
            type=float,
            metavar="SECONDS",
            help=f"how far ahead a burst is scheduled (default: {DEFAULT_LEAD_TIME})",
        )


def is_radio(args: argparse.Namespace) -> bool:
    return args.uhd is not None or getattr(args, "soapy", None) is not None


def flag(args: argparse.Namespace) -> str:
    return "--soapy" if args.uhd is None else "--uhd"


def settings(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for a radio that the user gave."""
    given = {name: getattr(args, name, None) for name in _SETTINGS}
    given = {name: value for name, value in given.items() if value is not None}
    for name in given:
        option = f"--{name.replace('_', '-')}"
        if not is_radio(args):
            raise InputError(f"{option} is for a radio; add --uhd ARGS")
        if args.uhd is None and name in ("subdevice", "time_source"):
            raise InputError(f"{option} is for a USRP; drop it with --soapy")
    if is_radio(args) and args.freq is None:
        raise InputError(
            f"{flag(args)} needs --freq; give a frequency in Hz that you may lawfully use"
        )
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    return given
