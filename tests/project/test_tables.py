# SPDX-License-Identifier: GPL-3.0-or-later
"""Everything that lists schemes, modulations or codes agrees with the one table."""

import re

import numpy as np
import pytest
import yaml
from gnuradio.sbfcast import schemes
from gnuradio.sbfcast.native import native

from tests.support.paths import ROOT

NAMES = {
    "scheme": ["auto", *schemes.SCHEMES],
    "modulation": list(schemes.BITS_PER_SYMBOL),
    "fec": list(schemes.CODES),
}
DEFINITIONS = {path.name: yaml.safe_load(path.read_text()) for path in ROOT.glob("grc/*.yml")}
CHOICES = [
    pytest.param(block, parameter, id=f"{name}-{parameter['id']}")
    for name, block in sorted(DEFINITIONS.items())
    for parameter in block.get("parameters", [])
    if parameter["id"] in NAMES and parameter["dtype"] != "raw"
]


@pytest.mark.parametrize(("block", "parameter"), CHOICES)
def test_grc_offers_and_accepts_exactly_the_tables_names(block, parameter):
    names = sorted(NAMES[parameter["id"]])
    assert sorted(parameter["options"]) == names
    assert len(parameter.get("option_labels", names)) == len(names)
    for rule in block.get("asserts", []):
        if listed := re.search(rf"' and {parameter['id']} in (.*)", rule):
            assert sorted(re.findall(r"'(.*?)'", listed[1])) == names


def test_each_kind_of_name_has_a_choice_in_grc():
    assert {choice.values[1]["id"] for choice in CHOICES} == set(NAMES)


def test_the_air_format_gives_each_scheme_its_row_as_its_number():
    text = (ROOT / "docs/air-format.md").read_text().split("## Symbols and pulse")[0]
    rows = re.findall(r"^\| (\d+) \| `([\w-]+)` \|", text, re.M)
    assert [(int(number), name) for number, name in rows] == list(enumerate(schemes.SCHEMES))


@pytest.mark.parametrize("modulation", schemes.MODULATION_TABLE, ids=lambda row: row.name)
def test_a_modulations_peak_is_its_largest_symbol(modulation):
    words = np.arange(2**modulation.bits)[:, None] >> np.arange(modulation.bits) & 1
    largest = np.abs(native.map_bits(words.ravel(), modulation.name)).max()
    assert modulation.peak == pytest.approx(largest + 5e-5, abs=6e-5)
