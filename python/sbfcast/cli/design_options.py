# SPDX-License-Identifier: GPL-3.0-or-later
"""The arguments that say how designs are searched for, shared by `design` and `rates`."""

import argparse
from typing import Any

from ..design.codebook import MAX_SIZE
from ..design.covariance import DEFAULT_SOLVER, SOLVERS
from ..design.own import BUILT_IN, OWN_FORMS
from ..schemes import CODEBOOK, SCHEMES
from .settings import flags_of


class _Schemes(tuple[str, ...]):
    """Argparse knows the built-in names. `load_scheme` judges any other, with a better message."""

    def __contains__(self, _: object) -> bool:
        return True


def add_scheme(group: Any) -> None:
    names = f"auto (the default: the highest worst-user rate), {', '.join(SCHEMES)}"
    flags_of(group)(
        "--scheme S",
        f"{names}, or your own as {OWN_FORMS}",
        choices=_Schemes(BUILT_IN),
        default="auto",
    )


def add_codebook_size(group: Any) -> None:
    text = f"pairs in {CODEBOOK}, 1 to {MAX_SIZE} (default: the best for the receiver)"
    flags_of(group)("--codebook-size K", text, int)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("search")
    add = flags_of(group)
    add("--no-refine", "take fixed weights from randomisation alone, as the paper does")
    add("--draws L", "Gaussian randomisations (default: 30 M N, fewer when M N exceeds 8192)", int)
    add(
        "--antenna-limit SHARE",
        "largest share of the mean power on one antenna, from 1/N to 1 (default: no limit)",
        float,
    )
    add_codebook_size(group)
    add("--solver", "(default: %(default)s)", choices=SOLVERS, default=DEFAULT_SOLVER)


def keywords(args: argparse.Namespace) -> dict[str, Any]:
    return {
        name: getattr(args, name) for name in ("antenna_limit", "draws", "solver", "codebook_size")
    }
