# SPDX-License-Identifier: GPL-3.0-or-later
"""A design with a factor for each band: its file, its id, its message and its rates."""

import json
import struct
import zlib
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio.sbfcast import InputError, load_design, make_design, save_design, user_rates
from gnuradio.sbfcast.blocks.messages import design_to_pmt
from gnuradio.sbfcast.files.design_file import design_from_dict, design_to_dict
from gnuradio.sbfcast.wideband import band_of

from tests.support.channel_cases import rayleigh
from tests.support.paths import GOLDEN

STORED = GOLDEN / "design-v2.json"


def golden(**changes):
    return {**json.loads(STORED.read_text()), **changes}


def stack(values):
    return {"re": np.real(values).tolist(), "im": np.imag(values).tolist()}


def test_version_2_reads_and_writes_as_it_always_did(tmp_path):
    design = load_design(STORED)
    assert (design.waveform, design.bands, design.antennas) == ("ofdm", 4, 3)
    assert (design.scheme, design.seed, design.factor.shape) == ("alamouti", 7, (4, 3, 2))
    save_design(design, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == STORED.read_text()


def test_the_id_is_as_the_manual_specifies():
    fields = golden()
    pairs = np.stack([fields["factor"]["re"], fields["factor"]["im"]], axis=-1) + 0.0
    content = b"alamouti" + struct.pack("<IIII48f", 7, 4, 3, 2, *pairs.ravel())
    assert fields["id"] == zlib.crc32(content)


def test_one_band_is_still_a_design_for_ofdm():
    flat = make_design(rayleigh(5, 3), "alamouti")
    banded = replace(flat, factor=flat.factors, covariance=flat.covariance[None])
    assert (flat.waveform, flat.bands, design_to_dict(flat)["version"]) == ("single-carrier", 1, 1)
    again = design_from_dict(design_to_dict(banded))
    assert (again.waveform, again.bands) == ("ofdm", 1) and again.id == banded.id != flat.id
    assert not pmt.dict_has_key(design_to_pmt(flat), pmt.intern("bands"))


def test_the_message_holds_the_bands_in_row_major_order():
    design = load_design(STORED)
    message = pmt.to_python(design_to_pmt(design))
    assert (message["bands"], message["antennas"], message["rank"]) == (4, 3, 2)
    np.testing.assert_allclose(message["factor"].reshape(4, 3, 2), design.factor, atol=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bands": 3}, "list of 3 matrices"),
        ({"bands": 65}, "bands"),
        ({"bands": None}, "bands"),
        ({"waveform": "single-carrier"}, "waveform"),
        ({"version": 1}, "only numbers"),
        ({"factor": stack(np.full((4, 3, 2), 0.4) * [[[1]], [[1]], [[0]], [[1]]])}, "band 2"),
        ({"factor": {"re": [[[1]], [[1]], [[1]], [[1, 0]]], "im": []}}, "one shape"),
        ({"covariance": stack(np.ones((4, 1, 1)))}, "3 x 3"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        design_from_dict(golden(**changes))


def test_the_bands_cut_the_occupied_width_evenly():
    subcarriers = np.r_[-104:0, 1:105] / 256
    assert np.ptp(np.bincount(band_of(subcarriers, 8))) <= 2
    assert list(band_of([-0.5, -0.204, -0.203, 0, 0.5], 4)) == [0, 0, 1, 2, 3]


def test_a_users_rate_is_the_mean_over_the_occupied_subcarriers():
    design = load_design(STORED)
    H = rayleigh(5, 3 * 6).reshape(5, 3, 6)
    frequencies = [-0.45, -0.4, -0.3, -0.1, 0.25, 0.41]
    gains = np.array(
        [
            np.sum(np.abs(H[:, :, at] @ design.factor[band]) ** 2, axis=1)
            for at, band in {1: 0, 2: 0, 3: 1, 4: 3}.items()
        ]
    )
    rates = user_rates(design, H, 10, frequencies=frequencies)
    np.testing.assert_allclose(rates, np.log2(1 + 10 * gains).mean(axis=0))
    np.testing.assert_allclose(design.mean_gains(H, frequencies=frequencies), gains.mean(axis=0))
    flat = np.repeat(H[:, :, :1], 8, axis=2)
    np.testing.assert_allclose(user_rates(design, H[:, :, 0]), user_rates(design, flat))


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"spacing": 390625}, "share of the sample rate"),
        ({"spacing": 0.9}, "no subcarrier lies within"),
        ({"frequencies": [0.1, 0]}, "must ascend"),
        ({"frequencies": [0.1]}, "2 subcarriers"),
        ({"frequencies": [-1e6, 1e6]}, "not in Hz"),
        ({"frequencies": [0, np.nan]}, "out of range"),
        ({"frequencies": [0, 0.1], "spacing": 0.1}, "not both"),
    ],
)
def test_a_bad_grid_is_named(grid, message):
    with pytest.raises(InputError, match=message):
        user_rates(load_design(STORED), np.ones((2, 3, 2)), **grid)
