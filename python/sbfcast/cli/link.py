# SPDX-License-Identifier: GPL-3.0-or-later
"""What `tx` and `rx` share: the design, the care of the output, and the summary."""

import argparse
import logging
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from typing import Any

from ..design import Design
from ..errors import InputError
from ..files.design_file import load_design
from ..files.streams import private_stdout
from ..radio.sample_socket import is_endpoint
from .output import show, table

_PROGRESS_SECONDS = 5.0
# What a person is shown, in order. --json has every count.
_ALWAYS = (
    *("complete", "antennas", "scheme", "design_id", "snr_db", "level", "seconds", "frames"),
    *("packets", "bytes", "lost", "clipped", "underflows", "late_packets", "overflows"),
)
_IF_ANY = (
    *("files", "source_packets", "needed", "datagrams", "mended"),
    *("users_complete", "users_waiting", "users_left"),
    *("soundings", "bad_codewords", "unknown_design", "queued", "dropped", "restarts"),
    *("sequence_errors", "lost_samples", "cut_off", "bursts", "tones", "gain_steps"),
)
_LABELS = {
    "needed": "packets needed",
    "snr_db": "SNR (dB)",
    "lost": "packets lost",
    "unknown_design": "frames refused",
    "bursts": "bursts blanked",
    "tones": "tones cancelled",
}

log = logging.getLogger(__name__)


def chosen_design(args: argparse.Namespace) -> Design | None:
    """The design in the --design file. An endpoint there stands for --design-endpoint."""
    if is_endpoint(args.design):
        if args.design_endpoint:
            raise InputError("there are two design endpoints; give one")
        args.design, args.design_endpoint = None, args.design
    return None if args.design is None else load_design(args.design)


def quiet_stdout(args: argparse.Namespace) -> AbstractContextManager[Any]:
    """Keeps logs off standard output. Opening "-" as the output does so by itself."""
    return nullcontext() if args.output == "-" else private_stdout()


def progress(status: Callable[[], Mapping[str, Any]], greeting: str = "") -> Callable[[], None]:
    """A function to call often, which logs the greeting once and the status every few seconds."""
    due = time.monotonic() + _PROGRESS_SECONDS

    def tick() -> None:
        nonlocal due, greeting
        if greeting:
            log.info(greeting)
            greeting = ""
        if time.monotonic() >= due:
            due = time.monotonic() + _PROGRESS_SECONDS
            log.info(", ".join(f"{name} {value}" for name, value in _rows(status())))

    return tick


def _rows(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    def cell(name: str) -> str:
        value = result[name]
        if isinstance(value, bool):
            return "yes" if value else "no"
        if name == "design_id":
            return f"{value:08x}"
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    shown = [name for name in _ALWAYS if result.get(name) is not None]
    shown += [name for name in _IF_ANY if result.get(name)]
    return [(_LABELS.get(name, name.replace("_", " ")), cell(name)) for name in shown]


def show_summary(args: argparse.Namespace, result: Mapping[str, Any]) -> None:
    """On standard error if standard output carries the data."""
    first, *others = _rows(result)
    with redirect_stdout(sys.stderr if args.output == "-" else sys.stdout):
        show(args.json, result, table(first, others))
