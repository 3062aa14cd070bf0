"""Finds the header among the rows above the data. It may have a row of units and more labels."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.cells.rows import Row, is_stamp
from pp_storage_planning.files.notation.names import with_unit
from pp_storage_planning.files.notation.numbers import SPREADSHEET_ERROR, is_number
from pp_storage_planning.files.notation.units import is_bare_unit

MAX_LABEL_ROWS = 8
MAX_NAME_LENGTH = 1000  # characters
UNITS_ROW_TITLE = re.compile(r"|[\[(].*[\])]|units?:?|einheit:?", re.IGNORECASE)
DATA_TYPE = re.compile(r"string|text|number|numeric|int(eger)?|float|double|date", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    """What the rows above the data say.

    Attributes:
        names: The name of each column, with its unit. There are none if the table has no header.
        preamble: The text above the header.
        labels_above: As in `Table`.
        last_line: Of the header and its row of units, or else of the preamble.
    """

    names: list[str]
    preamble: str
    last_line: int
    labels_above: list[list[str]] = field(default_factory=list)


def find_header(rows: list[Row], width: int) -> Header:
    """Return the header of a table whose rows of data have `width` values.

    It is the last of the `rows` above the data that is wide enough, unless that holds units.
    """
    wide = [index for index, row in enumerate(rows) if row.width >= width and not is_comment(row)]
    wide = wide or [index for index, row in enumerate(rows) if row.width == width]
    while len(wide) > 1 and wide[-2] == wide[-1] - 1 and _is_below_header(rows[wide[-1]]):
        wide.pop()
    if len(rows) > 1 and _has_bare_unit(rows[-1]) and rows[-2].width >= width:
        return _with_units(find_header(rows[:-1], width), rows[-1])
    if not wide:
        _check_no_header(rows, width)
        return Header([], _text(rows), rows[-1].line if rows else 0)

    index = wide[-1]
    if index - 1 in wide and _are_units(rows[index], rows[index - 1]):
        return _with_units(_header_at(rows, index - 1), rows[index])
    return _header_at(rows, index)


def is_comment(row: Row) -> bool:
    first = str(row.cells[0])
    return first.startswith(("#", "//")) and not SPREADSHEET_ERROR.fullmatch(first)


def _header_at(rows: list[Row], index: int) -> Header:
    row = rows[index]
    names = [name.removeprefix("#").strip() for name in row.labels]
    if max(map(len, names)) > MAX_NAME_LENGTH:
        raise InputError(f"The header in line {row.line} has a name that is far too long.")
    return Header(names, _text(rows[:index]), row.line, _labels_above(rows[:index], row))


def _labels_above(titles: list[Row], header: Row) -> list[list[str]]:
    """Return the rows directly above the header that label its columns, from the top down."""
    label_rows: list[list[str]] = []
    for distance, row in enumerate(reversed(titles[-MAX_LABEL_ROWS:]), 1):
        if row.line != header.line - distance or not 1 < row.width <= header.width:
            break
        labels = [text[:MAX_NAME_LENGTH] for text in row.labels]
        labels += [""] * (header.width - row.width)
        # A cell that is merged over several columns has its text in the first.
        for position in range(2, header.width):
            labels[position] = labels[position] or labels[position - 1]
        label_rows.insert(0, labels)
    return label_rows


def _with_units(header: Header, units_row: Row) -> Header:
    """The first cell of a row of units is its title, or may name the zone of the stamps."""
    first, *units = units_row.labels
    units = ["", *(unit.strip("[]")[:MAX_NAME_LENGTH] for unit in units)]
    units += [""] * len(header.names)
    return Header(
        names=[with_unit(name, unit) for name, unit in zip(header.names, units, strict=False)],
        preamble=f"{header.preamble}\ntime zone: {first}",
        last_line=units_row.line,
        labels_above=header.labels_above,
    )


def _has_bare_unit(row: Row) -> bool:
    return any(map(is_bare_unit, row.labels[1:]))


def _are_units(row: Row, row_above: Row) -> bool:
    has_title = UNITS_ROW_TITLE.fullmatch(row.labels[0])
    return bool(has_title) and row_above.cells[0] != "" and row_above.width == row.width


def _is_below_header(row: Row) -> bool:
    """Some reports give the type of each column below its name."""
    type_count = sum(bool(DATA_TYPE.fullmatch(text)) for text in row.labels)
    return (type_count > 1 and 2 * type_count > row.width) or _has_measured_value(row)


def _has_measured_value(row: Row) -> bool:
    """Return whether a row is rather a damaged row of data, or a total, than a header."""
    first, *others = row.labels
    numbers = [text for text in others if is_number(text)]
    starts_like_data = first[:1].isdigit() or SPREADSHEET_ERROR.fullmatch(first)
    if numbers and starts_like_data and not is_stamp(first):
        return True
    return any(re.fullmatch(r"-?\d+[.,]\d+", number) for number in numbers)


def _check_no_header(rows: list[Row], width: int) -> None:
    if rows and rows[-1].width > 1:
        raise InputError(
            f"The header in line {rows[-1].line} has {rows[-1].width} columns, but the rows have "
            f"{width} values. Are commas both the separator and the decimal mark?"
        )


def _text(rows: list[Row]) -> str:
    return "\n".join(" ".join(row.labels) for row in rows)
