# SPDX-License-Identifier: GPL-3.0-or-later
import json
import struct
import zlib

import numpy as np
import pytest
from gnuradio.sbfcast import InputError, load_design, make_design, save_design
from gnuradio.sbfcast.design import open_loop_design
from gnuradio.sbfcast.files.design_file import design_from_dict, design_to_dict
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.channel_cases import rayleigh
from tests.support.paths import GOLDEN

STORED = GOLDEN / "design-v1.json"


def golden(**changes):
    return {**json.loads(STORED.read_text()), **changes}


def matrix(values):
    values = np.array(values, dtype=complex)
    return {"re": values.real.tolist(), "im": values.imag.tolist()}


def test_version_1_reads_and_writes_as_it_always_did(tmp_path):
    design = load_design(STORED)
    assert (design.scheme, design.seed, design.factor.shape) == ("sbf-elliptic", 7, (3, 2))
    save_design(design, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == STORED.read_text()


def test_the_id_is_as_the_manual_specifies():
    fields = golden()
    pairs = np.stack([fields["factor"]["re"], fields["factor"]["im"]], axis=-1) + 0.0
    content = b"sbf-elliptic" + struct.pack("<III12f", 7, 3, 2, *pairs.ravel())
    assert fields["id"] == zlib.crc32(content)
    assert design_from_dict(golden(id=1, comment="unknown fields are ignored")).id == fields["id"]
    plain, signed = ({"re": [[1.0], [z], [z]], "im": [[z], [z], [z]]} for z in (0.0, -0.0))
    assert design_from_dict(golden(factor=plain)).id == design_from_dict(golden(factor=signed)).id


def test_designs_survive_a_file_exactly(tmp_path):
    for design in [
        open_loop_design(64),
        make_design(rayleigh(3, 1), "alamouti"),
        make_design(rayleigh(9, 3), antenna_limit=0.333, seed=np.uint32(2**32 - 1)),
        make_design(1e-8 * rayleigh(32, 8), "sbf-bingham", power_db=np.float32(160)),
    ]:
        save_design(design, tmp_path / "d.json")
        assert design_to_dict(load_design(tmp_path / "d.json")) == design_to_dict(design)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 3}, "upgrade"),
        ({"version": 2}, "waveform"),
        ({"version": True}, "version"),
        ({"scheme": "auto"}, "scheme"),
        ({"scheme": "beamforming"}, "needs 3 x 1"),
        ({"scheme": "open-loop", "factor": matrix(np.diag([1, 0, 0]))}, "I / sqrt"),
        ({"seed": 2**32}, "seed"),
        ({"seed": 10**5000}, "seed"),
        ({"rank": 4}, "rank"),
        ({"rho_min": 10**400}, "rho_min"),
        ({"rate_bits": float("nan")}, "rate_bits"),
        ({"antenna_limit": 0.01}, "antenna limit"),
        ({"factor": matrix(np.zeros((3, 2)))}, "power 0"),
        ({"factor": matrix(np.ones((3, 2)))}, "power 6"),
        ({"factor": matrix(np.full((3, 4), 0.1))}, "no more columns"),
        ({"factor": matrix([[np.nan], [0], [1]])}, "only numbers"),
        ({"factor": matrix(np.full((65, 1), 0.1))}, "1 to 64 rows"),
        ({"factor": {"re": [[1], [0, 0]], "im": [[0], [0, 0]]}}, "one length"),
        ({"factor": {"re": [["1"]], "im": [[0]]}}, "only numbers"),
        ({"factor": {"re": [[1], [0], [0]], "im": [[0]]}}, "same shape"),
        ({"covariance": matrix([[1]])}, "3 x 3"),
        ({"covariance": matrix(np.diag([1, 0.5, -0.5]))}, "semidefinite"),
        ({"covariance": matrix(np.tril(np.ones((3, 3))) / 3)}, "Hermitian"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        design_from_dict(golden(**changes))


def test_only_optional_fields_may_be_absent():
    for name in golden():
        fields = golden()
        del fields[name]
        if name in ("id", "antennas", "upper_bound", "antenna_limit"):
            assert design_from_dict(fields).id == golden()["id"]
        else:
            with pytest.raises(InputError, match=name):
                design_from_dict(fields)


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3)
    | st.dictionaries(st.sampled_from(["re", "im"]), inner),
    max_leaves=8,
)


@settings(max_examples=400)
@given(st.data(), ANY_JSON)
def test_any_damage_gives_a_design_or_an_input_error(data, junk):
    root = {"design": golden()}
    holder, key = root, "design"
    for _ in range(data.draw(st.integers(0, 4))):
        if isinstance(holder[key], dict | list):
            holder = holder[key]
            keys = list(holder) if isinstance(holder, dict) else range(len(holder))
            key = data.draw(st.sampled_from(keys))
    holder[key] = junk
    try:
        design = design_from_dict(root["design"])
    except InputError as error:
        assert "\n" not in str(error) and len(str(error)) < 300
    else:
        json.dumps(design_to_dict(design), allow_nan=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read"),
        (b"", "not JSON"),
        (b'{"version": 1, "sch', "cut short"),
        (b"\x93NUMPY\xff", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b" " * (33 << 20), "too large"),
        (b"[[1, 2]]", "not a design"),
    ],
    ids=["missing", "empty", "cut", "binary", "deep", "large", "other"],
)
def test_unreadable_files_are_named(tmp_path, content, message):
    path = tmp_path / "d.json"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=message) as caught:
        load_design(path)
    assert str(path) in str(caught.value)
