# SPDX-License-Identifier: GPL-3.0-or-later
"""The options of `tx` and `rx` that describe a radio."""

import argparse
from typing import Any

from ..radio.settings import DEFAULT_LEAD_TIME, LOOP_LEAD_TIME


class _OneMoreDevice(argparse.Action):
    """The sink takes several addresses with semicolons between them."""

    def __call__(self, _: Any, args: argparse.Namespace, address: Any, flag: Any = None) -> None:
        args.uhd = address if args.uhd is None else f"{args.uhd};{address}"


def _channel_list(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 0,1") from None


def add_arguments(parser: argparse.ArgumentParser, role: str) -> None:
    """`role` is "tx" or "rx"."""
    sends = role == "tx"
    add = parser.add_argument_group("radio").add_argument
    uhd_help = "UHD's device address, such as type=b200"
    if sends:
        uhd_help += "; give it once for each device of an array"
    add("--uhd", metavar="ARGS", action=_OneMoreDevice if sends else "store", help=uhd_help)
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
            help="how far ahead samples go to the radio, until late packets lengthen it "
            f"(default: {DEFAULT_LEAD_TIME}, or {LOOP_LEAD_TIME} in closed loop)",
        )
