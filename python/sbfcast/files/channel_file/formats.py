# SPDX-License-Identifier: GPL-3.0-or-later
"""Hands a file to the reader of its format, which is told from the content and not the name."""

import codecs
import gzip
import re
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...errors import InputError
from . import hdf5, json_text, matlab, numpy_files, octave
from .parts import join_parts
from .table import read_table

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER = 512
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "it is an Excel workbook; save the sheet as CSV",
    b"Octave-1-": "it is in Octave's own binary format; write it with save -v7",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "it is a pickle, which could run code; write the matrix with numpy.save",
    ),
}
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_arrays(path: Path, transposed: bool) -> dict[str, np.ndarray]:
    """The file's arrays of numbers by name; a file with one unnamed array calls it ""."""
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"its gzip data is damaged ({error}); copy it again") from error
    for start, message in _UNREADABLE.items():
        if data.startswith(start):
            raise InputError(message)

    if data.startswith(b"\x93NUMPY"):
        arrays = _binary("NumPy", numpy_files.read_npy, data)
    elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        arrays = _binary("NumPy", numpy_files.read_npz, data)
    elif data.startswith(_HDF5) or data.startswith(_HDF5, _MATLAB_HEADER):
        arrays = _binary("HDF5 or MATLAB v7.3", hdf5.read_hdf5, data)
    elif matlab.is_mat(data):
        arrays = _binary("MATLAB", matlab.read_mat, data)
    else:
        arrays = _text(_decode(data), path.suffix.lower() == ".json", transposed)
    return join_parts({name: x for name, x in arrays.items() if x.dtype.kind in "iufc"})


def _binary(
    kind: str, reader: Callable[[bytes], dict[str, np.ndarray]], data: bytes
) -> dict[str, np.ndarray]:
    try:
        return reader(data)
    except (InputError, ImportError):
        raise
    except Exception as error:  # the libraries raise a dozen types for a damaged file
        raise InputError(
            f"this {kind} file is damaged or cut off ({error}); save or copy it again"
        ) from error


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 3:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Numbers are ASCII in every code page, so a wrong guess can garble only a label.
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    text = re.sub(r"\r+\n|\r", "\n", text)
    if control := re.search(r"[\x00-\x08]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"line {line} holds the control byte {ord(control[0])}, so it is binary or damaged; "
            "remove that, or save the matrix as .npy, .mat, JSON or CSV"
        )
    if not text.strip():
        raise InputError("it is empty; save the matrix H, users by antennas")
    return re.sub(r"(?m)^```\w*$", "", text)  # the fence round text pasted from Markdown


def _text(text: str, named_json: bool, transposed: bool) -> dict[str, np.ndarray]:
    if octave.is_octave(text):
        return octave.read_octave(text)
    try:
        return json_text.read_json(text, transposed)
    except json_text.NotJsonError:
        if named_json or text.lstrip().startswith("{"):
            raise
    return {"": read_table(text, transposed)}
