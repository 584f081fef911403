# SPDX-License-Identifier: GPL-3.0-or-later
"""The options of `tx` and `rx` that describe a radio."""

import argparse
from typing import Any

from ..radio.settings import DEFAULT_LEAD_TIME, LOOP_LEAD_TIME
from .settings import flags_of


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
    add = flags_of(parser.add_argument_group("radio"))
    uhd_help = "UHD's device address, such as type=b200"
    if sends:
        add(
            "--uhd ARGS",
            f"{uhd_help}; give it once for each device of an array",
            action=_OneMoreDevice,
        )
    else:
        add("--uhd ARGS", uhd_help)
        add("--soapy ARGS", "SoapySDR's device address, such as driver=rtlsdr")
    add("--freq HZ", "centre frequency; there is no default", float)
    add("--gain DB", f"default: {'the least that the device has' if sends else 'mid-range'}", float)
    if sends:
        add(
            "--channels LIST",
            "the device's channel for each antenna (default: 0,1,...)",
            _channel_list,
        )
    add("--antenna PORT", "connector, such as TX/RX")
    add("--subdevice SPEC", 'UHD\'s subdevice list, such as "A:0 B:0"')
    add("--clock-source NAME", "10 MHz reference: internal, external or gpsdo")
    add("--time-source NAME", "PPS: internal, external or gpsdo")
    add("--lo-offset HZ", "move the oscillator's leakage out of band", float)
    if sends:
        add(
            "--lead-time SECONDS",
            "how far ahead samples go to the radio, until late packets lengthen it "
            f"(default: {DEFAULT_LEAD_TIME}, or {LOOP_LEAD_TIME} in closed loop)",
            float,
        )
