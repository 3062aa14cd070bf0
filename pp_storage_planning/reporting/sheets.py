"""Writes tables for a spreadsheet, as Excel or CSV, so that text never becomes a formula."""

from __future__ import annotations

import io
import math
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from pp_storage_planning.errors import InputError
from pp_storage_planning.wording import printable

Sheets = dict[str, pd.DataFrame]  # by the sheet's name; the tables' indexes are not written

EXCEL_MAX_ROWS = 1_048_575  # below the row of headings
EXCEL_MAX_COLUMNS = 16_384
FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts with one of these

# A column is as wide as the text in its first rows, within these bounds. Widths are in characters.
ROWS_MEASURED = 50
MIN_COLUMN_WIDTH = 10
MAX_COLUMN_WIDTH = 60
COLUMN_PADDING = 2


def excel_workbook(sheets: Sheets) -> bytes:
    """Return the content of an Excel file with a sheet for each table."""
    for name, table in sheets.items():
        row_count, column_count = table.shape
        if row_count > EXCEL_MAX_ROWS or column_count > EXCEL_MAX_COLUMNS:
            raise InputError(
                f"Excel cannot hold the {name}: {row_count:,} rows of {column_count:,}. Use CSV."
            )
    workbook = Workbook(write_only=True)
    for name, table in sheets.items():
        _fill_sheet(workbook.create_sheet(name), _with_plain_values(table))
    buffer = io.BytesIO()
    workbook.save(buffer)
    return buffer.getvalue()


def csv_files(sheets: Sheets, folder: Path) -> dict[Path, bytes]:
    """Return the content of a CSV file for each table, under its path in `folder`."""
    content_by_path = {}
    for name, table in sheets.items():
        plain_table = _with_plain_values(table)
        for column in plain_table.select_dtypes(object):
            plain_table[column] = plain_table[column].map(_escape_formula).astype(object)
        text = plain_table.to_csv(index=False, lineterminator="\n")
        # Without a byte-order mark, Excel misreads names.
        content_by_path[csv_path(folder, name)] = text.encode("utf-8-sig")
    return content_by_path


def csv_path(folder: Path, sheet_name: str) -> Path:
    return folder / f"{sheet_name}.csv"


def _with_plain_values(table: pd.DataFrame) -> pd.DataFrame:
    """Return a copy with only numbers, times without a zone, and single lines of text."""
    other_columns = table.select_dtypes(exclude=["number", "bool", "datetime"]).columns
    duration_columns = table.select_dtypes("timedelta").columns  # pandas counts these as numbers
    plain_columns = {
        name: pd.Series(map(_plain_value, table[name]), index=table.index, dtype=object)
        for name in other_columns.union(duration_columns)
    }
    return table.assign(**plain_columns)


def _plain_value(value: Any) -> Any:
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    # Excel has no time zones, and without its offset the repeated hour of autumn would be
    # ambiguous. So a stamp with a zone becomes text.
    is_naive_time = isinstance(value, pd.Timestamp) and value.tz is None
    if is_naive_time or isinstance(value, int | float):
        return value
    return printable(str(value))


def _escape_formula(value: Any) -> Any:
    """CSV has no types, so only a leading apostrophe keeps a spreadsheet from running a cell."""
    if isinstance(value, str) and value.startswith(FORMULA_STARTS):
        return f"'{value}"
    return value


def _fill_sheet(sheet: Any, table: pd.DataFrame) -> None:
    sheet.freeze_panes = "B2"  # The headings and the first column stay in view.
    for number, (heading, values) in enumerate(table[:ROWS_MEASURED].items(), start=1):
        sheet.column_dimensions[get_column_letter(number)].width = _column_width(heading, values)
    sheet.append([_text_cell(sheet, heading, bold=True) for heading in table.columns])
    for row in table.itertuples(index=False, name=None):
        sheet.append([_excel_cell(sheet, value) for value in row])


def _column_width(heading: str, values: pd.Series) -> int:
    """Return the width in characters. Floats do not count, since Excel rounds them to fit."""
    longest = max(len(str(cell)) for cell in (heading, *values) if not isinstance(cell, float))
    return min(max(longest, MIN_COLUMN_WIDTH), MAX_COLUMN_WIDTH) + COLUMN_PADDING


def _excel_cell(sheet: Any, value: Any) -> Any:
    """Return what openpyxl is to write for `value`. None is an empty cell."""
    if isinstance(value, float):
        if math.isfinite(value):
            return value
        # Excel has no number for infinity.
        return None if math.isnan(value) else str(value)
    if isinstance(value, str):
        return _text_cell(sheet, value) if value else None
    if value is pd.NA or value is pd.NaT:
        return None
    return value


def _text_cell(sheet: Any, text: str, *, bold: bool = False) -> Any:
    """Return a cell that holds `text` as text, also where it looks like a formula."""
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    if text.startswith(FORMULA_STARTS):
        cell.quotePrefix = True  # It stays text when it is edited, too.
    if bold:
        cell.font = Font(bold=True)
    return cell
