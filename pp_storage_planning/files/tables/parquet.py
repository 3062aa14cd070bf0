"""Reads a Parquet file, which stores its header and the type of each column."""

from __future__ import annotations

import io

import pandas as pd

from pp_storage_planning.errors import needing_extra
from pp_storage_planning.files.cells.workbook import as_cell
from pp_storage_planning.files.faults import damage_as_input_error
from pp_storage_planning.files.form import FileOptions
from pp_storage_planning.files.tables.sources import recognise
from pp_storage_planning.files.tables.table import Table

PARQUET_SIGNATURE = b"PAR1"


def read_parquet(data: bytes, form: FileOptions) -> Table:
    """Return the table, with its rows counted from 1 in place of lines."""
    with needing_extra("Parquet", "parquet"):
        from pyarrow import parquet
    with damage_as_input_error("Parquet"):
        metadata = parquet.read_metadata(io.BytesIO(data))
        form.check_values(metadata.num_rows, metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        form.check_size(sum(group.total_byte_size for group in groups), "Unpacked, the file has")
        frame = pd.read_parquet(io.BytesIO(data))
        if not frame.index.inferred_type.startswith("integer"):
            frame = frame.reset_index(allow_duplicates=True)
        header = [str(name).strip() for name in frame.columns]
        body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
        for position in body.select_dtypes(exclude=["floating", "integer", "datetimetz"]):
            cells = body[position].astype(object)
            body[position] = cells.where(cells.notna(), "").map(as_cell)
    return Table(header, body, source=recognise(header, "", None), decimal=form.decimal)
