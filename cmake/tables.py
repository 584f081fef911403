# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints the C++ header of the tables in python/sbfcast/schemes.py, whose path is the argument."""

import json
import runpy
import sys
from collections.abc import Iterator
from typing import Any

TYPES = {str: "const char*", int: "int", float: "float", bool: "bool"}
TYPES[tuple[float, ...]] = "std::array<float, 16>"
# These fields become enumerations of the values that their table has.
ENUMS = ("draw", "family")
BRACES = str.maketrans("[]", "{}")
INT_MAX = 2**31 - 1


def field(name: str, kind: type) -> str:
    return f"{name.title() if name in ENUMS else TYPES[kind]} {name};"


def value(name: str, entry: Any) -> str:
    return f"{name.title()}::{entry}" if name in ENUMS else json.dumps(entry).translate(BRACES)


def table(rows: tuple[Any, ...]) -> Iterator[str]:
    """Rows of the class Scheme become `struct Scheme` and the array `kSchemes`."""
    row_class = type(rows[0])
    name = row_class.__name__
    for enum in set(ENUMS) & set(row_class._fields):
        members = dict.fromkeys(getattr(row, enum) for row in rows)
        yield f"enum class {enum.title()} {{ {', '.join(members)} }};"
    fields = " ".join(field(*pair) for pair in row_class.__annotations__.items())
    yield f"struct {name} {{ {fields} }};"
    yield f"constexpr std::array<{name}, {len(rows)}> k{name}s = {{{{"
    for row in rows:
        yield "    {" + ", ".join(value(*pair) for pair in row._asdict().items()) + "},"
    yield "}};"


def constant(name: str, number: float) -> str:
    kind = "double" if isinstance(number, float) else "int" if number <= INT_MAX else "int64_t"
    return f"constexpr {kind} k{name.title().replace('_', '')} = {number!r};"


def header(names: dict[str, Any]) -> Iterator[str]:
    yield "// Made by the build from python/sbfcast/schemes.py. Edit that file."
    yield "#pragma once"
    yield "#include <array>"
    yield "#include <cstdint>"
    yield "namespace gr::sbfcast::dsp {"
    for name, entry in names.items():
        if name.endswith("_TABLE"):
            yield from table(entry)
        elif name.isupper() and isinstance(entry, int | float):
            yield constant(name, entry)
    yield "}"


if __name__ == "__main__":
    print(*header(runpy.run_path(sys.argv[1])), sep="\n")
