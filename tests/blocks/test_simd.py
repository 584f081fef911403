# SPDX-License-Identifier: GPL-3.0-or-later
import pytest
from gnuradio.sbfcast.native import native


def test_every_level_can_be_chosen(simd_levels):
    assert list(simd_levels)[-1] == "portable"


def test_unknown_level_lists_the_choices():
    with pytest.raises(ValueError, match="portable"):
        native.set_simd_level("mmx")
