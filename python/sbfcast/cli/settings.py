# SPDX-License-Identifier: GPL-3.0-or-later
"""Declaring a command's flags, and turning their values into an application's settings."""

import argparse
from collections.abc import Callable
from dataclasses import fields
from inspect import signature
from typing import Any, TypeVar

Settings = TypeVar("Settings")


def flags_of(group: argparse._ActionsContainer, settings: type | None = None) -> Callable[..., Any]:
    """A function that adds a flag, written as in the help: add("--rate HZ", "sample rate", float).

    A flag with neither a value nor choices is a switch, and --no-X turns X off. The default is that
    of the field of the same name in the dataclass `settings`. Further keywords go to argparse.
    """

    def add(usage: str, help: str, kind: Callable[[str], Any] | None = None, **options: Any) -> Any:
        flags = [word for word in usage.split() if word.startswith("-")]
        name = flags[0].removeprefix("--").replace("-", "_")
        metavar = None if usage.endswith(flags[-1]) else usage.split()[-1]
        usual: dict[str, Any] = {"action": "store_true"}
        if metavar or "choices" in options:
            usual = {"type": kind, "metavar": metavar, "default": getattr(settings, name, None)}
        elif name.startswith("no_"):
            usual = {"action": "store_false", "dest": name.removeprefix("no_")}
        return group.add_argument(*flags, help=help, **usual | options)

    return add


def keywords_from(args: argparse.Namespace, function: Callable[..., Any]) -> dict[str, Any]:
    """The arguments that are named as one of the function's keyword-only parameters."""
    named = (p.name for p in signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY)
    return {name: getattr(args, name) for name in named if name in args}


def settings_from(args: argparse.Namespace, kind: type[Settings], **others: Any) -> Settings:
    """Each field of the dataclass `kind` is one of `others`, or else the argument of its name."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    given = {name: value for name, value in vars(args).items() if name in names}
    return kind(**given | others)
