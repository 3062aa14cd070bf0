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
STAMP_COLUMNS, SAMPLE_ROWS = 6, 400


@dataclass(frozen=True)
class Table:
    header: list[str]
    body: (
        pd.DataFrame
    )  # by line number and position; cells are text, or numbers where the file has them as such
    above: str  # the text over the header
    separator: str | None


def is_value(cell: str | float) -> bool:
    return not isinstance(cell, str) or is_number(cell) or (cell != "" and cell.lower() in MISSING)


def has_value(cell: str | float) -> bool:
    return is_value(cell) or bool(WITH_UNIT.fullmatch(str(cell)))


def _is_stamp(cell: str | float) -> bool:
    return isinstance(cell, str) and bool(STAMP.fullmatch(cell))


def _is_all_values(cells: Cells) -> bool:
    """Or a number or a time of day first, and then some words among the values."""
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
    rows = [(line, cells) for line, cells in rows if any(cell != "" for cell in cells)]
    is_data = _data_rows(rows)
    # A date in a title is followed by no other.
    starts = [
        at
        for at in range(min(len(rows), SAMPLE_ROWS))
        if is_data[at] and (_goes_on(rows, is_data, at))
    ]
    if not starts:
        raise InputError("No rows of numbers were found." if rows else "The file is empty.")
    first, last = starts[0], len(rows) - 1 - is_data[::-1].index(True)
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
    for at in range(min(len(titles) + bool(header), first), len(rows)):
        if not is_data[at] or at < first:
            _check_is_no_data(rows[at], header, rows[:first], between=first < at < last)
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
    above = "\n".join(" ".join(map(label, cells)) for _, cells in titles)
    return Table(
        header + [""] * (count - len(header)), body.where(body.notna(), ""), above, separator
    )


def label(cell: str | float) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"


def _data_rows(rows: list[Row]) -> list[bool]:
    sample = [cells for _, cells in rows[:SAMPLE_ROWS]]
    places = Counter(
        place
        for cells in sample
        for place, cell in enumerate(cells[:STAMP_COLUMNS])
        if _is_stamp(cell)
    )
    # Dashes alone say nothing about the kind of table: they may be the units of factors.
    filled = [
        cells for cells in sample if any(label(cell).lower() not in MISSING for cell in cells)
    ]
    if not places or places.most_common(1)[0][1] < sum(map(_is_all_values, filled)):
        return [_is_all_values(cells) for _, cells in rows]
    place = min(places, key=lambda each: (-places[each], each))
    return [len(cells) > place and _is_stamp(cells[place]) for _, cells in rows]


def _goes_on(rows: list[Row], is_data: list[bool], at: int) -> bool:
    return any(map(has_value, rows[at][1])) and (
        any(is_data[at + 1 : at + 3]) or not any(is_data[at + 1 :])
    )


def _width(cells: Cells) -> int:
    return next((place + 1 for place in reversed(range(len(cells))) if cells[place] != ""), 0)


def _header(rows: list[Row], width: int) -> tuple[list[str], list[Row]]:
    """The last row that is wide enough, with the units of a row below it."""
    if (
        len(rows) > 1
        and any(is_bare_unit(label(cell)) for cell in rows[-1][1][1:])
        and _width(rows[-2][1]) >= width
    ):
        header, titles = _header(rows[:-1], width)
        units = ["", *(label(cell).strip("[]") for cell in rows[-1][1][1:]), *[""] * len(header)]
        zone = [(rows[-1][0], [f"time zone: {label(rows[-1][1][0])}"])]
        return [
            name + f" [{unit}]" * bool(unit) for name, unit in zip(header, units, strict=False)
        ], titles + zone
    wide = [
        at
        for at, (_, cells) in enumerate(rows)
        if _width(cells) >= width and not _is_comment(cells)
    ]
    wide = wide or [at for at, (_, cells) in enumerate(rows) if _width(cells) == width]
    if not wide:
        if rows and _width(rows[-1][1]) > 1:
            line, cells = rows[-1]
            raise InputError(
                f"The header in line {line} has {_width(cells)} columns, but the rows have {width} values. "
                "Are commas both the separator and the decimal mark?"
            )
        return [], rows
    at = wide[-1]
    header = [label(cell).removeprefix("#").strip() for cell in rows[at][1][: _width(rows[at][1])]]
    is_units = header[0] == "" or re.fullmatch(
        r"[\[(].*[\])]|units?:?|einheit:?", header[0], re.IGNORECASE
    )
    if (
        is_units
        and at - 1 in wide
        and rows[at - 1][1][0] != ""
        and _width(rows[at - 1][1]) == len(header)
    ):
        at, units = at - 1, [unit.strip("[]") for unit in ["", *header[1:]]]
        header = [
            label(name) + f" [{unit}]" * bool(unit)
            for name, unit in zip(rows[at][1], units, strict=False)
        ]
    return header, rows[:at]


def _words(cells: Cells) -> list[str]:
    return [label(cell).casefold() for cell in cells[: _width(cells)]]


def _is_comment(cells: Cells) -> bool:
    return str(cells[0]).startswith(("#", "//"))


def _check_is_no_data(row: Row, header: list[str], top: list[Row], *, between: bool) -> None:
    """Comments, totals and a repeated header are passed over. A damaged row must not be."""
    line, cells = row
    text, above = [label(cell) for cell in cells], [_words(each) for _, each in top]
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
