# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells a text table's rows apart: titles, headers, data and notes.

A row is passed over only if it cannot be a user. One that might be stays with the data, where a
bad cell is reported, so that no user goes missing unnoticed.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...inputs import MAX_USERS
from .columns import Column, axis_titled, counts_up, to_arrays
from .delimited import Row, split_rows
from .numbers import parse_number, resembles_number
from .parts import mentions_both_parts

log = logging.getLogger(__name__)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)
_BATCH_LINES = 2000  # more than a table has titles and notes


class CellCounts(NamedTuple):
    """How many of a row's cells are numbers, failed numbers and labels."""

    numbers: int
    faults: int
    labels: int

    @property
    def entries(self) -> int:
        return self.numbers + self.faults

    def is_prose(self, usual: "CellCounts") -> bool:
        """More words than a row of data and another length, without a user's worth of numbers."""
        as_many = self.numbers >= usual.entries > 1
        return self.labels > usual.labels and sum(self) != sum(usual) and not as_many


def refuse_too_many_users(lines: Iterator[str]) -> None:
    """A quick count, which stops at the limit: reading a table in full takes 50 times as long."""
    first = "".join(islice(lines, _BATCH_LINES))
    # With an index for the antenna or the subcarrier, a user has many rows.
    titles = ([axis_titled(cell) for cell in row.cells] for row in split_rows(first)[0][:100])
    indices = next((axes for axes in titles if len(set(axes) - {None}) > 1), [])
    if "user" in indices:
        column = indices.index("user")
        users: set[str] = set()
        while len(users) <= MAX_USERS + _BATCH_LINES and (batch := [*islice(lines, 10**4)]):
            users |= {_cell(row, column) for row in split_rows("".join(batch))[0]}
        count = len(users)
    else:
        rows = filter(re.compile(r"(?!\s*(#|%|//)).*\d").match, () if indices else lines)
        count = sum(1 for _ in islice(rows, MAX_USERS + _BATCH_LINES + 1))
    if count > MAX_USERS + _BATCH_LINES:
        raise InputError(
            f"it has rows for more than the limit of {MAX_USERS} users; keep the weakest"
        )


def read_table(text: str, transposed: bool) -> dict[str, np.ndarray]:
    rows, mark = split_rows(text)
    counts_by_line = {row.line: _count_cells(row, mark) for row in rows}
    candidates = [counts_by_line[row.line] for row in rows if not row.comment]
    tally = Counter(counts for counts in reversed(candidates) if counts.entries)
    if not tally:
        raise InputError("it holds no numbers; give one row for each user, such as 1+2j, 0.5-1j")
    usual = max(tally, key=lambda counts: (tally[counts], counts.entries))

    above, headers, body = _find_body(rows, counts_by_line, usual)
    body = _without_notes(body, counts_by_line, usual)
    if _numbers_the_columns(body, headers):
        headers, body = [body[0]], body[1:]
    width = max(len(row.cells) for row in body)
    places = [f"line {row.line}" for row in body]
    columns = [
        Column(title, [_cell(row, index) for row in body], places, mark)
        for index, title in enumerate(_titles(headers, body, width))
    ]
    arrays = to_arrays("", columns, transposed)

    preamble = " ".join(cell for row in above for cell in row.cells)
    titled = " ".join(column.title for column in columns)
    is_real = not arrays[""].imag.any()
    if mentions_both_parts(preamble) and not mentions_both_parts(titled) and is_real:
        raise InputError(
            "its heading speaks of real and imaginary parts, but not of which column is which; "
            "give each column one title, such as re0, im0, re1, im1"
        )
    return arrays


def _cell(row: Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""


def _extent(row: Row) -> int:
    return max(index for index, cell in enumerate(row.cells, 1) if cell)


def _count_cells(row: Row, mark: str) -> CellCounts:
    cells = [cell for cell in row.cells if cell]
    if all(re.fullmatch(r"[-=:_+*]{3,}", cell) for cell in cells):
        return CellCounts(0, 0, 0)  # a ruled line
    if cells[0] == "-" and not re.search(r"\d", "".join(cells)):
        return CellCounts(0, 0, len(cells))  # units, with none for the names
    numbers = [cell for cell in cells if parse_number(cell, mark) is not None]
    faults = sum(resembles_number(cell) for cell in cells if parse_number(cell, mark) is None)
    labels = len(cells) - len(numbers) - faults
    # Beside other titles, "im", "I" and "i0" are titles too, though each could be a number.
    if labels and all(re.fullmatch(r"(?i)(im|i|j)[ .]?\d*", cell) for cell in numbers):
        return CellCounts(0, faults, labels + len(numbers))
    return CellCounts(len(numbers), faults, labels)


def _find_body(
    rows: list[Row], counts_by_line: dict[int, CellCounts], usual: CellCounts
) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows above the data, those of them that title the columns, and the rest."""
    model = next(row for row in rows if not row.comment and counts_by_line[row.line] == usual)
    entries = usual.entries
    headers: list[Row] = []
    for index, row in enumerate(rows):
        counts = counts_by_line[row.line]
        if not counts.entries:
            if counts.labels >= min(2, entries) and _extent(row) >= _extent(model) - 1:
                adjacent = headers and headers[-1].line == row.line - 1
                headers = [*headers, row] if adjacent and not row.comment else [row]
            elif headers and usual.labels and counts.labels and not row.comment:
                return rows[:index], headers, rows[index:]  # a name with no entries
        elif not (
            row.comment
            or counts.is_prose(usual)
            or _is_setting(rows[index:], counts_by_line, entries)
        ):
            return rows[:index], headers, rows[index:]
    raise AssertionError("the usual row is data")


def _is_setting(rows: list[Row], counts_by_line: dict[int, CellCounts], entries: int) -> bool:
    """Whether the first row is like 'Frequency, 2.4e9': short, and above the header."""
    for index, row in enumerate(rows):
        counts = counts_by_line[row.line]
        if not row.comment and counts.entries >= entries:
            break
        if index and counts.labels >= max(2, entries) and not counts.numbers:
            return counts_by_line[rows[0].line].labels > 0
    return False


def _without_notes(
    body: list[Row], counts_by_line: dict[int, CellCounts], usual: CellCounts
) -> list[Row]:
    rows = [row for row in body if not row.comment and any(counts_by_line[row.line])]
    while len(rows) > 1:
        last, counts = rows[-1], counts_by_line[rows[-1].line]
        apart = last.line > rows[-2].line + 1 or not counts_by_line[rows[-2].line].numbers
        if _SUMMARY.fullmatch(next(cell for cell in last.cells if cell)):
            log.warning("line %d is a total or a mean, so it is not read as a user", last.line)
        elif counts.entries:
            if not (apart and counts.is_prose(usual)):
                break
        elif not apart and (usual.labels or sum(counts) == sum(usual)):
            break
        rows.pop()
    return rows


def _numbers_the_columns(body: list[Row], headers: list[Row]) -> bool:
    """Whether the first row is 0, 1, 2, ..., as pandas heads a matrix."""
    if len(body) < 2:
        return False
    corner, *first = body[0].cells[: _extent(body[0])]
    others = [cell for row in body[1:] for cell in row.cells[1:] if cell]
    if not corner and body[1].cells[0]:
        return counts_up(first)
    if headers and _extent(headers[-1]) >= _extent(body[0]):
        return False
    if counts_up([corner, *first] if corner.isdigit() else first, others):
        log.warning(
            "line %d is read as column numbers; if it is a user, write 1.0 for 1", body[0].line
        )
        return True
    return False


def _titles(headers: list[Row], body: list[Row], width: int) -> list[str]:
    """One title for each column. In a stack of headers, a cell spans the gaps to its right."""
    used = max(map(_extent, body))
    titles = [""] * max([width, *(len(row.cells) for row in headers)])
    for row in headers:
        cells = row.cells
        spanning = row is not headers[-1] and not all(cells[1:used])
        if len(cells) == used - 1 and not spanning:
            cells = ["", *cells]  # R and pandas print no title over the row names
        elif _extent(row) > used and (row.comment or len(cells) > width + 1):
            continue  # a sentence
        for index in range(len(titles)):
            cell = cells[index] if index < len(cells) else ""
            if spanning and not cell and index < used:
                cell = next((before for before in reversed(cells[:index]) if before), "")
            titles[index] = f"{titles[index]} {cell}".strip()
    return titles
