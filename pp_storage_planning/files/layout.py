"""Finds the header and the rows of data among titles, comments and footers."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.header_units import is_bare_unit, named_units
from pp_storage_planning.files.numbers import MISSING, NUMBER, WITH_UNIT, is_number
from pp_storage_planning.files.stamp_text import CLOCK, STAMP

Cells: TypeAlias = list[str | float] | list[str]
Row: TypeAlias = tuple[int, Cells]  # with its line number
STAMP_COLUMNS = 6  # how many of the first columns may hold the time stamps
SAMPLE_ROWS = 400  # how much of a file is looked at to tell its layout


@dataclass(frozen=True)
class Table:
    """The cells of one table in a file.

    Attributes:
        header: The name of each column, which is empty where it has none.
        body: Line number by column position. Cells are text, or numbers where the file stores
            them as such.
        preamble: The text above the header.
        separator: What separates the cells of a text file.
    """

    header: list[str]
    body: pd.DataFrame
    preamble: str
    separator: str | None


def is_value(cell: str | float) -> bool:
    return not isinstance(cell, str) or is_number(cell) or (cell != "" and cell.lower() in MISSING)


def has_value(cell: str | float) -> bool:
    return is_value(cell) or bool(WITH_UNIT.fullmatch(str(cell)))


def _is_stamp(cell: str | float) -> bool:
    return isinstance(cell, str) and bool(STAMP.fullmatch(cell))


def _is_all_values(cells: Cells) -> bool:
    """Return whether a row has only values, or starts with a number or a time of day."""
    if any(cell != "" for cell in cells) and all(cell == "" or is_value(cell) for cell in cells):
        return True
    first = cells[0] if len(cells) > 1 else ""
    return (
        not isinstance(first, str)
        or is_number(first)
        or bool(":" in first and CLOCK.fullmatch(first))
    )


def is_data_row(cells: Cells) -> bool:
    return any(map(_is_stamp, cells[:STAMP_COLUMNS])) or _is_all_values(cells)


def find_table(rows: list[Row], separator: str | None) -> Table:
    """Return the table among the rows of a file, or raise if a row of it is damaged."""
    rows = [(line, cells) for line, cells in rows if any(cell != "" for cell in cells)]
    is_data = _data_rows(rows)
    # A date in a title is followed by no other.
    starts = [
        row_index
        for row_index in range(min(len(rows), SAMPLE_ROWS))
        if is_data[row_index] and (_starts_data(rows, is_data, row_index))
    ]
    if not starts:
        raise InputError("No rows of numbers were found." if rows else "The file is empty.")
    first = starts[0]
    last = len(rows) - 1 - is_data[::-1].index(True)
    if (
        first == 0
        and len(rows) > 1
        and rows[0][1][0] == "" != rows[1][1][0]
        and _is_all_values(rows[0][1])
    ):
        first = 1  # labels that are numbers, over an index without a name
    data = [row for row, keep in zip(rows[first : last + 1], is_data[first:], strict=False) if keep]
    width = Counter(_width(cells) for _, cells in data[:SAMPLE_ROWS]).most_common(1)[0][0]
    header, titles = _header(rows[:first], width)
    for row_index in range(min(len(titles) + bool(header), first), len(rows)):
        if not is_data[row_index] or row_index < first:
            _check_is_no_data(
                rows[row_index], header, rows[:first], between=first < row_index < last
            )
    count = max(len(header), width) if header else max(_width(cells) for _, cells in data)
    for line, cells in data:
        if len(cells) > count and _width(cells) > count:
            raise InputError(
                f"Line {line} has {_width(cells)} values, but the header has {count} columns."
            )
    body = pd.DataFrame(
        [cells[:count] for _, cells in data], [line for line, _ in data], dtype=object
    )
    body = body.reindex(columns=range(count)).astype(object)
    preamble = "\n".join(" ".join(map(label, cells)) for _, cells in titles)
    return Table(
        header + [""] * (count - len(header)), body.where(body.notna(), ""), preamble, separator
    )


def label(cell: str | float) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"


def with_unit(name: str, unit: str) -> str:
    """Return a column's name with its unit in brackets, if it has one."""
    return f"{name} [{unit}]" if unit else name


def _data_rows(rows: list[Row]) -> list[bool]:
    sample = [cells for _, cells in rows[:SAMPLE_ROWS]]
    positions = Counter(
        position
        for cells in sample
        for position, cell in enumerate(cells[:STAMP_COLUMNS])
        if _is_stamp(cell)
    )
    # Dashes alone say nothing about the kind of table: they may be the units of factors.
    filled = [
        cells for cells in sample if any(label(cell).lower() not in MISSING for cell in cells)
    ]
    if not positions or positions.most_common(1)[0][1] < sum(map(_is_all_values, filled)):
        return [_is_all_values(cells) for _, cells in rows]
    position = min(positions, key=lambda candidate: (-positions[candidate], candidate))
    return [len(cells) > position and _is_stamp(cells[position]) for _, cells in rows]


def _starts_data(rows: list[Row], is_data: list[bool], row_index: int) -> bool:
    return any(map(has_value, rows[row_index][1])) and (
        any(is_data[row_index + 1 : row_index + 3]) or not any(is_data[row_index + 1 :])
    )


def _width(cells: Cells) -> int:
    return next(
        (position + 1 for position in reversed(range(len(cells))) if cells[position] != ""), 0
    )


def _header(rows: list[Row], width: int) -> tuple[list[str], list[Row]]:
    """Return the header, and the rows of titles above it.

    The header is the last row that is wide enough, with the units of a row below it.
    """
    if (
        len(rows) > 1
        and any(is_bare_unit(label(cell)) for cell in rows[-1][1][1:])
        and _width(rows[-2][1]) >= width
    ):
        header, titles = _header(rows[:-1], width)
        units = ["", *(label(cell).strip("[]") for cell in rows[-1][1][1:]), *[""] * len(header)]
        zone = [(rows[-1][0], [f"time zone: {label(rows[-1][1][0])}"])]
        return [
            with_unit(name, unit) for name, unit in zip(header, units, strict=False)
        ], titles + zone
    wide = [
        row_index
        for row_index, (_, cells) in enumerate(rows)
        if _width(cells) >= width and not _is_comment(cells)
    ]
    wide = wide or [
        row_index for row_index, (_, cells) in enumerate(rows) if _width(cells) == width
    ]
    if not wide:
        if rows and _width(rows[-1][1]) > 1:
            line, cells = rows[-1]
            raise InputError(
                f"The header in line {line} has {_width(cells)} columns, but the rows have {width} "
                "values. Are commas both the separator and the decimal mark?"
            )
        return [], rows
    row_index = wide[-1]
    header = [
        label(cell).removeprefix("#").strip()
        for cell in rows[row_index][1][: _width(rows[row_index][1])]
    ]
    is_units = header[0] == "" or re.fullmatch(
        r"[\[(].*[\])]|units?:?|einheit:?", header[0], re.IGNORECASE
    )
    if (
        is_units
        and row_index - 1 in wide
        and rows[row_index - 1][1][0] != ""
        and _width(rows[row_index - 1][1]) == len(header)
    ):
        row_index -= 1
        units = [unit.strip("[]") for unit in ["", *header[1:]]]
        header = [
            with_unit(label(name), unit)
            for name, unit in zip(rows[row_index][1], units, strict=False)
        ]
    return header, rows[:row_index]


def _words(cells: Cells) -> list[str]:
    return [label(cell).casefold() for cell in cells[: _width(cells)]]


def _is_comment(cells: Cells) -> bool:
    return str(cells[0]).startswith(("#", "//"))


def _check_is_no_data(row: Row, header: list[str], top: list[Row], *, between: bool) -> None:
    """Comments, totals and a repeated header are passed over. A damaged row must not be."""
    line, cells = row
    text = [label(cell) for cell in cells]
    above = [_words(top_cells) for _, top_cells in top]
    if _is_comment(cells) or (between and _words(cells) in above):
        return
    is_header = bool(set(_words(cells)) & set(_words(header)) - {""})
    if between and (
        is_header or named_units(" ".join(text)) - named_units(" ".join(chain(*above)))
    ):
        raise InputError(
            f"Line {line} starts a table with other columns or units: {', '.join(text)[:80]!r}. "
            "Give each table a file of its own."
        )
    has_number = any(NUMBER.fullmatch(cell) for cell in text[1:])
    if (
        (between and (has_number or len(header) < 2))
        or re.fullmatch(r"[\d\W_TZ]*\d[\d\W_TZ]*", text[0])
        or (has_number and text[0][:1].isdigit())
    ):
        raise InputError(
            f"Line {line} cannot be read as a row of the table: {', '.join(text)[:80]!r}."
        )
