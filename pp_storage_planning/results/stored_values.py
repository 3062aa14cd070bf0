"""Values and tables as JSON and CSV, and back, with their types and time zones. docs/reports.md has the format."""

from __future__ import annotations

import dataclasses
import datetime as dt
import io
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pp_storage_planning.errors import InputError

PLAIN_KINDS = "biuf"
Json = Any


class Packer:
    """Turns values into JSON, and gathers the CSV files that it points to."""

    def __init__(self, records: Iterable[type]) -> None:
        self._records = tuple(records)
        self.files: dict[str, str] = {}

    def pack(self, value: Any, name: str = "") -> Json:
        match value:
            case None | bool() | int() | str():
                return value
            case float():
                return float(value) if math.isfinite(value) else {"float": str(value)}
            case np.datetime64() | dt.datetime() if value is not pd.NaT:
                return {"time": self._labels(pd.DatetimeIndex([value]))}
            case np.timedelta64() | dt.timedelta():
                return {"time": self._labels(pd.TimedeltaIndex([value]))}
            case pd.Period():
                return {"time": self._labels(pd.PeriodIndex([value]))}
            case np.generic():
                return self.pack(value.item())
            case _ if value is pd.NA or value is pd.NaT:
                return {"missing": str(value)}
            case dt.date():
                return {"date": value.isoformat()}
            case list():
                return [self.pack(each) for each in value]
            case tuple():
                return {"tuple": self.pack(list(value))}
            case Mapping():
                return {
                    "dict": [
                        [self.pack(key), self.pack(each, _within(name, key))]
                        for key, each in value.items()
                    ]
                }
            case pd.Series():
                return {
                    "series": self._table(value.to_frame(0), name),
                    "name": self.pack(value.name),
                }
            case pd.DataFrame():
                return {"table": self._table(value, name)}
        for kind in self._records:
            if isinstance(value, kind):
                fields = [each.name for each in dataclasses.fields(kind)]
                packed = {
                    each.lstrip("_"): self.pack(getattr(value, each), _within(name, each))
                    for each in fields
                }
                return {"record": kind.__name__, "fields": packed}
        return str(value)  # a name in the net can be any object

    def _table(self, frame: pd.DataFrame, name: str) -> Json:
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        types, cells = zip(
            *map(self._column, [*levels, *(column for _, column in frame.items())]), strict=True
        )
        # The header is only for the eye. The true labels are in the JSON.
        header = [
            _plain_name(each)
            for each in (*(level.name or "index" for level in levels), *frame.columns)
        ]
        while (file := f"{name}.csv") in self.files:
            name += "_"
        self.files[file] = pd.DataFrame(dict(enumerate(cells))).to_csv(
            index=False, header=header, lineterminator="\n"
        )
        return {
            "file": file,
            "rows": len(frame),
            "types": types,
            "index": self._axis(frame.index),
            "columns": self._labels(frame.columns),
        }

    def _labels(self, labels: pd.Index) -> Json:
        types, cells = zip(
            *(self._column(labels.get_level_values(at)) for at in range(labels.nlevels)),
            strict=True,
        )
        return {
            "types": types,
            "cells": [list(map(str, each)) for each in cells],
            **self._axis(labels),
        }

    def _axis(self, labels: pd.Index) -> Json:
        axis = {"names": self.pack(list(labels.names))}
        if isinstance(labels, pd.RangeIndex):
            axis["range"] = [labels.start, labels.stop, labels.step]
        elif isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex) and labels.freq is not None:
            axis["freq"] = labels.freqstr
        return axis

    def _column(self, values: pd.Index | pd.Series) -> tuple[Json, np.ndarray]:
        dtype = values.dtype
        if dtype.kind == "M":
            stamps = pd.DatetimeIndex(values)
            naive = (stamps if stamps.tz is None else stamps.tz_convert(None)).to_numpy()
            is_in_seconds = (naive == naive.astype("datetime64[s]")).all()
            text = np.datetime_as_string(
                naive, "s" if is_in_seconds else None, "UTC" if stamps.tz else "naive"
            )
            return {
                "dtype": str(naive.dtype),
                **({} if stamps.tz is None else _zone(stamps.tz)),
            }, text
        if dtype.kind == "m" or isinstance(dtype, pd.PeriodDtype):
            return {"dtype": str(dtype)}, pd.Index(values).asi8
        if isinstance(dtype, np.dtype) and dtype.kind in PLAIN_KINDS:
            return {"dtype": str(dtype)}, values.to_numpy()
        return {"dtype": str(dtype), "json": True}, np.array(
            [json.dumps(self.pack(each)) for each in values], object
        )


class Unpacker:
    def __init__(self, records: Iterable[type], read: Callable[[str], bytes]) -> None:
        self._records, self._read = {kind.__name__: kind for kind in records}, read

    def unpack(self, packed: Json) -> Any:
        match packed:
            case None | bool() | int() | float() | str():
                return packed
            case list():
                return [self.unpack(each) for each in packed]
            case {"float": text}:
                return float(text)
            case {"time": labels}:
                return self._labels(labels)[0]
            case {"missing": text}:
                return {"<NA>": pd.NA, "NaT": pd.NaT}[text]
            case {"date": text}:
                return dt.date.fromisoformat(text)
            case {"tuple": items}:
                return tuple(self.unpack(items))
            case {"dict": pairs}:
                return dict(self.unpack(pairs))
            case {"series": table, "name": name}:
                return pd.Series(self._table(table)[0], name=self.unpack(name))
            case {"table": table}:
                return self._table(table)
            case {"record": name, "fields": fields} if name in self._records:
                own = {
                    each.name.lstrip("_"): each.name
                    for each in dataclasses.fields(self._records[name])
                }
                return self._records[name](
                    **{own[key]: self.unpack(each) for key, each in fields.items()}
                )
        raise ValueError(f"{str(packed)[:60]} is no known kind of value")

    def _table(self, packed: Json) -> pd.DataFrame:
        types, levels = packed["types"], len(packed["index"]["names"])
        text = pd.read_csv(io.BytesIO(self._read(packed["file"])), dtype=object, na_filter=False)
        if text.shape != (packed["rows"], len(types)):
            raise ValueError(
                f"{packed['file']} does not have {packed['rows']:,} rows of {len(types)} columns"
            )
        columns = [
            self._column(kind, each.to_numpy())
            for kind, (_, each) in zip(types, text.items(), strict=True)
        ]
        values = {
            place: pd.Series(each, dtype=each.dtype) for place, each in enumerate(columns[levels:])
        }
        frame = pd.DataFrame(values, pd.RangeIndex(len(text)))
        frame.index, frame.columns = (
            self._axis(packed["index"], columns[:levels]),
            self._labels(packed["columns"]),
        )
        return frame

    def _labels(self, packed: Json) -> pd.Index:
        levels = zip(packed["types"], packed["cells"], strict=True)
        return self._axis(
            packed, [self._column(kind, np.array(cells, object)) for kind, cells in levels]
        )

    def _axis(self, packed: Json, levels: list[pd.Index]) -> pd.Index:
        labels = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        if "range" in packed:
            labels = pd.RangeIndex(*packed["range"])
        elif "freq" in packed:
            labels = _with_frequency(labels, packed["freq"])
        return labels.set_names(self.unpack(packed["names"]))

    def _column(self, kind: Json, cells: np.ndarray) -> pd.Index:
        dtype = pd.api.types.pandas_dtype(kind["dtype"])
        if kind.get("json"):
            values = [self.unpack(json.loads(cell)) for cell in cells]
            return pd.Index(np.fromiter(values, object, len(values)), dtype=object).astype(dtype)
        if isinstance(dtype, pd.PeriodDtype):
            return pd.PeriodIndex.from_ordinals(cells.astype(np.int64), freq=dtype.freq)
        if dtype.kind == "M":
            stamps = pd.DatetimeIndex(np.array([cell.removesuffix("Z") for cell in cells], dtype))
            return (
                stamps.tz_localize("UTC").tz_convert(_from_zone(kind)) if "zone" in kind else stamps
            )
        if dtype.kind == "b":
            return pd.Index([{"True": True, "False": False}[cell] for cell in cells], dtype=bool)
        if dtype.kind == "f":
            return pd.Index(np.where(cells == "", "nan", cells).astype(dtype))
        if dtype.kind not in "ium":
            raise ValueError(f"{dtype} is no known type of column")
        return pd.Index(cells.astype(np.int64).astype(dtype))


def _within(name: str, key: object) -> str:
    return f"{name}/{_plain_name(key)}".lstrip("/")


def _plain_name(key: object) -> str:
    words = ".".join(map(str, key)) if isinstance(key, tuple) else str(key)
    return re.sub(r"[^A-Za-z0-9_.]", "_", words).strip("_.") or "unnamed"


def _with_frequency(labels: pd.Index, frequency: str) -> pd.Index:
    try:
        return type(labels)(labels, freq=frequency)
    except (
        ValueError
    ):  # pandas renames its frequencies now and then, and the stamps are whole without it
        return labels


def _zone(zone: dt.tzinfo) -> dict[str, Any]:
    if isinstance(zone, ZoneInfo) and zone.key:
        return {"zone": zone.key, "by": "zoneinfo"}
    if name := getattr(zone, "zone", None):
        return {"zone": name}
    if (offset := zone.utcoffset(None)) is not None:
        return {"zone": offset.total_seconds()}
    if name := getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]:
        return {"zone": name}  # of dateutil
    raise InputError(
        f"The time zone {zone!r} has no name to save. Plan with one like 'Europe/Berlin'."
    )


def _from_zone(kind: Json) -> dt.tzinfo | str:
    if not isinstance(zone := kind["zone"], str):
        return dt.timezone(dt.timedelta(seconds=zone))
    named = ZoneInfo(zone)  # also refuses a path in place of a name
    return named if kind.get("by") == "zoneinfo" else zone
