"""Tables for a spreadsheet, in which text never becomes a formula."""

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

Sheets = dict[str, pd.DataFrame]  # their indexes are not written
MOST_ROWS, MOST_COLUMNS = 1_048_575, 16_384
FORMULA_STARTS = ("=", "+", "-", "@")
NARROWEST, WIDEST, ROWS_MEASURED = 10, 60, 50


def workbook(sheets: Sheets) -> bytes:
    for name, table in sheets.items():
        if len(table) > MOST_ROWS or table.shape[1] > MOST_COLUMNS:
            raise InputError(
                f"Excel cannot hold the {name}: {len(table):,} rows of {table.shape[1]:,}. Use CSV."
            )
    book, buffer = Workbook(write_only=True), io.BytesIO()
    for name, table in sheets.items():
        sheet, table = book.create_sheet(name), _plain(table)
        sheet.freeze_panes = "B2"
        for place, (heading, values) in enumerate(table[:ROWS_MEASURED].items(), 1):
            longest = max(
                len(str(each)) for each in (heading, *values) if not isinstance(each, float)
            )
            sheet.column_dimensions[get_column_letter(place)].width = (
                min(max(longest, NARROWEST), WIDEST) + 2
            )
        sheet.append([_text_cell(sheet, heading, bold=True) for heading in table.columns])
        for row in table.itertuples(index=False, name=None):
            sheet.append([_cell(sheet, value) for value in row])
    book.save(buffer)
    return buffer.getvalue()


def csv_files(sheets: Sheets, folder: Path) -> dict[Path, bytes]:
    """With a byte-order mark, without which Excel misreads names."""
    files = {}
    for name, table in sheets.items():
        table = _plain(table)
        for column in table.select_dtypes(object):
            table[column] = table[column].map(_defused).astype(object)
        files[csv_path(folder, name)] = table.to_csv(index=False, lineterminator="\n").encode(
            "utf-8-sig"
        )
    return files


def csv_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.csv"


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    """Only numbers, times without a zone, and one line of text in each cell."""
    columns = table.select_dtypes(exclude=["number", "bool", "datetime"]).columns
    columns = columns.union(table.select_dtypes("timedelta").columns)
    return table.assign(
        **{name: pd.Series(map(_value, table[name]), table.index, object) for name in columns}
    )


def _value(value: Any) -> Any:
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    # Excel has no time zones, and without its offset the repeated hour of autumn would be ambiguous.
    is_plain_time = isinstance(value, pd.Timestamp) and value.tz is None
    return value if is_plain_time or isinstance(value, int | float) else printable(str(value))


def _defused(value: Any) -> Any:
    """A CSV file has no types, so only a leading apostrophe keeps a spreadsheet from running a cell."""
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, str):
        return _text_cell(sheet, value) if value else None
    return None if value is pd.NA or value is pd.NaT else value


def _text_cell(sheet: Any, text: str, *, bold: bool = False) -> Any:
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    if text.startswith(FORMULA_STARTS):
        cell.quotePrefix = True  # it stays text when it is edited, too
    if bold:
        cell.font = Font(bold=True)
    return cell
