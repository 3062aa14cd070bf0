"""The record of the first stage, and how a row of data differs from a title or a footer."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.notation.numbers import (
    MISSING,
    SPREADSHEET_ERROR,
    WITH_UNIT,
    is_number,
    label,
)
from pp_storage_planning.files.notation.stamps import CLOCK, STAMP

Cell: TypeAlias = str | float
LEADING_COLUMNS = 12  # how many of the first columns may hold time stamps and labels
STAMP_WEIGHT = 1.25
SAMPLE_ROWS = 400  # how much of a file is looked at to tell its form


class Row(NamedTuple):
    """The cells of one line. They are text, or numbers where a workbook stores them as such."""

    line: int
    cells: Sequence[Cell]

    @property
    def width(self) -> int:
        """The number of cells up to the last that is not empty."""
        width = len(self.cells)
        while width and self.cells[width - 1] == "":
            width -= 1
        return width

    @property
    def labels(self) -> list[str]:
        return [label(cell) for cell in self.cells[: self.width]]

    def check_width(self, column_count: int) -> None:
        """Raise if the row has a value beyond the columns of its table."""
        if self.width > column_count:
            raise InputError(
                f"Line {self.line} has {self.width} values, "
                f"but the table has {column_count} columns."
            )


@dataclass(frozen=True)
class DataRule:
    """What tells the rows of data in one file from its other rows.

    Attributes:
        position: The column that tells it.
        has_stamps: Whether that column holds time stamps. Otherwise it is the first with numbers.
    """

    position: int
    has_stamps: bool

    def fits(self, cells: Sequence[Cell]) -> bool:
        if self.has_stamps:
            return len(cells) > self.position and is_stamp(cells[self.position])
        return is_all_values(cells[self.position :])


class Body(NamedTuple):
    """The rows of a file from its first row of data on.

    Attributes:
        frame: The rows of data, line by column position. A column holds floats, or else text and
            numbers as objects, with empty text for an empty cell.
        other_rows: The rows that are neither data nor empty.
        decimal: The decimal mark, if numbers were read with one.
    """

    frame: pd.DataFrame
    other_rows: list[Row]
    decimal: str | None


class Cells(Protocol):
    """The cells of a text file, or of one sheet of a workbook."""

    @property
    def separator(self) -> str | None:
        """What separates the cells of a text file."""

    @property
    def sample(self) -> list[Row]:
        """The first `SAMPLE_ROWS` rows that are not empty."""

    def rows(self) -> Iterator[Row]:
        """Yield all rows that are not empty, for a format whose rows are of several kinds."""

    def body(self, first_line: int, rule: DataRule, column_count: int, decimal: str | None) -> Body:
        """Return the rows from `first_line` on. `decimal` is the decimal mark, if it is known."""


def is_value(cell: Cell) -> bool:
    """Return whether a cell is a number, or stands in place of one."""
    if not isinstance(cell, str) or is_number(cell):
        return True
    return cell != "" and (cell.lower() in MISSING or bool(SPREADSHEET_ERROR.fullmatch(cell)))


def has_value(cell: Cell) -> bool:
    return is_value(cell) or bool(WITH_UNIT.fullmatch(str(cell)))


def is_stamp(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(STAMP.fullmatch(cell))


def is_all_values(cells: Sequence[Cell]) -> bool:
    """Return whether a row has only values, or starts with a number or a time of day."""
    first = cells[0] if len(cells) > 1 else ""
    if not isinstance(first, str) or is_number(first) or _is_clock(first):
        return True
    filled = [cell for cell in cells if cell != ""]
    return bool(filled) and all(map(is_value, filled))


def find_data_rule(sample: list[Row]) -> DataRule:
    """Return the rule that most rows of the sample fit."""
    stamp_positions = {
        position
        for row in sample
        for position, cell in enumerate(row.cells[:LEADING_COLUMNS])
        if is_stamp(cell)
    }
    # Dashes alone say nothing about the kind of table: they may be the units of factors.
    filled = [
        row for row in sample if any(label(cell).lower() not in MISSING for cell in row.cells)
    ]
    rules = [DataRule(position, has_stamps=True) for position in sorted(stamp_positions)]
    rules.append(DataRule(0, has_stamps=False))
    if any(map(_has_time_without_date, sample)):
        rules.append(DataRule(1, has_stamps=False))
    counts = {rule: sum(rule.fits(row.cells) for row in filled) for rule in rules}
    # A title may start with a number, such as the meter's. Stamps tell more.
    rule = max(rules, key=lambda each: counts[each] * (STAMP_WEIGHT if each.has_stamps else 1))
    if counts[rule] > 1:
        return rule
    return _rule_after_labels(filled) or rule


def _has_time_without_date(row: Row) -> bool:
    """A sheet may give the date only in the first row of each day."""
    return row.width > 2 and row.cells[0] == "" and _is_clock(row.cells[1])


def _is_clock(cell: Cell) -> bool:
    return isinstance(cell, str) and ":" in cell and bool(CLOCK.fullmatch(cell))


def _rule_after_labels(rows: list[Row]) -> DataRule | None:
    """Return the rule for rows without stamps that start with labels, such as a node's name."""
    for position in range(1, LEADING_COLUMNS):
        rule = DataRule(position, has_stamps=False)
        has_numbers = [row.width > position + 1 and rule.fits(row.cells) for row in rows]
        if sum(has_numbers) > 1:
            return rule
    return None
