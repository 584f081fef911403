# SPDX-License-Identifier: GPL-3.0-or-later
"""From parsed arguments to an application's settings."""

import argparse
from dataclasses import fields
from typing import Any, TypeVar

Settings = TypeVar("Settings")


def settings_from(args: argparse.Namespace, kind: type[Settings], **others: Any) -> Settings:
    """Each field of the dataclass `kind` is one of `others`, or else the argument of its name."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    given = {name: value for name, value in vars(args).items() if name in names}
    return kind(**given | others)
