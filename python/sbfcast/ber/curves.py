# SPDX-License-Identifier: GPL-3.0-or-later
"""Which curves a sweep has, and what each is called."""

from collections.abc import Iterable, Sequence
from os import PathLike

from ..design import Design
from ..design.own import OwnScheme, SchemeLike
from ..files.design_file import load_scheme


def chosen_curves(
    schemes: Iterable[SchemeLike] | None, curves: Sequence[str]
) -> tuple[tuple[str, ...], dict[str, OwnScheme]]:
    """The names of a sweep's curves, and the user's own schemes among them.

    `curves` are the built-in ones, and None chooses them all. The first is a bound, and is always
    given. The user's come last, each under a name that no other curve has.
    """
    if isinstance(schemes, str | PathLike | Design) or callable(schemes):
        schemes = [schemes]
    chosen = [load_scheme(each, curves) for each in (curves if schemes is None else schemes)]
    users = [each for each in chosen if isinstance(each, OwnScheme)]
    own: dict[str, OwnScheme] = {}
    for scheme in users:
        is_shared = scheme.name in curves or sum(each.name == scheme.name for each in users) > 1
        name = first = scheme.origin if is_shared else scheme.name
        for number in range(2, len(users) + 3):
            if name in own or name in curves:
                name = f"{first}-{number}"
        own[name] = scheme
    return (*(name for name in curves if name == curves[0] or name in chosen), *own), own
