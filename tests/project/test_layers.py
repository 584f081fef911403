# SPDX-License-Identifier: GPL-3.0-or-later
"""Includes and imports point one way. docs/architecture.md has the pictures."""

import ast
import re
from collections import Counter, defaultdict
from graphlib import TopologicalSorter

import pytest

from tests.support.paths import ROOT

LIB = ROOT / "lib"
UNDER_A_WAVEFORM = {"simd", "fec", "beam", "front_end", "waveform"}
MAY_INCLUDE = {
    "simd": set(),
    "fec": {"simd"},
    "beam": {"simd"},
    "front_end": {"simd"},
    "sim": {"simd"},
    "radio": {"simd"},
    "link": {"simd", "fec"},
    "erasure": {"simd", "fec"},
    "waveform": UNDER_A_WAVEFORM,
    "single_carrier": UNDER_A_WAVEFORM,
    "ofdm": UNDER_A_WAVEFORM,
    "blocks": UNDER_A_WAVEFORM | {"link", "erasure", "single_carrier", "ofdm", "sim"},
}
WITH_THE_RUNTIME = {"blocks", "radio"}
RUNTIME = re.compile(r"#include <(pmt/|gnuradio/(\w*block\w*|sync_\w+|tags|io_signature)\.h)")
MOST_FILES = 26
FOLDERS = sorted(path.name for path in LIB.iterdir() if path.is_dir())


def included_folders(path):
    names = re.findall(r'^#include "(.*)"', path.read_text(), re.M)
    return {name.split("/")[0] for name in names if name != "tables.h"}


def test_every_source_is_in_a_stage():
    assert [path.name for path in LIB.iterdir() if path.is_file()] == ["CMakeLists.txt"]
    assert set(FOLDERS) <= set(MAY_INCLUDE)


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_stage_is_small_and_includes_only_what_lies_under_it(folder):
    paths = [path for path in (LIB / folder).rglob("*") if path.is_file()]
    assert max(Counter(path.parent for path in paths).values()) <= MOST_FILES
    for path in paths:
        assert included_folders(path) <= MAY_INCLUDE[folder] | {folder}, path.name
        assert folder in WITH_THE_RUNTIME or not RUNTIME.search(path.read_text()), path.name


@pytest.mark.parametrize("shell", ["transmitter_impl.cc", "receiver_impl.cc", "shells.h"])
def test_the_shared_shells_know_no_waveform(shell):
    assert not included_folders(LIB / "blocks" / shell) & {"single_carrier", "ofdm"}


PACKAGE = ROOT / "python/sbfcast"
# From the bottom up. A part may import from its own layer and from those under it.
PYTHON_LAYERS = [
    {"", "errors", "inputs", "schemes", "waveforms", "native", "locations", "install_errors"},
    {"design", "theory", "wideband"},
    {"files", "erasure", "plots"},
    {"control", "radio", "search"},
    {"blocks"},
    {"apps", "ber"},
    {"gui"},
    {"cli", "__main__"},
]
MOST_CLI_LINES = 3500


def module_name(path):
    """Within the package, whose own name is empty."""
    parts = path.relative_to(PACKAGE).with_suffix("").parts
    return ".".join(part for part in parts if part != "__init__")


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def imports_of(path):
    """Our modules and outside ones, also those imported in a function or only for typing."""
    folders, ours, outside = path.relative_to(PACKAGE).parts[:-1], set(), set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            outside |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            outside.add(node.module)
        elif isinstance(node, ast.ImportFrom):
            base = [*folders[: len(folders) + 1 - node.level], *filter(None, [node.module])]
            for alias in node.names:
                whole = ".".join([*base, alias.name])
                ours.add(whole if whole in MODULES else ".".join(base))
    return ours, outside


@pytest.fixture(scope="module")
def imports():
    return {name: imports_of(path) for name, path in MODULES.items()}


def part_of(module):
    return module.partition(".")[0]


def test_python_imports_only_from_its_own_layer_or_a_lower_one(imports):
    layer = {part: height for height, parts in enumerate(PYTHON_LAYERS) for part in parts}
    assert set(map(part_of, MODULES)) == set(layer)
    upward = [
        (name, target)
        for name, (ours, _) in imports.items()
        for target in ours
        if layer[part_of(target)] > layer[part_of(name)]
    ]
    assert not upward


@pytest.mark.parametrize("unit", [str, part_of], ids=["modules", "folders"])
def test_python_has_no_import_circle(imports, unit):
    graph = defaultdict(set)
    for name, (ours, _) in imports.items():
        graph[unit(name)] |= set(map(unit, ours)) - {unit(name)}
    assert graph[unit("cli.rx")]
    TopologicalSorter(graph).prepare()  # its CycleError names the circle


def test_only_the_commands_parse_arguments_and_they_stay_thin(imports):
    parsers = {part_of(name) for name, (_, outside) in imports.items() if "argparse" in outside}
    assert parsers == {"cli"}
    lines = sum(path.read_text().count("\n") for path in (PACKAGE / "cli").rglob("*.py"))
    assert lines < MOST_CLI_LINES


def test_no_python_folder_is_crowded():
    sizes = Counter(path.parent for path in MODULES.values() if path.name != "__init__.py")
    assert [folder for folder, files in sizes.items() if files > MOST_FILES] == []
