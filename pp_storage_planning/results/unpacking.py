"""Turns the JSON and CSV of `packing` back into values and tables."""

from __future__ import annotations

import datetime as dt
import io
import json
from collections.abc import Callable, Mapping
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pp_storage_planning.results.packing import Json, saved_field_names

MISSING_VALUES = {"<NA>": pd.NA, "NaT": pd.NaT}
BOOLEANS = {"True": True, "False": False}
# The numpy kinds whose cells are whole numbers: signed and unsigned integers, and durations.
INTEGER_DTYPE_KINDS = "ium"


class Unpacker:
    """Turns the JSON of a `Packer` back into values.

    Args:
        record_classes: The only dataclasses that may be made, under their names in the file.
        read_file: Returns the content of a CSV file that the JSON points to.
    """

    def __init__(
        self, record_classes: Mapping[str, type], read_file: Callable[[str], bytes]
    ) -> None:
        self._record_classes = record_classes
        self._read_file = read_file

    def unpack(self, packed: Json) -> Any:
        """Return the value that `packed` stands for, or raise `ValueError` if there is none."""
        match packed:
            case None | bool() | int() | float() | str():
                return packed
            case list():
                return [self.unpack(item) for item in packed]
            case {"float": text}:
                return float(text)
            case {"time": labels}:
                return self._unpack_labels(labels)[0]
            case {"missing": text}:
                return MISSING_VALUES[text]
            case {"date": text}:
                return dt.date.fromisoformat(text)
            case {"tuple": items}:
                return tuple(self.unpack(items))
            case {"dict": pairs}:
                return dict(self.unpack(pairs))
            case {"series": table, "name": name}:
                # A series is saved as a table whose one column has the label 0.
                return pd.Series(self._unpack_table(table)[0], name=self.unpack(name))
            case {"table": table}:
                return self._unpack_table(table)
            case {"record": name, "fields": fields} if name in self._record_classes:
                return self._unpack_record(self._record_classes[name], fields)
        raise ValueError(f"{packed!s:.60} is no known kind of value")

    def _unpack_record(self, record_class: type, fields: Json) -> Any:
        attributes = saved_field_names(record_class)
        arguments = {attributes[name]: self.unpack(value) for name, value in fields.items()}
        return record_class(**arguments)

    def _unpack_table(self, packed: Json) -> pd.DataFrame:
        """Read a table from its CSV file, whose first columns are the levels of the index."""
        column_types = packed["types"]
        level_count = len(packed["index"]["names"])
        csv_file = io.BytesIO(self._read_file(packed["file"]))
        cells = pd.read_csv(csv_file, dtype=object, na_filter=False)
        if cells.shape != (packed["rows"], len(column_types)):
            raise ValueError(
                f"{packed['file']} does not have {packed['rows']:,} rows "
                f"of {len(column_types)} columns"
            )

        csv_columns = [
            self._unpack_column(column_type, column_cells.to_numpy())
            for column_type, (_, column_cells) in zip(column_types, cells.items(), strict=True)
        ]
        index_levels = csv_columns[:level_count]
        values_by_position = {
            position: pd.Series(values, dtype=values.dtype)
            for position, values in enumerate(csv_columns[level_count:])
        }
        frame = pd.DataFrame(values_by_position, index=pd.RangeIndex(len(cells)))
        frame.index = self._build_axis(packed["index"], index_levels)
        frame.columns = self._unpack_labels(packed["columns"])
        return frame

    def _unpack_labels(self, packed: Json) -> pd.Index:
        """Return an index whose values are in the JSON itself."""
        levels = [
            self._unpack_column(column_type, np.array(cells, object))
            for column_type, cells in zip(packed["types"], packed["cells"], strict=True)
        ]
        return self._build_axis(packed, levels)

    def _build_axis(self, axis: Json, levels: list[pd.Index]) -> pd.Index:
        """Join `levels` into an index with the names, and the range or frequency, of `axis`."""
        labels = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        if "range" in axis:
            labels = pd.RangeIndex(*axis["range"])
        elif "freq" in axis:
            labels = _with_frequency(labels, axis["freq"])
        return labels.set_names(self.unpack(axis["names"]))

    def _unpack_column(self, column_type: Json, cells: np.ndarray) -> pd.Index:
        """Turn cells of text into values of the column's type."""
        dtype = pd.api.types.pandas_dtype(column_type["dtype"])
        if column_type.get("json"):
            values = [self.unpack(json.loads(cell)) for cell in cells]
            # np.array would make a second axis of values that are lists.
            objects = np.fromiter(values, object, len(values))
            return pd.Index(objects, dtype=object).astype(dtype)
        if isinstance(dtype, pd.PeriodDtype):
            return pd.PeriodIndex.from_ordinals(cells.astype(np.int64), freq=dtype.freq)
        if dtype.kind == "M":
            return _unpack_time_stamps(column_type, cells, dtype)
        if dtype.kind == "b":
            return pd.Index([BOOLEANS[cell] for cell in cells], dtype=bool)
        if dtype.kind == "f":
            return pd.Index(np.where(cells == "", "nan", cells).astype(dtype))
        if dtype.kind in INTEGER_DTYPE_KINDS:
            return pd.Index(cells.astype(np.int64).astype(dtype))
        raise ValueError(f"{dtype} is no known type of column")


def _with_frequency(labels: pd.Index, frequency: str) -> pd.Index:
    try:
        return type(labels)(labels, freq=frequency)
    except ValueError:
        # pandas renames its frequencies now and then, and the stamps are whole without one.
        return labels


def _unpack_time_stamps(column_type: Json, cells: np.ndarray, dtype: np.dtype) -> pd.DatetimeIndex:
    naive_cells = [cell.removesuffix("Z") for cell in cells]
    stamps = pd.DatetimeIndex(np.array(naive_cells, dtype))
    if "zone" not in column_type:
        return stamps
    return stamps.tz_localize("UTC").tz_convert(_unpack_time_zone(column_type))


def _unpack_time_zone(column_type: Json) -> dt.tzinfo | str:
    """Return the zone as it was given: a fixed offset, a `ZoneInfo`, or a name for pandas."""
    zone = column_type["zone"]
    if not isinstance(zone, str):
        return dt.timezone(dt.timedelta(seconds=zone))
    zone_info = ZoneInfo(zone)  # This also refuses a path in place of a name.
    return zone_info if column_type.get("by") == "zoneinfo" else zone
