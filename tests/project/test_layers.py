# SPDX-License-Identifier: GPL-3.0-or-later
"""The C++ folders are stages, and includes point one way. docs/architecture.md has the picture."""

import re
from collections import Counter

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
