# SPDX-License-Identifier: GPL-3.0-or-later
"""What earlier releases offered is still there.

Each golden/surface-v*.txt lists what one release added, in the lines that this file prints when it
is run as a script. Each line is one promise. Later releases may add lines, and may take none away.
"""

import argparse
import contextlib
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import pytest
import yaml
from gnuradio import sbfcast
from gnuradio.sbfcast.cli import main

from tests.support.paths import GOLDEN, ROOT

# Each is run in turn with --json, in a folder that holds h.csv.
RUNS = (
    "design h.csv --compare --power-db 10 -o design.json",
    "tx --design design.json --input h.csv --output tx.sigmf-meta",
    "channel h.csv --input tx.sigmf-meta --output user.sigmf-meta --power-db 10",
    "rx --input user.sigmf-meta --output copy.csv",
    "designer --channels h.csv --duration 0.1 --design-endpoint ipc://d --report-endpoint ipc://r",
    "keygen keys",
    "rates --antennas 2 --users 2 --trials 2 --schemes beamforming",
    "ber --antennas 2 --users 2 --frames 1 --power-db 0 --schemes beamforming --workers 1",
    "demo --antennas 2 --users 2 --input h.csv",
    "grc --list",
)
# These defaults did not fit each other: newly placed blocks delivered nothing, and sounded nothing.
# GRC saves every parameter's value, so only new blocks get the new ones. tests/gui/test_grc.py
# shows that a saved flowgraph keeps the old.
NEW_GRC_DEFAULTS = {
    "grc: sbfcast_channel reference: real = 1.0": "0.5",
    "grc: sbfcast_channel power_db: real = 3.0": "10.0",
    "grc: sbfcast_transmitter sounding_interval: int = 0": "100000",
    "grc: sbfcast_ofdm_transmitter sounding_interval: int = 0": "400000",
}


def as_promised_now(line):
    if line == "flags: rx needs (output)":  # it needs less: with --pattern, no output
        return "flags: rx needs ()"
    # A stored number is still a valid value, and the new default, None, has the margin learned.
    if line == "grc: sbfcast_designer margin_db: real = 2.0":
        return "grc: sbfcast_designer margin_db: raw = None"
    if line not in NEW_GRC_DEFAULTS:
        return line
    return f"{line.partition(' = ')[0]} = {NEW_GRC_DEFAULTS[line]}"


def arguments(name, function):
    """A new argument breaks no caller if it is optional, and follows the positional ones."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # pybind11 gives no signature
        return
    required = [each.name for each in parameters if each.default is each.empty]
    yield f"{name} needs ({', '.join(required)})"
    for place, each in enumerate(parameters):
        default = "" if each.default is each.empty else f"={each.default!r}"
        yield f"{name} takes {each.name}{default}"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {each.name} at {place}"


def python():
    for name in sbfcast.__all__:
        value = getattr(sbfcast, name)
        yield name
        if callable(value):
            yield from arguments(name, value)
        if isinstance(value, tuple):
            yield from (f"{name} has {each} at {place}" for place, each in enumerate(value))
        for base in getattr(value, "__mro__", ()):
            members = vars(base) if "sbfcast" in base.__module__ else ()
            for member in (each for each in members if not each.startswith("_")):
                yield f"{name}.{member}"
                if inspect.isfunction(getattr(value, member)):
                    yield from arguments(f"{name}.{member}", getattr(value, member))


def flags():
    for command in main.COMMANDS:
        (commands,) = (
            each
            for each in main._parser(command)._actions
            if isinstance(each, argparse._SubParsersAction)
        )
        parser = commands.choices[command]
        actions = parser._actions
        required = [each for each in actions if each.required]
        # A required flag may gain alternatives.
        groups = parser._mutually_exclusive_groups
        required += [group._group_actions[0] for group in groups if group.required]
        yield f"{command} needs ({', '.join(each.dest for each in required)})"
        for action in actions:
            for flag in action.option_strings or [action.dest]:
                yield f"{command} {flag}{'' if action.nargs == 0 else ' VALUE'}"
                yield from (f"{command} {flag} {choice}" for choice in action.choices or ())


def grc():
    for path in sorted(ROOT.glob("grc/*.yml")):
        block = yaml.safe_load(path.read_text())
        for each in block["parameters"]:
            name = f"{block['id']} {each['id']}"
            yield f"{name}: {each['dtype']} = {each.get('default')}"
            yield from (f"{name} may be {option}" for option in each.get("options", ()))
        for side in ("inputs", "outputs"):
            for place, port in enumerate(block.get(side, ())):
                stream = f"{port.get('dtype')} at {place}"
                name = port["id"] if port["domain"] == "message" else stream
                yield f"{block['id']} {side} {name}"


def headers():
    """A new pure virtual function would make a user's derived class abstract."""
    for path in sorted(ROOT.glob("include/gnuradio/sbfcast/*.h")):
        code = re.sub(r"//.*", "", path.read_text())
        pure = sorted(re.findall(r"virtual [^;{]*?(\w+)\([^;{]*= 0;", code))
        yield f"{path.name} asks a derived class for ({', '.join(pure)})"


def keys_in(value, path):
    if isinstance(value, dict):
        for key, each in value.items():
            yield f"{path}.{key}"
            yield from keys_in(each, f"{path}.{key}")
    elif isinstance(value, list):
        for each in value:
            yield from keys_in(each, f"{path}[]")


def json_keys():
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("XDG_CACHE_HOME", folder)
        Path("h.csv").write_text("1, 0.5j\n0.5, -1\n0.2, 1j\n")
        for words in map(str.split, RUNS):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                assert main.main([*words, "--json"]) == 0, words
            yield from keys_in(json.loads(printed.getvalue()), words[0])


PARTS = (python, flags, grc, headers, json_keys)


def promises(part):
    return dict.fromkeys(f"{part.__name__}: {line}" for line in part())


@pytest.mark.parametrize("part", PARTS, ids=lambda part: part.__name__)
def test_nothing_released_has_gone(part):
    lines = [
        line for path in GOLDEN.glob("surface-v*.txt") for line in path.read_text().splitlines()
    ]
    released = [line for line in lines if line.startswith(f"{part.__name__}: ")]
    assert released
    offered = promises(part)
    assert [line for line in released if as_promised_now(line) not in offered] == []


if __name__ == "__main__":
    for each in PARTS:
        print(*promises(each), sep="\n")
