# SPDX-License-Identifier: GPL-3.0-or-later
"""MATLAB's and Octave's binary files, as other writers really save them, and damaged.

Octave 7.3 and matio 1.5 wrote those in samples/, from these variables:

    H = [1+2i, -0.5-1i; 0.25i, 3; -1.5+1i, 2-0.75i];
    fc = 2e9; note = 'lab'; none = []; ok = [true false]; r = 1:5; names = {'ann', 'bob'};
    c = {note, H}; S = sparse(H); t = struct('H', {2*H, H}); Hs = single(H);
"""

import io
import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from gnuradio.sbfcast import InputError, load_channels

from tests.support.paths import SAMPLES

H = np.array([[1 + 2j, -0.5 - 1j], [0.25j, 3], [-1.5 + 1j, 2 - 0.75j]])


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("octave.h5.gz", None),  # H beside fc, note, none, ok, r and names
        ("octave-v4.mat", None),  # S after note
        *[("octave-nested.h5.gz", variable) for variable in ("c{2}", "S", "t.H{2}")],
        *[("matio-v7.3.mat.gz", variable) for variable in ("c{2}", "S", "t(2).H")],
    ],
)
def test_other_writers_files_give_the_matrix(name, variable):
    np.testing.assert_array_equal(load_channels(SAMPLES / name, variable), H, strict=True)


def test_a_variable_that_octave_failed_to_save_is_refused():
    with pytest.raises(InputError, match=r"failed while saving Hs; .* -v7"):
        load_channels(SAMPLES / "octave-failed.h5.gz")


def test_version_4_can_be_big_endian(tmp_path):
    parts = np.array([H.real.T, H.imag.T], ">f8").tobytes()
    (tmp_path / "h").write_bytes(struct.pack(">5I", 1000, 3, 2, 1, 2) + b"H\0" + parts)
    np.testing.assert_array_equal(load_channels(tmp_path / "h"), H)


def octave_sparse(name, size, *entries):
    head = f"# name: {name}\n# type: sparse complex matrix\n# nnz: {len(entries)}\n"
    return "\n".join([f"{head}# rows: {size}\n# columns: {size}", *entries, "\n"])


def test_a_large_sparse_matrix_in_octave_text_is_passed_over(tmp_path):
    large = octave_sparse("A", 10**6, "1 1 (1,0)")
    (tmp_path / "h").write_text(large + octave_sparse("H", 2, "2 1 (1,2)", "1 2 (3,0)"))
    np.testing.assert_array_equal(load_channels(tmp_path / "h"), [[0, 3], [1 + 2j, 0]])


@pytest.mark.parametrize("place", ["0 2", "2 0", "-1 2", "3 2", "2 3", "1.5 2", "2 1e30"])
def test_a_bad_sparse_index_in_octave_text_is_refused(tmp_path, place):
    (tmp_path / "h").write_text(octave_sparse("H", 2, "1 1 (1,0)", "2 1 (1,0)", f"{place} (2,0)"))
    with pytest.raises(InputError, match="H is damaged"):
        load_channels(tmp_path / "h")


def test_a_large_sparse_matrix_beside_h_is_passed_over(tmp_path):
    scipy.io.savemat(tmp_path / "h.mat", {"A": scipy.sparse.identity(10**5, format="csc"), "H": H})
    np.testing.assert_array_equal(load_channels(tmp_path / "h.mat"), H)


@pytest.mark.parametrize(
    ("matrix", "good", "bad"),
    [
        (H, (9, 48), (255, 48)),  # the type of the real part
        (scipy.sparse.csc_matrix(H), (0, 1, 2, 0, 1, 2), (0, 1, 2**30, 0, 1, 2)),  # a row
        (scipy.sparse.csc_matrix(H), (0, 3, 6), (0, 2**30, 6)),  # where a column starts
    ],
)
def test_damage_that_scipy_does_not_check_is_an_error(tmp_path, matrix, good, bad):
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"H": matrix})
    good, bad = (np.array(words, np.int32).tobytes() for words in (good, bad))
    assert good in stream.getvalue()
    (tmp_path / "h").write_bytes(stream.getvalue().replace(good, bad, 1))
    with pytest.raises(InputError, match="MATLAB file is damaged"):
        load_channels(tmp_path / "h")
