# SPDX-License-Identifier: GPL-3.0-or-later
"""The arguments that say how designs are searched for, shared by `design` and `rates`."""

import argparse
from typing import Any

from ..design.codebook import MAX_SIZE
from ..design.covariance import DEFAULT_SOLVER, SOLVERS
from ..design.own import BUILT_IN, OWN_FORMS
from ..schemes import CODEBOOK, SCHEMES


class _Schemes(tuple[str, ...]):
    """Argparse knows the built-in names. `load_scheme` judges any other, with a better message."""

    def __contains__(self, _: object) -> bool:
        return True


def add_scheme(group: Any) -> None:
    group.add_argument(
        "--scheme",
        choices=_Schemes(BUILT_IN),
        default="auto",
        metavar="S",
        help=f"auto (the default: the highest worst-user rate), {', '.join(SCHEMES)}, "
        f"or your own as {OWN_FORMS}",
    )


def add_codebook_size(group: Any) -> None:
    group.add_argument(
        "--codebook-size",
        type=int,
        metavar="K",
        help=f"pairs in {CODEBOOK}, 1 to {MAX_SIZE} (default: the best for the receiver)",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("search")
    group.add_argument(
        "--no-refine",
        dest="refine",
        action="store_false",
        help="take fixed weights from randomisation alone, as the paper does",
    )
    group.add_argument(
        "--draws",
        type=int,
        metavar="L",
        help="Gaussian randomisations (default: 30 M N, fewer when M N exceeds 8192)",
    )
    group.add_argument(
        "--antenna-limit",
        type=float,
        metavar="SHARE",
        help="largest share of the mean power on one antenna, from 1/N to 1 (default: no limit)",
    )
    add_codebook_size(group)
    group.add_argument(
        "--solver", choices=SOLVERS, default=DEFAULT_SOLVER, help="(default: %(default)s)"
    )


def keywords(args: argparse.Namespace) -> dict[str, Any]:
    return {
        "antenna_limit": args.antenna_limit,
        "draws": args.draws,
        "solver": args.solver,
        "codebook_size": args.codebook_size,
    }
