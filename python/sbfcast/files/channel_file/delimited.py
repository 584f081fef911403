# SPDX-License-Identifier: GPL-3.0-or-later
"""Cuts text into rows of cells, finding the delimiter and the decimal mark."""

import csv
import re
from dataclasses import dataclass

from ...errors import InputError
from .numbers import REAL, UNIT, parse_number, tidy

# Delimiter and decimal mark. Where two read the same digits, the earlier wins.
_DIALECTS = [(",", "."), *((delimiter, mark) for delimiter in "\t;| " for mark in ".,"), (",", ",")]
_SAMPLE_LINES = 60
# Not "#N/A" or "#VALUE!", which are a spreadsheet's bad cells, nor "#," that heads row numbers.
_COMMENT = re.compile(r"""\s*"?(#(?![A-Z/0]+[!?]|N/A|[,;|"])#*|%+|//)""")
_LITERAL = re.compile(
    r"(?:[\w.]+\s*=\s*)?(?:(?:np\.|numpy\.)?array\()?(\[.*\])(?:,\s*dtype=[\w.]+)?\)?;?", re.S
)
_WORD = re.compile(r"""(?:"[^"]*"|\([^()]*\)|\S)+""")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    comment: bool = False


def split_rows(text: str) -> tuple[list[Row], str]:
    """The rows that hold anything, and the decimal mark."""
    lines = _unbracket(tidy(text)).split("\n")
    dialects = _DIALECTS
    if declared := re.fullmatch(r'"?sep=(.)"?[,; ]*', lines[0]):
        dialects = [(declared[1], mark) for mark in ".,"]
        lines[0] = ""
    sample = [line for line in lines if re.search(r"\d", line)][-_SAMPLE_LINES:]
    delimiter, mark = max(dialects, key=lambda dialect: _digits_read(sample, *dialect))
    rows = _split(lines, delimiter)
    if mark == "," and delimiter != ";":
        _refuse_thousands(rows)
    return rows, mark


def _unbracket(text: str) -> str:
    """A matrix pasted from Python or MATLAB, as one line for each row."""
    match = _LITERAL.fullmatch(text.strip())
    if not match:
        return text
    body = match[1]
    if re.match(r"(\[\s*){3}", body):
        raise InputError("its brackets hold more than two axes; save it as .npy, .mat or JSON")
    if re.match(r"(\[\s*){2}", body) or (body.count("[") == 1 and ";" not in body and "j" in body):
        body = body.replace("\n", " ")  # NumPy wraps long rows
    return re.sub(r"\],?[ \t]*\n?|;[ \t]*\n?", "\n", body.replace("[", " "))


def _digits_read(lines: list[str], delimiter: str, mark: str) -> int:
    closed = [line.replace('"', "") if line.count('"') % 2 else line for line in lines]
    try:
        cells = [cell for row in _split(closed, delimiter) if not row.comment for cell in row.cells]
    except InputError:
        return -1
    numbers = [cell for cell in cells if parse_number(cell, mark) is not None]
    # Spaces would also cut "user 1" and titles into numbers, so they must win clearly.
    return sum(map(str.isdigit, "".join(numbers))) * (2 if delimiter == " " else 3)


def _split(lines: list[str], delimiter: str) -> list[Row]:
    comments = [_COMMENT.match(line) for line in lines]
    bare = [
        line[mark.end() :] if mark else re.sub(r'\s+(#|%|//) [^"]*$', "", line)
        for line, mark in zip(lines, comments, strict=True)
    ]
    cut = _split_at_spaces(bare, comments) if delimiter == " " else _split_at(bare, delimiter)
    rows = [Row(line, [c.strip() for c in cells], bool(comments[line - 1])) for line, cells in cut]
    return [row for row in rows if any(row.cells)]


def _split_at(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    if delimiter == ",":
        # The comma of an unquoted (re,im) separates no cells.
        pair = re.compile(rf"(?i)(^|,)\s*(\(\s*[-+]?{REAL}\s*,\s*[-+]?{REAL}\s*\))\s*(?=,|$)")
        lines = [pair.sub(r'\1"\2"', line).removesuffix(";") for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append((line, cells))
            if reader.line_num > line and "".join(lines[line - 1 : reader.line_num]).count('"') % 2:
                raise csv.Error("a quote is never closed")
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} cannot be read ({error}); correct it") from error
    return rows


def _split_at_spaces(
    lines: list[str], comments: list[re.Match[str] | None]
) -> list[tuple[int, list[str]]]:
    imaginary = rf"(?:{REAL}\*?{UNIT}|{UNIT}\*?{REAL})(?!\w)"
    imaginary = imaginary.replace(r"\.", "[.,]")

    def cut(gap: str) -> list[list[str]]:
        joint = re.compile(rf"(?i)(?<=[\d.]) *({gap}) *(?={imaginary})")
        return [_WORD.findall(joint.sub(r"\1", line.rstrip("; "))) for line in lines]

    # "1 -2j" is one entry in NumPy's padded output, where every entry has both parts. Elsewhere
    # it is two, as in MATLAB.
    rows = cut(r"[-+]")
    words = (word for row, skip in zip(rows, comments, strict=True) if not skip for word in row)
    if any(re.fullmatch(rf"(?i)[-+]?({REAL}|{imaginary})", word) for word in words):
        rows = cut(r"\+|-(?= )")
    return [(line, [word.strip('"') for word in row]) for line, row in enumerate(rows, 1)]


def _refuse_thousands(rows: list[Row]) -> None:
    """1,234 may be a thousand, unless another number shows that the comma is a decimal mark."""
    cells = [(row.line, cell) for row in rows if not row.comment for cell in row.cells]
    commas = [(line, c) for line, c in cells if "," in c and parse_number(c, ",") is not None]
    if commas and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas):
        line, cell = commas[0]
        raise InputError(
            f"line {line}: the comma in '{cell}' may mark decimals or thousands; "
            "write decimal points and no thousands marks"
        )
