# SPDX-License-Identifier: GPL-3.0-or-later
"""`--waveform` for `tx` and `rx`: which one is meant, and its blocks."""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import wideband
from ..blocks.link import receiver, transmitter
from ..blocks.listener import Listener
from ..blocks.ofdm import FFT_SIZE, PREFIX, ofdm_receiver, ofdm_transmitter
from ..control.wire.clients import DesignClient
from ..design import Design
from ..errors import InputError
from ..search import tuning
from .frequencies import rounded


@dataclass(frozen=True)
class Waveform:
    name: str
    shape: tuning.Shape
    receiver: type[receiver]

    def listener(self, design: Design | None) -> Listener:
        return Listener(
            lambda reach: self.receiver(max_offset=reach, threads=1), design, self.shape
        )


SINGLE_CARRIER = Waveform(wideband.SINGLE_CARRIER, tuning.SINGLE_CARRIER, receiver)
OFDM = Waveform(wideband.OFDM, tuning.OFDM, ofdm_receiver)
BY_NAME = {each.name: each for each in (SINGLE_CARRIER, OFDM)}
BY_SHAPE = {each.shape: each for each in BY_NAME.values()}


def add_arguments(parser: argparse.ArgumentParser, role: str) -> None:
    """`role` is "tx" or "rx"."""
    add = parser.add_argument_group("waveform").add_argument
    found = ", or else what a file holds" if role == "rx" else ""
    add(
        "--waveform",
        choices=BY_NAME,
        help=f"default: the design's or the designer's{found}, or else single-carrier",
    )
    if role == "tx":
        add("--samples-per-symbol", type=int, metavar="K", help="single carrier (default: 2)")
        add("--fft-size", type=int, metavar="M", help=f"OFDM: 128 to 1024 (default: {FFT_SIZE})")
        add("--prefix", type=int, metavar="SAMPLES", help=f"OFDM: 10 and up (default: {PREFIX})")


def chosen(args: argparse.Namespace, design: Design | None) -> Waveform:
    """A design without bands serves OFDM too, as one band."""
    if design and design.banded and args.waveform == SINGLE_CARRIER.name:
        raise InputError(
            f"{args.design} is a design for OFDM; drop --waveform, or design without bands"
        )
    name = args.waveform or (design.waveform if design and design.banded else None)
    if name is None and args.design_endpoint:
        name = DesignClient(args.design_endpoint, lambda _: None, keys=args.keys).ask_waveform()
    return BY_NAME[name or SINGLE_CARRIER.name]


def listeners(first: Waveform, design: Design | None) -> list[Listener]:
    """One for each waveform, the likeliest first."""
    others = [each for each in BY_NAME.values() if each is not first]
    return [each.listener(design) for each in (first, *others)]


def name_another(samples: np.ndarray, others: list[Listener], rate: float | None) -> list[str]:
    """A line that names the waveform, if one of the `others` can read frames in the samples."""
    from ..search.survey import survey  # it loads SciPy

    for other in others:
        native = tuning.Tuning(other.shape.samples_per_symbol)
        found = other.hear([samples], native, other.shape.reach)
        found = found or survey(samples, other.hear, other.shape).working or other.stranger
        if found:
            ratio = found.samples_per_symbol
            speed = (
                f"a symbol rate of {rounded(rate / ratio)}"
                if rate
                else f"{ratio:g} samples a symbol"
            )
            name = BY_SHAPE[other.shape].name
            return [f"the samples hold the other waveform, at {speed}; give --waveform {name}"]
    return []


def make_transmitter(args: argparse.Namespace, waveform: Waveform, **common: Any) -> transmitter:
    """`common` are the arguments that both blocks take."""
    sizes = {"fft_size": args.fft_size, "prefix": args.prefix}
    sizes = {name: value for name, value in sizes.items() if value is not None}
    if waveform is SINGLE_CARRIER:
        if sizes:
            raise InputError("--fft-size and --prefix are for OFDM; add --waveform ofdm")
        return transmitter(samples_per_symbol=args.samples_per_symbol, **common)
    if args.samples_per_symbol != 1:
        raise InputError("OFDM fills its sample rate; drop --samples-per-symbol, and set --rate")
    return ofdm_transmitter(**sizes, **common)
