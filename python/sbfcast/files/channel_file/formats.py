# SPDX-License-Identifier: GPL-3.0-or-later
"""Hands a file to the reader of its format, which is told from the content and not the name."""

import codecs
import gzip
import io
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from ...errors import InputError
from ..containers.headers import kind_of
from . import hdf5, json_text, matlab, netcdf, numpy_files, octave
from .parts import join_parts
from .table import read_table, refuse_too_many_users
from .unread import Array, Arrays

_HEAD_BYTES = 1 << 16
# Samples of any type give half or more. Labels in another script give a table far fewer.
_MOST_UNPRINTABLE = 0.4
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER = 512
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "it is an Excel workbook; save the sheet as CSV",
    b"CDF\x05": "it is 64-bit NetCDF (CDF-5); convert it with nccopy -k nc4",
    b"PAR1": "it is a Parquet file; save the table as CSV, as pandas does with to_csv",
    b"ARROW1": "it is an Arrow or Feather file; save the table as CSV",
    b"Octave-1-": "it is in Octave's own binary format; write it with save -v7",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "it is a pickle, which could run code; write the matrix with numpy.save",
    ),
}
# A Touchstone file ends in .s2p or the like, and has a line of options such as "# GHz S MA R 50".
_TOUCHSTONE_NAME = re.compile(r"\.s\d+p(\.gz)?$", re.I)
_TOUCHSTONE_OPTIONS = re.compile(
    r"(?:^|\r)[ \t]*(#([ \t]*\b([kmg]?hz|[syzhg]|ma|db|ri|r[ \t]+[\d.]+)\b){3,}[ \t]*(!|\r|$)"
    r"|\[number of ports\])",
    re.I | re.M,
)
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def open_arrays(path: Path, transposed: bool) -> Iterator[Arrays]:
    """The file's arrays of numbers by name; a file with one unnamed array calls it ""."""
    with ExitStack() as opened:
        file: Any = opened.enter_context(path.open("rb"))
        is_packed = file.peek(2).startswith(b"\x1f\x8b")
        with _damage_named("gzip"):
            file = opened.enter_context(gzip.open(file)) if is_packed else file
            head = file.read(_HEAD_BYTES)
            kind, reader = _reader(head)
            if is_packed or not file.seekable():
                stream, file = file, opened.enter_context(tempfile.TemporaryFile())
                file.write(head)
                shutil.copyfileobj(stream, file)
        file.seek(0)
        if reader is None:
            _refuse_touchstone(path, head)
            yield _numeric(
                _text(_read_text(file, head), path.suffix.lower() == ".json", transposed)
            )
        else:
            with _damage_named(kind):  # also while the caller reads the array that it chose
                yield _numeric(reader(file))


def _numeric(arrays: Mapping[str, Array]) -> Arrays:
    return join_parts({name: x for name, x in arrays.items() if x.dtype.kind in "iufc"})


def _reader(head: bytes) -> tuple[str, Callable[[IO[bytes]], Arrays] | None]:
    """None is text. Anything else is refused here, before the rest of it is read."""
    for start, message in _UNREADABLE.items():
        if head.startswith(start):
            raise InputError(message)
    if head.startswith(b"\x93NUMPY"):
        return "NumPy", numpy_files.read_npy
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "NumPy", numpy_files.read_npz
    if head.startswith(_HDF5) or head.startswith(_HDF5, _MATLAB_HEADER):
        return "HDF5 or MATLAB v7.3", hdf5.read_hdf5
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return "NetCDF", netcdf.read_netcdf
    if matlab.is_mat(head):
        return "MATLAB", matlab.read_mat
    if len(head) == _HEAD_BYTES:
        text = head.decode(_encoding(head), "replace")
        if len(re.findall(r"[^\s -z]", text)) > _MOST_UNPRINTABLE * len(text):
            raise InputError(
                f"it is {kind_of(head) or 'binary, like a recording of samples'}, and no channel "
                "matrix; give H, users by antennas, as .npy, .mat, JSON or CSV"
            )
    return "text", None


def _refuse_touchstone(path: Path, head: bytes) -> None:
    text = head.decode(_encoding(head), "replace").lstrip("\ufeff")
    if _TOUCHSTONE_NAME.search(path.name) or _TOUCHSTONE_OPTIONS.search(text):
        raise InputError(
            "it is a Touchstone file, whose rows are frequencies and whose ports may be users or "
            "antennas; read it with scikit-rf, and save users x antennas x subcarriers"
        )


@contextmanager
def _damage_named(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:  # the libraries raise a dozen types for a damaged file
        raise InputError(
            f"this {kind} file is damaged or cut off ({error}); save or copy it again"
        ) from error


def _encoding(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 3:
        return "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    return encoding


def _read_text(file: IO[bytes], head: bytes) -> str:
    start = head.decode(_encoding(head), "replace").lstrip("\ufeff \t\r\n")
    if (
        len(head) == _HEAD_BYTES
        and not start.startswith(("{", "["))
        and not octave.is_octave(start)
    ):
        lines = io.TextIOWrapper(file, _encoding(head), "replace")
        refuse_too_many_users(lines)
        lines.detach().seek(0)
    return _decode(file.read())


def _decode(data: bytes) -> str:
    try:
        text = data.decode(_encoding(data))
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


def _text(text: str, named_json: bool, transposed: bool) -> Mapping[str, Array]:
    if octave.is_octave(text):
        return octave.read_octave(text)
    try:
        return json_text.read_json(text, transposed)
    except json_text.NotJsonError:
        if named_json or text.lstrip().startswith("{"):
            raise
    return read_table(text, transposed)
