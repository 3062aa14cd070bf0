"""Opens text files, workbooks and Parquet files. The content tells which it is, not the name."""

from __future__ import annotations

import codecs
import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from pp_storage_planning.errors import InputError, needing_extra
from pp_storage_planning.files.form import FileOptions
from pp_storage_planning.files.layout import Row, Table, find_table, has_value, is_data_row
from pp_storage_planning.wording import listing

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# The bytes with which each kind of file starts.
ZIP_SIGNATURE = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
PARQUET = b"PAR1"
PICKLE = b"\x80"

SEPARATORS = ("\t", ";", "|", ",", " ")
SAMPLE_LINES = 300  # how much of a file is looked at to tell its format


@contextmanager
def damage_as_input_error(kind: str) -> Iterator[None]:
    """Turn any error of a parser into an `InputError`, since a damaged file causes all sorts."""
    try:
        yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"Reading {kind} needs a package that is missing: {error}") from error
    except Exception as error:
        raise InputError(f"It cannot be read as {kind}: {error}") from error


def check_and_read_signature(path: Path, form: FileOptions, packed: str = "a workbook") -> bytes:
    """Return the first four bytes of a file.

    Raises:
        InputError: If the file does not exist, is a pickle, or is too large, packed or unpacked.
    """
    if not path.is_file():
        raise InputError(
            "This is a folder, not a file." if path.is_dir() else "There is no such file."
        )
    form.check_size(path.stat().st_size, "The file has")
    with damage_as_input_error("a file"), path.open("rb") as file:
        start = file.read(4)
    if path.suffix.lower() in (".p", ".pkl", ".pickle") or (
        start[:1] == PICKLE and start[1:2] <= b"\x05"
    ):
        raise InputError(
            "A pickle can run any code, so it is never opened. Save it as JSON, CSV or Excel."
        )
    if start == ZIP_SIGNATURE:
        with damage_as_input_error(packed), zipfile.ZipFile(path) as archive:
            form.check_size(
                sum(member.file_size for member in archive.infolist()), "Unpacked, the file has"
            )
    return start


def read_table(path: Path, form: FileOptions, notes: list[str]) -> Table:
    """Return the one table in a text file, workbook or Parquet file."""
    start = check_and_read_signature(path, form)
    if start == PARQUET:
        return _read_parquet(path, form)
    if start in (ZIP_SIGNATURE, OLD_EXCEL):
        return find_table(_read_sheet(path, form), None)
    text = _decode(path.read_bytes(), form.encoding, notes)
    if text.lstrip()[:1] in ("<", "{"):
        raise InputError("This is a web page, XML or JSON, not a table. Export it as CSV or Excel.")
    lines = re.split(r"\r\n|\n|\r", text)
    separator = max(
        SEPARATORS, key=lambda candidate: _separator_score(lines[:SAMPLE_LINES], candidate)
    )
    form.check_values(len(lines), text.count(separator) // len(lines) + 1)
    with damage_as_input_error("a table"):
        rows = _split(lines, separator)
    return find_table(rows, separator)


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if not (marked or encoding) and data[:200].count(0) > len(data[:200]) / 3:
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
    known = marked or encoding
    for name in [known] if known else ["utf-8", "cp1252"]:
        try:
            text = data.decode(name)
        except (UnicodeError, LookupError):
            continue
        if "\0" in text:
            raise InputError("This is no text, workbook or Parquet file, or it is damaged.")
        if name == "cp1252" and not known:
            notes.append(
                "The text is not UTF-8, and is read as Western European (cp1252). See encoding."
            )
        return text.replace("\ufeff", "")
    raise InputError(
        f"The text is not {known or 'UTF-8 or cp1252'}. If it is not damaged, pass its encoding."
    )


def _split(lines: list[str], separator: str) -> list[Row]:
    if separator == " ":
        lines = [line.strip() for line in lines]
    # A stray quote in a comment must not swallow the lines after it.
    lines = [line.replace('"', "") if line.startswith("#") else line for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]


def _separator_score(lines: list[str], separator: str) -> tuple[bool, int, int]:
    """Score how well a separator turns the lines into values under a header that is as wide."""
    try:
        rows = [cells for _, cells in _split(lines, separator) if any(cells)]
    except csv.Error:
        return False, 0, 0
    data = [
        number
        for number, cells in enumerate(rows)
        if is_data_row(cells) and any(map(has_value, cells))
    ]
    if not data:
        return False, 0, 0
    width = max(position + 1 for position, cell in enumerate(rows[data[len(data) // 2]]) if cell)
    has_header = any(len(cells) >= width for cells in rows[: data[0]])
    return has_header or data[0] == 0, len(data), width * (has_header and separator != " ")


def _read_sheet(path: Path, form: FileOptions) -> list[Row]:
    with (
        damage_as_input_error("a workbook"),
        warnings.catch_warnings(),
        pd.ExcelFile(io.BytesIO(path.read_bytes())) as book,
    ):
        warnings.simplefilter("ignore", UserWarning)  # about styles
        if form.sheet not in (None, *book.sheet_names):
            raise InputError(
                f"There is no sheet {form.sheet!r}, only {listing(map(repr, book.sheet_names))}."
            )
        sheets: dict[str, list[Row]] = {}
        for name in book.sheet_names if form.sheet is None else [form.sheet]:
            cells = book.parse(name, header=None, dtype=object, na_filter=False)
            form.check_values(*cells.shape)
            for position in _percent_columns(book, name) & set(cells):
                cells[position] = [
                    _in_percent(cell, form.decimal or ".") for cell in cells[position]
                ]
            sheets[name] = [
                (number, list(map(_cell, row))) for number, row in enumerate(cells.to_numpy(), 1)
            ]
    sizes = {
        name: sum(is_data_row(cells) for _, cells in rows[:SAMPLE_LINES])
        for name, rows in sheets.items()
    }
    tables = [name for name, size in sizes.items() if size > 1]
    if len(tables) > 1:
        raise InputError(
            f"The sheets {listing(map(repr, tables))} each hold a table. Choose one with sheet."
        )
    return sheets[max(sizes, key=sizes.__getitem__)] if sheets else []


def _percent_columns(book: pd.ExcelFile, sheet: str) -> set[int]:
    """Return the positions of the columns in which Excel shows 50% and stores 0.5.

    A percent sign in quotes or after a backslash is only a suffix.
    """
    votes: Counter[int] = Counter()
    for row in (
        book.book[sheet].iter_rows(max_row=SAMPLE_LINES) if book.engine == "openpyxl" else ()
    ):
        for position, cell in enumerate(row):
            if isinstance(cell.value, int | float):
                votes[position] += (
                    1 if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format) else -1
                )
    return set(+votes)


def _in_percent(value: Any, decimal: str) -> Any:
    return (
        f"{100 * value:.12f}%".replace(".", decimal) if isinstance(_cell(value), float) else value
    )


def _cell(value: Any) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return "" if value != value else float(value)
    if isinstance(value, dt.datetime):
        return str(pd.Timestamp(value).round("s"))
    if isinstance(value, dt.timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    return str(value).strip()


def _read_parquet(path: Path, form: FileOptions) -> Table:
    with needing_extra("Parquet", "parquet"):
        from pyarrow import parquet
    with damage_as_input_error("Parquet"):
        metadata = parquet.read_metadata(path)
        form.check_values(metadata.num_rows, metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        form.check_size(sum(group.total_byte_size for group in groups), "Unpacked, the file has")
        frame = pd.read_parquet(path)
    if not frame.index.inferred_type.startswith("integer"):
        frame = frame.reset_index(allow_duplicates=True)
    header = [str(name).strip() for name in frame.columns]
    body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    for position in body.select_dtypes(exclude=["number", "datetimetz"]):
        body[position] = body[position].astype(object).where(body[position].notna(), "").map(_cell)
    return Table(header, body, "", None)
