# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel files as people save them give the right matrix, or a message that names the cause."""

import gzip
import io
import json
import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from gnuradio import sbfcast
from gnuradio.sbfcast import InputError, load_channels
from gnuradio.sbfcast.files.channel_file import StoredChannels
from gnuradio.sbfcast.files.channel_file.numbers import parse_number
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.paths import MEASURED

H = np.array([[1 + 2j, -0.5 - 1j], [0.25j, 3], [-1.5 + 1j, 2 - 0.75j]])
CUBE = np.arange(24).reshape(3, 2, 4) * (1 + 0.5j) + 1j
ROWS = ["1+2i,-0.5-1i", "0.25i,3", "-1.5+1i,2-0.75i"]
PAIRS = ["1,2,-0.5,-1", "0,0.25,3,0", "-1.5,1,2,-0.75"]


def lines(rows, form="{}"):
    return "".join(form.format(row, n=n) + "\n" for n, row in enumerate(rows))


CSV = lines(ROWS)
NAMED = lines(ROWS, "user {n},{}")
ENTRIES = [(m, n, H[m, n]) for n in (1, 0) for m in range(3)]
RE_IM = {"re": H.real.tolist(), "im": H.imag.tolist()}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("channels") / "h"

    def run(content, *args, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_channels(path, *args, **options)

    return run


def saved(write, *args, **options):
    stream = io.BytesIO()
    write(stream, *args, **options)
    return stream.getvalue()


def v73(stream, **variables):
    """The layout of MATLAB's save -v7.3: a 512-byte header, axes reversed, a compound type."""
    with h5py.File(stream, "w", userblock_size=512) as file:
        for name, x in variables.items():
            file[name] = np.rec.fromarrays([x.T.real, x.T.imag], names="real,imag")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["note"] = np.array([[104], [105]], np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    stream.seek(0)
    stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def plain_hdf5(stream):
    with h5py.File(stream, "w") as file:
        file["run/H"] = H


def workbook(stream):
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("xl/workbook.xml", "")


OCTAVE = """# Created by Octave 7.3.0
# name: note
# type: string
# elements: 1
# length: 5
3 4 5


# name: fc
# type: scalar
2100000000


# name: H
# type: complex matrix
# rows: 3
# columns: 2
 (1,2) (-0.5,-1)
 (0,0.25) (3,0)
 (-1.5,1) (2,-0.75)

"""

SAME_AS_H = {
    "npy": saved(np.save, H),
    "npy, big-endian singles by columns": saved(np.save, np.asfortranarray(H, ">c8")),
    "npy of pairs": saved(np.save, np.dstack([H.real, H.imag])),
    "npy with one subcarrier": saved(np.save, H[:, :, None]),
    "npz beside notes": saved(np.savez_compressed, H=H, fc=2e9, note="x", meta={"a": 1}),
    "npz in parts": saved(np.savez, H_imag=H.imag, H_real=H.real),
    "mat v4": saved(scipy.io.savemat, {"H": H}, format="4"),
    "mat v5": saved(scipy.io.savemat, {"H": H, "fc": 2e9, "note": "lab"}),
    "mat v7 struct": saved(scipy.io.savemat, {"s": {"H": H, "n": 3}}, do_compression=True),
    "mat sparse": saved(scipy.io.savemat, {"H": scipy.sparse.csc_matrix(H)}),
    "mat v7.3": saved(v73, H=H),
    "hdf5": saved(plain_hdf5),
    "octave": OCTAVE,
    "octave from Windows": OCTAVE.replace("\n", "\r\n"),
    "json parts": json.dumps(RE_IM),
    "json parts, named": json.dumps(
        {"version": 1, "H": {"Imag": RE_IM["im"], "Real": RE_IM["re"]}}
    ),
    "json strings": json.dumps([[str(x) for x in row] for row in H]),
    "json pairs": json.dumps(np.dstack([H.real, H.imag]).tolist()),
    "json entries": json.dumps([[{"re": x.real, "im": x.imag} for x in row] for row in H]),
    "json users": json.dumps([{"id": 7, "re": list(h.real), "im": list(h.imag)} for h in H]),
    "json records": json.dumps(
        [{"user": m, "antenna": n, "re": x.real, "im": x.imag} for m, n, x in ENTRIES]
    ),
    "json in UTF-16": json.dumps(RE_IM).encode("utf-16"),
    "csv": CSV,
    "gzip": gzip.compress(CSV.encode()),
    "savetxt": saved(np.savetxt, H),
    "savetxt with commas": saved(np.savetxt, H, delimiter=",", header="real and imag together"),
    "savetxt of parts": saved(np.savetxt, H.view(float), header="re0 im0 re1 im1"),
    "print": str(H),
    "repr": repr(H),
    "Python list": str(H.tolist()),
    "MATLAB literal": "H = [1+2i -0.5-1i; 0.25i 3; -1.5 + 1i 2 - 0.75i];",
    "MATLAB display": "H =\n\n 1.0 + 2.0i  -0.5 - 1.0i\n 0 + 0.25i  3 + 0i\n-1.5 + 1i 2 - 0.75i",
    "spaced": "1 + 2j, -0.5 - 1j\n0.25j, 3\n-1.5 + 1j, 2 - 0.75j",
    "C++ pairs": "(1,2),(-0.5,-1)\n(0,0.25),(3,0)\n(-1.5,1),(2,-0.75)",
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16 tabs": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": CSV.encode("utf-16-be"),
    "code page": lines(ROWS, "Zoë {n},{}").encode("cp1252"),
    "typeset minus": CSV.replace("-", "\u2212"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CSV.replace(",", " ").replace(".", ","),
    "decimal commas, quoted": '1+2i,"-0,5-1i"\n"0,25i",3\n"-1,5+i","2-0,75i"',
    "full-width digits": CSV.replace("1", "\uff11").replace(".", "\uff0e"),
    "fenced": f"```csv\n{NAMED}```\n",
    "units": "user,ant0,ant1\n-,V/V,V/V\n" + NAMED,
    "no units": "ant0,ant1\n[-],[-]\n" + CSV,
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "title and gaps": "2.4 GHz, room 12\n\n" + lines(ROWS, "{},,\n,,,") + "\nMeasured by A.\n",
    "title and spaces": "Channels of 3 users\n" + CSV.replace(",", " "),
    "settings above": "Frequency,2.4e9\nDate,2024-01-02\nuser,ant 1,ant 2\n" + NAMED,
    "comments": "% H\n" + lines(ROWS, "{}  # user {n}") + "# 9,9\n",
    "names": NAMED,
    "names and a total": "name,a,b\n" + NAMED + "Total,1,2\n",
    "numbered users": "User ID,tx0,tx1\n" + lines(ROWS, "10{n},{}"),
    "numbered users, untitled": lines(ROWS, "{n},{}"),
    "pandas": ",0,1\n" + lines(ROWS, "{n},{}"),
    "pandas, no index": "0,1\n" + "".join(f"{a},{b}\n" for a, b in H),
    "pandas under a title": "Room 12, Monday\n,0,1\n" + lines(ROWS, "{n},{}"),
    "pandas, repeated titles": "re,im,re.1,im.1\n" + lines(PAIRS),
    "names that could be numbers": lines(map(",".join, zip("HIJ", ROWS, strict=True))),
    "rows that end in semicolons": lines(ROWS, "{};").replace(",", " "),
    "R": '"V1" "V2"\n' + lines(ROWS, '"{n}",{}').replace(",", " "),
    "Markdown": "| ant0 | ant1 |\n|---|---|\n" + lines(ROWS, "|{}|").replace(",", "|"),
    "parts": "re0,im0,re1,im1\n" + lines(PAIRS),
    "parts, spelled out": "user,Re(h1),Im(h1),Re(h2),Im(h2),note\n" + lines(PAIRS, "{n},{},ok"),
    "parts, repeated": "real,imag,real,imag\n" + lines(PAIRS),
    "parts, I and Q": "I0,Q0,I1,Q1\n" + lines(PAIRS),
    "parts, two headers": ",Antenna 1,,Antenna 2,\nUser,Re,Im,Re,Im\n" + lines(PAIRS, "{n},{}"),
    "parts, shuffled": "h10_im,h9_re,h10_re,h9_im\n-1,1,-0.5,2\n0,0,3,0.25\n-0.75,-1.5,2,1",
    "long": "user,antenna,re,im\n" + "".join(f"{m},{n},{x.real},{x.imag}\n" for m, n, x in ENTRIES),
}


@pytest.mark.parametrize("form", SAME_AS_H)
def test_every_form_gives_the_same_matrix(load, form):
    matrix = load(SAME_AS_H[form])
    assert matrix.dtype == complex
    np.testing.assert_array_equal(matrix, H, strict=True)


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("0,1\n1,0", [[0, 1], [1, 0]]),
        ("1,2,3", [[1, 2, 3]]),
        ("0.5\n2", [[0.5], [2]]),
        ("1 -1j\n1 1j", [[1, -1j], [1, 1j]]),
        ("1,i\n-i,1", [[1, 1j], [-1j, 1]]),
        ("a,1,i\nb,i,-i", [[1, 1j], [1j, -1j]]),
        ("1,234;2,345", [[1.234, 2.345]]),
        ('"1,234.5",2', [[1234.5, 2]]),
        ("1.234,5;1\u00a0000,5", [[1234.5, 1000.5]]),
        ("1,234.5", [[1, 234.5]]),
        ("1 234.5", [[1, 234.5]]),
        ("re,im\n1,2\n3,4", [[1 + 2j], [3 + 4j]]),
        ("# name: H\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n1\n2\n", [[1, 0], [0, 2]]),
    ],
)
def test_small_matrices_are_not_taken_for_headers(load, text, matrix):
    np.testing.assert_array_equal(load(text), np.array(matrix, complex), strict=True)


REFUSED = [
    ("", "empty"),
    ("just words", "no numbers"),
    (bytes(range(256)), "binary"),
    (pickle.dumps(H), "pickle"),
    (saved(np.save, np.array([{"H": H}])), "Python objects"),
    (saved(np.savez, H=np.array([H, None], object), fc=1), "Python objects"),
    (saved(workbook), "CSV"),
    (saved(np.save, H)[:-8], "cut off"),
    (saved(np.savez, H=H)[:-30], "cut off"),
    (saved(scipy.io.savemat, {"H": H})[:-8], "cut off"),
    (saved(v73, H=H)[:1500], "cut off"),
    (OCTAVE[:-12], "cut off"),
    (saved(np.save, np.zeros((0, 4))), "empty"),
    (saved(np.save, np.ones((2, 3, 4, 5))), "2 x 3 x 4 x 5"),
    (saved(np.save, np.ones((4, 65))), "--transpose"),
    (saved(np.save, [[1, 2], [np.inf, 4]]), "user 1, antenna 0"),
    (saved(np.savez, A=H, B=CUBE), r"--variable one of A \(3 x 2\), B \(3 x 2 x 4\)"),
    (saved(np.save, CUBE), "--subcarrier an index from 0 to 3"),
    ('{"re": [[1, 2]], "im": [[1]]}', "differ in size"),
    ('{"re": [[1, 2]]}', "only one part"),
    ('{"re": [[1]], "im": [[2]], "re": [[3]]}', "twice"),
    ('{"H": [[1, 2], [3]]}', r"H\[1\] has 1 entries"),
    ("[[1, null]]", r"\[0\]\[1\] is null"),
    ("[[1, true]]", "is true"),
    ('{"H": [[1, 2],]}', "line 1, column 1[45] is not JSON"),
    ("[[[1j]]]", "more than two axes"),
    ("1+2k,3\n" + CSV, "line 1, column 1: '1.2k'"),
    ("ann,oops,3\n" + NAMED, "line 1, column 2: 'oops'"),
    ("Ann Lee 1+2j 3\nBob 1j 2", "line 1, column 2: 'Lee'"),
    ("snr,a,b\n" + lines(ROWS, "7.5,{}"), "'snr' does not look"),
    ("n/a,n/a\n" + CSV, "line 1"),
    ("#N/A,1\n" + CSV, "line 1"),
    ("user,a,b\nann,,\n" + NAMED, r"line 2, column 2 \(a\) is empty"),
    (NAMED + "zoe,,\n", "line 4, column 2 is empty"),
    ("1j\n" + CSV, "line 1, column 2 is empty"),
    (CSV + "1j", "line 4, column 2 is empty"),
    (CSV + "second run\n" + CSV, "line 4"),
    (CSV + "NaN,1", "line 4, column 1: 'NaN' is not finite"),
    ('"ann,1,2\n' + NAMED, "line 1 .*never closed"),
    ("0,5;1.234\n0,25;1,5", "'1.234' is not a number"),
    ("0.5,(1.25)\n1,2", r"'\(1.25\)' is not a number"),
    ("1,234\t2,345", "decimals or thousands"),
    ("ant0,ant1,ant2\n1j,,2\n3,,4", r"\(ant1\) is empty"),
    ("distance,ant0,ant1\n" + lines(ROWS, "7.5,{}"), "'distance' does not look like an antenna"),
    ("re0,im0,re1,im2\n" + lines(PAIRS), "'re1' is not one of a"),
    ("mag0,phase0,mag1,phase1\n" + lines(PAIRS), "polar"),
    ("# real, then imaginary\n" + lines(PAIRS), "which column is which"),
    ("antenna,ann,bob\n" + lines(ROWS, "{n},{}"), "--transpose"),
    ("user1,user2\n" + CSV, "--transpose"),
    ("user,antenna,h\n0,0,1j\n0,1,2j\n1,0,3j", "no row for user 1, antenna 1"),
    ("user,antenna,h\n0,0,1j\n0,0,2j", "line 3 repeats user 0, antenna 0"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_doubtful_files_are_refused_with_the_cause(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_a_guess_is_announced(load, caplog):
    load(lines(ROWS, "{n},{}"))
    assert "read as user numbers" in caplog.text
    assert load(lines(ROWS, "10{n},{}")).shape == (3, 3)
    assert "read as an antenna" in caplog.text


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent"):
        load_channels(tmp_path / "absent")


@pytest.mark.parametrize(
    "content",
    [
        saved(np.save, CUBE),
        saved(np.save, np.stack([CUBE.real, CUBE.imag], -1)),
        saved(scipy.io.savemat, {"H": CUBE}),
        saved(v73, H=CUBE),
        json.dumps({"re": CUBE.real.tolist(), "im": CUBE.imag.tolist()}),
        "# name: H\n# type: complex matrix\n# ndims: 3\n 3 2 4\n"
        + lines(f" ({x.real},{x.imag})" for x in CUBE.ravel("F")),
        "subcarrier,user,ant0,ant1\n"
        + lines(f"{k - 2},{m},{CUBE[m, 0, k]},{CUBE[m, 1, k]}" for m, k in np.ndindex(3, 4)),
    ],
    ids=["npy", "pairs", "mat", "v7.3", "json", "octave", "csv"],
)
def test_subcarriers_are_the_third_axis(load, content):
    np.testing.assert_array_equal(load(content, subcarrier=2), CUBE[:, :, 2])
    both = [CUBE[user, :, k] for user in range(3) for k in (1, 2)]
    for choice in ("1-2", "1,2", range(1, 3)):
        np.testing.assert_array_equal(load(content, subcarrier=choice), both)


@pytest.mark.parametrize("choice", [4, -1, "3-1", "2-9", "1:2", 1.5, []])
def test_bad_subcarrier(load, choice):
    with pytest.raises(InputError, match="subcarrier"):
        load(saved(np.save, CUBE), subcarrier=choice)


def test_options(load):
    two = saved(np.savez, A=H, B=2 * H)
    np.testing.assert_array_equal(load(two, "B"), 2 * H)
    np.testing.assert_array_equal(load(two, "A", transpose=True, conjugate=True), H.conj().T)
    np.testing.assert_allclose(load(two, "A", noise_db=-40), 100 * H)
    np.testing.assert_array_equal(
        load("antenna,a,b\n" + lines(ROWS, "{n},{}"), transpose=True), H.T
    )
    with pytest.raises(InputError, match=r"no variable 'C'.* A \(3 x 2\), B"):
        load(two, "C")
    with pytest.raises(InputError, match="no subcarrier axis"):
        load(two, "A", 1)


def test_summary_counts_users_and_not_constraints(tmp_path):
    np.savez(tmp_path / "h.npz", H=CUBE)
    summary = StoredChannels(tmp_path / "h.npz", subcarrier="all").read().summary
    assert summary == "3 users, 2 antennas, 4 subcarriers (12 constraints), variable H"


@given(st.complex_numbers(allow_nan=False, allow_infinity=False))
def test_numbers_survive_each_spelling(z):
    a, b, sign = repr(z.real), repr(abs(z.imag)), "-" if z.imag < 0 else "+"
    spellings = [str(z), f"{a}{sign}{b}i", f"{a} {sign} {b}j", f"{a}{sign}j{b}", f"({a},{z.imag})"]
    for text in [*spellings, f"{a}+{z.imag}j", f"{a} {sign} {b}*I", f"{a} {sign} {b}im".upper()]:
        assert parse_number(text) == z
    assert parse_number(spellings[1].replace(".", ","), ",") == z


TEXTS = [content for content in SAME_AS_H.values() if isinstance(content, str)]


@settings(max_examples=600)
@given(st.sampled_from(TEXTS), st.floats(0, 1), st.integers(0, 9), st.text('01,;.\n "#[]{}(ie-'))
def test_damaged_text_never_crashes(load, text, where, removed, inserted):
    at = int(where * len(text))
    try:
        matrix = load(text[:at] + inserted + text[at + removed :])
    except InputError:
        return
    assert matrix.ndim == 2 and np.isfinite(matrix).all()


@pytest.mark.parametrize(
    ("name", "variable", "rho_min"),
    [
        ("linear_los.mat", None, (0.0312826, 0.0378850)),
        ("two_variables.mat", "los_f", (0.0621824, 0.0622382)),
        ("two_variables.mat", "nlos_f", (0.0307439, 0.0301774)),
    ],
)
def test_measured_files_give_their_known_optimum(name, variable, rho_min):
    path = MEASURED / "channels" / name
    if not path.exists():
        pytest.skip("set SBFCAST_TEST_DATA to a folder with the measured channels")
    for subcarrier, expected in zip((0, 25), rho_min, strict=True):
        solution = sbfcast.max_min_covariance(load_channels(path, variable, subcarrier))
        assert solution.rho_min == pytest.approx(expected, rel=1e-5)
