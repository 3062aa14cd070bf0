"""Reads the cells of a text file.

Python looks at a sample, and at each line that differs from the first row of data. The compiled
parser of pandas reads all rows of data.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from pp_storage_planning.arrays import Bools, Ints
from pp_storage_planning.errors import InputError
from pp_storage_planning.files.cells.compiled_parser import any_cell_pattern, parse_rows
from pp_storage_planning.files.cells.lines import Lines, to_utf8
from pp_storage_planning.files.cells.rows import (
    SAMPLE_ROWS,
    Body,
    DataRule,
    Row,
    find_data_rule,
    has_value,
)
from pp_storage_planning.files.form import FileOptions

SEPARATORS = ("\t", ";", "|", ",", " ")
SEPARATOR_SAMPLE_ROWS = 150
NUMBER_SAMPLE_CELLS = 20_000


class TextCells:
    """The `Cells` of a text file."""

    def __init__(self, lines: Lines, separator: str, form: FileOptions) -> None:
        self.separator = separator
        self._lines = lines
        self._form = form

    @cached_property
    def sample(self) -> list[Row]:
        return list(islice(self.rows(), SAMPLE_ROWS))

    def rows(self) -> Iterator[Row]:
        return (row for row, _ in self._lines.rows(self.separator) if row.width)

    def body(self, first_line: int, rule: DataRule, column_count: int, decimal: str | None) -> Body:
        lines = self._lines
        sample = [row for row in self.sample if row.line >= first_line and rule.fits(row.cells)]
        # Many exports end each row with a separator, which gives it one more cell.
        cell_count = max(column_count, min(len(row.cells) for row in sample))

        is_data = np.diff(lines.starts) > 1  # by line; these are not empty
        is_data[: first_line - 1] = False
        is_continued = np.zeros(len(lines), bool)
        other_rows = []
        for index in np.flatnonzero(is_data & self._differs(sample[0], rule, cell_count)):
            if not is_data[index] or is_continued[index]:
                continue
            row, last_line = next(lines.rows(self.separator, int(index) + 1))
            if rule.fits(row.cells):
                row.check_width(column_count)
                is_data[index:last_line] = True
                is_continued[index + 1 : last_line] = True
                continue
            is_data[index:last_line] = False
            if row.width:
                other_rows.append(row)

        line_numbers = np.flatnonzero(is_data & ~is_continued) + 1
        self._form.check_values(len(line_numbers), cell_count)
        sample = self._scattered_rows(line_numbers, cell_count)
        frame, decimal = parse_rows(
            self._spans(is_data), line_numbers, self.separator, sample, cell_count, decimal
        )
        surplus = frame.iloc[:, column_count:]
        has_surplus = (surplus.notna() & (surplus != "")).any(axis=1)
        if has_surplus.any():
            row, _ = next(lines.rows(self.separator, int(has_surplus.idxmax())))
            row.check_width(column_count)
        for position in surplus:
            del frame[position]
        return Body(frame, other_rows, decimal)

    def _scattered_rows(self, line_numbers: Ints, cell_count: int) -> list[Row]:
        """The first rows, or those at one time of day, may be all zeros, which show no form."""
        count = int(np.clip(NUMBER_SAMPLE_CELLS // cell_count, 20, SAMPLE_ROWS))
        chosen = np.random.default_rng(seed=0).permutation(line_numbers)[:count]
        return [next(self._lines.rows(self.separator, int(line)))[0] for line in chosen]

    def _differs(self, model: Row, rule: DataRule, cell_count: int) -> Bools:
        """Return for each line whether it may be anything but a row of data like `model`."""
        lines = self._lines
        differs = lines.counts(self.separator) >= cell_count
        differs |= lines.counts('"') % 2 == 1
        differs[0] = True  # the search finds a line by the line feed before it

        separator = re.escape(self.separator)
        cells_before = f"(?:{any_cell_pattern(self.separator)}{separator}){{{rule.position}}}"
        telling_cell = _pattern_like(str(model.cells[rule.position]), rule)
        usual_start = rf'{cells_before} *"?(?:{telling_cell})"? *[{separator}\n]'
        unusual = re.finditer(rf"\n(?!{usual_start}|\n|\Z)".encode(), lines.data)
        offsets = np.fromiter((match.end() for match in unusual), int)
        differs[lines.starts.searchsorted(offsets)] = True
        return differs

    def _spans(self, is_kept: Bools) -> list[memoryview]:
        """Return the text of each run of lines that are kept."""
        edges = np.flatnonzero(np.diff(is_kept, prepend=False, append=False))
        spans = self._lines.starts[edges].reshape(-1, 2)
        data = memoryview(self._lines.data)
        return [data[start:stop] for start, stop in spans]


def read_text(data: bytes, form: FileOptions, notes: list[str]) -> TextCells:
    """Decode a text file, and find what separates its cells."""
    lines = Lines(to_utf8(data, form.encoding, notes))
    if re.match(rb"\s*(?:[<{]|\[\s*[{\[])", lines.data):
        raise InputError("This is a web page, XML or JSON, not a table. Export it as CSV or Excel.")
    return max((TextCells(lines, separator, form) for separator in SEPARATORS), key=_table_score)


def _table_score(cells: TextCells) -> tuple[bool, int, int]:
    """Score how well a separator turns the lines into values under a header that is as wide."""
    try:
        rows = list(islice(cells.rows(), SEPARATOR_SAMPLE_ROWS))
    except InputError:
        return False, 0, 0
    rule = find_data_rule(rows)
    is_split = cells.separator != " "  # spaces also split a stamp, a name or a title
    data = [
        row
        for row in rows
        if rule.fits(row.cells)
        and (any(map(has_value, row.cells)) or (is_split and len(row.cells) > 1))
    ]
    if not data or (rule.position and not rule.has_stamps and not is_split):
        return False, 0, 0
    width = data[len(data) // 2].width
    rows_above = [row for row in rows if row.line < data[0].line]
    has_header = any(len(row.cells) >= width for row in rows_above)
    return has_header or not rows_above, len(data), width * (has_header and is_split)


def _pattern_like(cell: str, rule: DataRule) -> str:
    """Return a pattern for the cells that plainly make a row data, as `cell` does."""
    if not rule.has_stamps:
        return r"[-+]?\d+(?:[.,]\d+)?"
    parts = re.findall(r"(\d+)|([a-zA-Z]+)|(.)", cell, re.DOTALL)
    return "".join(
        r"\d+" if digits else "[a-zA-Z]+" if letters else re.escape(other)
        for digits, letters, other in parts
    )
