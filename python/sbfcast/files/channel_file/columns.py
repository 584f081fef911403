# SPDX-License-Identifier: GPL-3.0-or-later
"""What a table's columns mean: labels, indices, entries, or real and imaginary parts."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from .numbers import parse_number, resembles_number
from .parts import child, names_a_part, pair_parts, to_complex, words

log = logging.getLogger(__name__)

_SUFFIX = r"( ?(id|index|idx|name|number|num|no|nr))?"
_AXES = {
    "user": re.compile(rf"(users?|ue|rx|receiver|station|client|node|row){_SUFFIX}"),
    "antenna": re.compile(rf"(antennas?|ant|tx|tx antenna|col|column){_SUFFIX}"),
    "subcarrier": re.compile(rf"(sub ?carrier|sc|tone){_SUFFIX}"),
    "frequency": re.compile(r"freq(uency)?( offset)?( in)?( ?[kmg]? ?hz)*|f( ?[kmg]? ?hz)+"),
}
_LABEL = re.compile(r"id|index|idx|name|label|no|nr|number|unnamed \d+|notes?|comments?|remarks?")
_POLAR = {"mag", "magnitude", "abs", "amp", "amplitude", "phase", "angle", "arg"}
_ABOUT_A_USER = {"snr", "sinr", "rssi", "noise", "power", "distance", "time", "freq", "frequency"}
_WHOLE = re.compile(r"[-+]?\d{1,9}")


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    cells: list[str]
    places: list[str]  # where each cell is, for messages
    decimal_mark: str = "."

    @property
    def phrase(self) -> str:
        return " ".join(words(self.title))


def axis_titled(title: str) -> str | None:
    phrase = " ".join(words(title))
    return next((axis for axis, pattern in _AXES.items() if pattern.fullmatch(phrase)), None)


def counts_up(cells: Sequence[str], others: Sequence[str] | None = None) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..., and unlike the entries in `others`."""
    if not cells or not all(map(_WHOLE.fullmatch, cells)):
        return False
    start = int(cells[0])
    if start not in (0, 1) or list(map(int, cells)) != list(range(start, start + len(cells))):
        return False
    if others is None:
        return True
    unlike = [not _WHOLE.fullmatch(cell) for cell in others]
    return any(unlike) and (len(cells) > 2 or (len(cells) == 2 and all(unlike)))


def to_arrays(name: str, columns: list[Column], transposed: bool) -> dict[str, np.ndarray]:
    """The table's array, and beside it any numbers or frequencies of its subcarriers."""
    axes = {
        axis: column
        for column in reversed(columns)
        if (axis := axis_titled(column.title)) and _can_index(column)
    }
    columns_of_axes = list(axes.values())
    frequency = axes.pop("frequency", None)
    if frequency and len(set(frequency.cells)) > 1:
        axes.setdefault("subcarrier", frequency)
    arrays = {name: _to_array(columns, columns_of_axes, axes, transposed)}
    if subcarrier := axes.get("subcarrier"):
        rows = {cell: row for row, cell in enumerate(subcarrier.cells)}
        for column in filter(None, (subcarrier, frequency)):
            cells = [column.cells[rows[label]] for label in _labels(subcarrier)]
            values = [parse_number(cell, column.decimal_mark) for cell in cells]
            if None not in values:
                axis = "frequency" if column is frequency else "subcarrier"
                arrays[child(name, axis)] = np.array(values, complex).real
            elif column is frequency and len(set(cells)) > 1:
                raise InputError(
                    f"the frequency '{cells[values.index(None)][:40]}' is not a plain number; "
                    "write it like 2437312500, with its unit in the title"
                )
            elif column is subcarrier:
                log.warning("the subcarriers have names, so they are taken to be evenly spaced")
    return arrays


def _to_array(
    columns: list[Column], indices: list[Column], axes: dict[str, Column], transposed: bool
) -> np.ndarray:
    """Rows by entries, or users by antennas (by subcarriers) where columns give those indices."""
    numbered = {column: number for number, column in enumerate(columns, 1)}
    entries = [c for c in columns if c not in indices and not _is_label(c, columns)]
    if len(entries) > 1 and not entries[0].title and not axes:
        others = [cell for column in entries[1:] for cell in column.cells]
        if counts_up(entries[0].cells, others):
            log.warning("the first numbers are read as user numbers; if not, write 1.0 for 1")
            entries = entries[1:]
        elif _could_be_names(entries[0].cells, others):
            log.warning("the first numbers are read as an antenna; if not, title them 'user'")
    if not entries:
        raise InputError("it has no column of numbers; give one for each antenna")
    titles, matrix = _join(entries, [_numbers(column, numbered[column]) for column in entries])
    matrix = matrix[:, _order(titles)]

    if "antenna" in axes and "user" in axes:
        if len(titles) > 1:
            raise InputError(
                "with a row for each user and antenna, it needs one value, and it has "
                f"{', '.join(titles)}; keep one complex column, or re and im"
            )
        return _scatter({axis: axes[axis] for axis in _AXES if axis in axes}, matrix[:, 0])
    by_user = all(_AXES["user"].fullmatch(re.sub(r" \d+$", "", " ".join(words(t)))) for t in titles)
    if ("antenna" in axes or (by_user and "user" not in axes)) and not transposed:
        raise InputError("its titles say that rows are antennas; give --transpose")
    if "subcarrier" in axes:
        row_axis = "antenna" if "antenna" in axes else "user"
        if row_axis not in axes:
            raise InputError("it has a subcarrier column but none for users; add one titled user")
        keys = {axis: axes[axis] for axis in (row_axis, "subcarrier")}
        return _scatter(keys, matrix).swapaxes(1, 2)
    return matrix


def _could_be_names(cells: list[str], others: list[str]) -> bool:
    distinct = len(set(cells)) == len(cells) > 1
    return distinct and all(map(str.isdigit, cells)) and not all(map(_WHOLE.fullmatch, others))


def _can_index(column: Column) -> bool:
    numbers = (parse_number(cell, column.decimal_mark) for cell in column.cells)
    return all(number is None or not number.imag for number in numbers)


def _is_label(column: Column, columns: list[Column]) -> bool:
    if _LABEL.fullmatch(column.phrase) or column.title == "#":
        return True
    cells = [cell for cell in column.cells if cell]
    if column is columns[0] and not column.title and all(map(_WHOLE.fullmatch, cells)):
        others = [other for other in columns[1:] if any(other.cells)]
        if others and all(other.title for other in others):
            return True  # the index that pandas writes
    numeric = [c for c in cells if parse_number(c, column.decimal_mark) is not None]
    if column is columns[0] and len(numeric) < len(cells):
        numeric = [cell for cell in numeric if not cell.isalpha()]  # users A to J include I and J
    if numeric or any(map(resembles_number, cells)):
        return False
    # A column with no numbers is still an antenna, and a faulty one, if its title says so.
    stem = re.sub(r"\d+", "0", column.phrase)
    siblings = [c for c in columns if c is not column and re.sub(r"\d+", "0", c.phrase) == stem]
    return not (names_a_part(column.title) or ("0" in stem and siblings))


def _numbers(column: Column, number: int) -> np.ndarray:
    values = [parse_number(cell, column.decimal_mark) for cell in column.cells]
    for place, cell, value in zip(column.places, column.cells, values, strict=True):
        where = f"{place}, column {number}" + (f" ({column.title})" if column.title else "")
        if not cell:
            raise InputError(f"{where} is empty; give every row a number in every column")
        if value is None:
            example = "0.5-1.5j".replace(".", column.decimal_mark)
            raise InputError(f"{where}: '{cell[:40]}' is not a number; write it like {example}")
        if not np.isfinite(value):
            raise InputError(f"{where}: '{cell}' is not finite; correct it or remove that row")
    return np.array(values, complex)


def _join(columns: list[Column], values: list[np.ndarray]) -> tuple[list[str], np.ndarray]:
    """One complex column for each entry, with its title."""
    titles = [column.title for column in columns]
    for title in (title for title, x in zip(titles, values, strict=True) if not x.imag.any()):
        if _ABOUT_A_USER.intersection(words(title)[:1]):
            raise InputError(f"the column '{title}' does not look like an antenna; remove it")
        if _POLAR.intersection(words(title)):
            raise InputError(
                f"the column '{title}' is in polar form, whose units vary; "
                "give complex numbers, or real and imaginary columns"
            )
    pairs = pair_parts(titles)
    paired = {index for _, *indices in pairs for index in indices}
    for index, title in enumerate(titles):
        if index not in paired and (
            pairs or (names_a_part(title) and not values[index].imag.any())
        ):
            raise InputError(
                f"the column '{title}' is not one of a real and imaginary pair; "
                "remove it, or title the pair alike, such as re0 and im0"
            )
    if pairs:
        titles = [stem for stem, _, _ in pairs]
        values = [to_complex(values[real], values[imaginary]) for _, real, imaginary in pairs]
    else:
        _refuse_other_columns(titles, values)
    return titles, np.column_stack(values)


def _refuse_other_columns(titles: list[str], values: list[np.ndarray]) -> None:
    """A column such as 'distance' beside 'ant0' and 'ant1' must not pass for an antenna."""
    stems = [re.sub(r"\d+", "0", " ".join(words(title))) for title in titles]
    family = max(stems, key=lambda stem: stems.count(stem) * ("0" in stem))
    if "0" not in family or stems.count(family) < 2:
        return
    for title, stem, column in zip(titles, stems, values, strict=True):
        if stem != family and not column.imag.any():
            name = f"the column '{title}'" if title else "a column with no title"
            raise InputError(
                f"{name} does not look like an antenna; remove it, "
                f"or title it like '{titles[stems.index(family)]}'"
            )


def _order(titles: list[str]) -> list[int]:
    """Titles that differ only in a number go in its order, wherever they stand."""
    keys = [_natural(title) for title in titles]
    alike = len({tuple(word for word in key if isinstance(word, str)) for key in keys}) == 1
    if alike and len(set(keys)) == len(keys):
        return sorted(range(len(keys)), key=keys.__getitem__)
    return list(range(len(keys)))


def _natural(text: str) -> tuple[str | int, ...]:
    """Text and numbers by turns, so that 'ant2' sorts before 'ant10'."""
    pieces = re.split(r"(\d{1,9})", " ".join(words(text)))
    return tuple(int(piece) if index % 2 else piece for index, piece in enumerate(pieces))


def _labels(column: Column) -> dict[str, int]:
    """The place of each index: in numerical order, or else as they first appear."""
    distinct = list(dict.fromkeys(column.cells))
    numbers = {label: parse_number(label, column.decimal_mark) for label in distinct}
    if None not in numbers.values():
        distinct.sort(key=lambda label: (numbers[label] or 0).real)
    else:
        distinct = [distinct[index] for index in _order(distinct)]
    return {label: index for index, label in enumerate(distinct)}


def _scatter(axes: dict[str, Column], values: np.ndarray) -> np.ndarray:
    """Place each row by its indices."""
    labels = [_labels(column) for column in axes.values()]

    def named(key: tuple[int, ...]) -> str:
        return ", ".join(f"{a} {list(ls)[i]}" for a, ls, i in zip(axes, labels, key, strict=True))

    rows: dict[tuple[int, ...], int] = {}
    for row, place in enumerate(next(iter(axes.values())).places):
        key = tuple(ls[column.cells[row]] for ls, column in zip(labels, axes.values(), strict=True))
        if rows.setdefault(key, row) != row:
            raise InputError(f"{place} repeats {named(key)}; keep one")
    shape = tuple(map(len, labels))
    for key in np.ndindex(shape):
        if key not in rows:
            raise InputError(f"it has no row for {named(key)}; add one")
    return values[[rows[key] for key in np.ndindex(shape)]].reshape(shape + values.shape[1:])
