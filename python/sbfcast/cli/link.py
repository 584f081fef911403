# SPDX-License-Identifier: GPL-3.0-or-later
"""What the commands that carry data share: options, the care of the output, and the summary."""

import argparse
import logging
import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from typing import Any

from ..control.wire.endpoints import DESIGN_ENDPOINT, REPORT_ENDPOINT
from ..erasure.carousel import ENDLESS, checked_repair
from ..errors import InputError
from ..files.design_file import load_design
from ..files.streams import private_stdout
from ..radio.sample_socket import is_endpoint
from ..waveforms import OFDM, SINGLE_CARRIER, WAVEFORMS
from .output import show, table
from .settings import flags_of

# What a person is shown, in order. --json has every count.
_ALWAYS = (
    *("complete", "antennas", "scheme", "design_id", "snr_db", "level", "seconds", "frames"),
    *("packets", "bytes", "lost", "clipped", "underflows", "late_packets", "overflows"),
    *("missed_frames", "bits", "bit_errors", "ber", "raw_ber", "codewords", "codeword_errors"),
)
_IF_ANY = (
    *("files", "source_packets", "needed", "datagrams", "mended"),
    *("users_complete", "users_waiting", "users_left"),
    *("soundings", "bad_codewords", "unknown_design", "queued", "dropped", "restarts"),
    *("overflowed", "unsent", "checks_failed"),
    *("sequence_errors", "lost_samples", "cut_off", "bursts", "tones", "gain_steps"),
)
_LABELS = {
    "needed": "packets needed",
    "snr_db": "SNR (dB)",
    "ber": "BER",
    "raw_ber": "BER before decoding",
    "lost": "packets lost",
    "unknown_design": "frames refused",
    "bursts": "bursts blanked",
    "tones": "tones cancelled",
}

log = logging.getLogger(__name__)


def repair_share(word: str) -> float | str:
    """The value of --repair."""
    try:
        repair = word if word == ENDLESS else float(word)
        checked_repair(repair)
    except ValueError as error:
        advice = f"give a share from 0 to 100, such as 0.2, or '{ENDLESS}'"
        raise argparse.ArgumentTypeError(f"{word!r} is no repair share; {advice}") from error
    return repair


def add_repair_argument(parser: argparse.ArgumentParser) -> None:
    flags_of(parser)(
        "--repair SHARE",
        f"add this share of repair packets, which mend any losses; or '{ENDLESS}', "
        "until stopped or until every reporting user has the file",
        repair_share,
    )


def add_waveform_argument(parser: argparse.ArgumentParser, role: str) -> Any:
    """`role` is "tx" or "rx". Returns the group of options."""
    group = parser.add_argument_group("waveform")
    found = ", or else what a file holds" if role == "rx" else ""
    default = f"the design's or the designer's{found}, or else single-carrier"
    flags_of(group)("--waveform", f"default: {default}", choices=WAVEFORMS)
    return group


def add_loop_arguments(parser: argparse.ArgumentParser, role: str) -> None:
    """`role` is "tx" or "rx"."""
    add = flags_of(parser.add_argument_group("closed loop"))

    def add_endpoint(flag: str, purpose: str, usual: str) -> None:
        add(f"{flag} ENDPOINT", f"{purpose} (with no value: {usual})", nargs="?", const=usual)

    add_endpoint("--design-endpoint", "follow a designer's designs", DESIGN_ENDPOINT)
    if role == "tx":
        add(
            "--sounding-interval SYMBOLS",
            f"time between soundings, 0 for none (default: 0, or with --design-endpoint "
            f"{WAVEFORMS[SINGLE_CARRIER].sounding_interval}; "
            f"OFDM: {WAVEFORMS[OFDM].sounding_interval} samples; "
            "the designer adapts only that default to how the users move)",
            int,
        )
    reported = "level" if role == "tx" else "channel"
    add_endpoint("--report-endpoint", f"report the {reported} to a designer", REPORT_ENDPOINT)
    if role == "rx":
        add("--user NAME", "name in reports (default: from host and process)")
    add("--keys DIR", "CURVE keys, from 'sbfcast keygen'")


def design_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The design in the --design file. An endpoint there stands for --design-endpoint."""
    if is_endpoint(args.design):
        if args.design_endpoint:
            raise InputError("there are two design endpoints; give one")
        return {"design": None, "design_endpoint": args.design}
    design = None if args.design is None else load_design(args.design)
    return {"design": design, "design_file": args.design}


def quiet_stdout(args: argparse.Namespace) -> AbstractContextManager[Any]:
    """Keeps logs off standard output. Opening "-" as the output does so by itself."""
    return nullcontext() if args.output == "-" else private_stdout()


def log_progress(counts: Mapping[str, Any]) -> None:
    log.info(", ".join(f"{name} {value}" for name, value in _rows(counts)))


def _rows(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    def cell(name: str) -> str:
        value = result[name]
        if name == "lost" and not result.get("lost_is_exact", True):
            return f"at least {value}"
        if isinstance(value, bool):
            return "yes" if value else "no"
        if name == "design_id":
            return f"{value:08x}"
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    shown = [name for name in _ALWAYS if result.get(name) is not None]
    shown += [name for name in _IF_ANY if result.get(name)]
    if "bits" in result:  # the test pattern has no packets
        shown = [
            name for name in shown if name not in ("packets", "bytes", "lost", "bad_codewords")
        ]
    return [(_LABELS.get(name, name.replace("_", " ")), cell(name)) for name in shown]


def show_beside_data(args: argparse.Namespace, result: Mapping[str, Any], text: str) -> None:
    """On standard error if standard output carries the data."""
    with redirect_stdout(sys.stderr if args.output == "-" else sys.stdout):
        show(args.json, result, text)


def show_summary(args: argparse.Namespace, result: Mapping[str, Any]) -> None:
    first, *others = _rows(result)
    show_beside_data(args, result, table(first, others))
