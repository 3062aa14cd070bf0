"""Reads the one table of a file. The content tells the kind of file, not the name."""

from __future__ import annotations

from pathlib import Path

from pp_storage_planning.files.cells.rows import Cells
from pp_storage_planning.files.cells.text import read_text
from pp_storage_planning.files.cells.unpacking import ZIP_SIGNATURE, read_bytes
from pp_storage_planning.files.cells.workbook import read_sheet
from pp_storage_planning.files.form import FileOptions
from pp_storage_planning.files.tables.layout import find_table
from pp_storage_planning.files.tables.nem12 import is_nem12, read_nem12
from pp_storage_planning.files.tables.omie import is_omie, read_omie
from pp_storage_planning.files.tables.parquet import PARQUET_SIGNATURE, read_parquet
from pp_storage_planning.files.tables.table import Table

OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
# The formats with a structure of their own: what tells each by its first rows, and what reads it.
FORMATS = ((is_nem12, read_nem12), (is_omie, read_omie))


def read_table(path: Path, form: FileOptions, notes: list[str], used: set[str]) -> Table:
    """Return the table in a text file, workbook or Parquet file, which may be packed.

    `used` receives the names of the options that apply to this kind of file.
    """
    data = read_bytes(path, form)
    if data.startswith(PARQUET_SIGNATURE):
        return read_parquet(data, form)
    cells: Cells
    if data.startswith((ZIP_SIGNATURE, OLD_EXCEL_SIGNATURE)):
        used.add("sheet")
        cells = read_sheet(data, form)
    else:
        used.add("encoding")
        cells = read_text(data, form, notes)
    del data  # a large file that was decoded would be held twice
    for is_format, read_format in FORMATS:
        if is_format(cells.sample):
            return read_format(cells)
    return find_table(cells, form, notes)
