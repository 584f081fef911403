# SPDX-License-Identifier: GPL-3.0-or-later
"""`--repair`, which `tx` and `demo` take."""

import argparse

from ..erasure.carousel import ENDLESS, checked_repair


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
    parser.add_argument(
        "--repair",
        type=repair_share,
        metavar="SHARE",
        help=f"add this share of repair packets, which mend any losses; or '{ENDLESS}', "
        "until stopped or until every reporting user has the file",
    )
