"""Writes the power of one meter in any combination of the forms that exports have."""

import gzip
import io
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
from forms import ENCODINGS, STAMP_HEADERS, STAMPS

# By unit: the number that stands for 1 kW, in a step of so many hours.
UNITS = {
    "kW": lambda hours: 1,
    "kWel": lambda hours: 1,
    "Kilowatt": lambda hours: 1,
    "W": lambda hours: 1e3,
    "MW": lambda hours: 1e-3,
    "kWh": lambda hours: hours,
    "Wh": lambda hours: 1e3 * hours,
    "KWH/hh": lambda hours: 0.5,
}
UNIT_PLACES = ("header", "second row", "column", "title")
SHAPES = ("by name", "by index", "among meters", "two registers", "registers in turn")
FAULTS = ("error first", "empty first", "invalid zero", "missing row")
PACKINGS = (None, "zip", "gz")


def period_of_day(time, step):
    return (time - time.normalize()) // step + 1


# By layout of the times: their header, and their cells at a time and a step.
TIMES = {
    **{name: (STAMP_HEADERS.get(name, ["time"]), cells) for name, cells in STAMPS.items()},
    "ends": (["Interval end"], lambda t, step: [f"{t + step:%Y-%m-%d %H:%M}"]),
    "date and interval": (
        ["Date", "Time"],
        lambda t, step: [f"{t:%Y-%m-%d}", f"{t:%H:%M}-{t + step:%H:%M}"],
    ),
    "digits and period": (
        ["Date", "Period"],
        lambda t, step: [f"{t:%Y%m%d}", str(period_of_day(t, step))],
    ),
    "no year": (
        ["Month", "Day", "Hour", "Minute"],
        lambda t, step: [str(part) for part in (t.month, t.day, t.hour, t.minute)],
    ),
}
ACROSS = "a row for each day"


@dataclass(frozen=True)
class MeterFile:
    """The form of a file for the load "Houses"."""

    times: str
    unit: str
    unit_place: str
    shape: str
    fault: str | None
    has_flags: bool
    separator: str
    decimal: str
    encoding: str
    packing: str | None

    @property
    def columns(self):
        """The argument that says which series are those of the load."""
        if self.times == ACROSS or self.shape == "among meters":
            return {"M-2": "Houses"}
        if "registers" in self.shape:
            return {"Day tariff": "Houses", "Night tariff": "Houses"}
        return None

    def data(self, power_kw):
        step = power_kw.index[1] - power_kw.index[0]
        values = power_kw * UNITS[self.unit](step / pd.Timedelta(hours=1))
        header, rows = self._by_day(values, step) if self.times == ACROSS else self._by_step(values)
        title = [[f"Consumption in {self.unit}"], []] if self._has_unit_in_title else []
        lines = [self.separator.join(map(self._quoted, row)) for row in [*title, *header, *rows]]
        return self._packed(ENCODINGS[self.encoding] + "\r\n".join(lines).encode(self.encoding))

    @property
    def _has_unit_in_title(self):
        is_across = self.times == ACROSS and self.unit_place != "column"
        return is_across or self.unit_place == "title"

    def _by_step(self, values):
        step = values.index[1] - values.index[0]
        time_names, time_cells = TIMES[self.times]
        names, cells = self._series(values)
        has_meters = self.shape == "among meters"
        rows = []
        for number, time in enumerate(values.index):
            row, flag = self._with_fault(number, cells[number])
            rest = [self.unit] * (self.unit_place == "column") + [flag] * self._is_flagged
            if has_meters:
                other = [self._number(2 * values[time]), *rest]
                rows.append([*time_cells(time, step), "M-1", *other])
            if row is not None:
                rows.append([*time_cells(time, step), *["M-2"] * has_meters, *row, *rest])

        leading = [*time_names, *["Meter"] * has_meters]
        trailing = ["Einheit"] * (self.unit_place == "column") + ["Status"] * self._is_flagged
        if self.unit_place == "header":
            names = [f"{name} [{self.unit}]" for name in names]
        header = [[*leading, *names, *trailing]]
        if self.unit_place == "second row":
            header.append([""] * len(leading) + [self.unit] * len(names) + [""] * len(trailing))
        return header, rows

    @property
    def _is_flagged(self):
        return self.has_flags or self.fault == "invalid zero"

    def _series(self, values):
        """Return the names of the columns of values, and their cells by step."""
        if "registers" not in self.shape:
            name = {"by name": "Houses", "by index": "0", "among meters": "Value"}[self.shape]
            return [name], [[self._number(value)] for value in values]
        idle = "" if self.shape == "registers in turn" else "0"
        cells = [
            [self._number(value), idle][:: 1 if 6 <= time.hour < 22 else -1]
            for time, value in values.items()
        ]
        return ["Day tariff", "Night tariff"], cells

    def _with_fault(self, number, cells):
        """Return the cells of a step, or None if it has no row, and its flag."""
        if (self.fault, number) == ("error first", 0):
            return ["#VALUE!"] * len(cells), "valid"
        if (self.fault, number) == ("empty first", 0):
            return [""] * len(cells), "valid"
        if (self.fault, number) == ("invalid zero", 9):
            return ["0"] * len(cells), "invalid"
        if (self.fault, number) == ("missing row", 9):
            return None, "valid"
        return cells, "valid"

    def _by_day(self, values, step):
        """Each row has as many cells as its day has steps."""
        has_unit = self.unit_place == "column"
        cells = []
        for number, value in enumerate(values):
            row, flag = self._with_fault(number, [self._number(value)])
            cells.append(row[0] if row and flag == "valid" else "")
        days = pd.Series(cells, values.index).groupby(values.index.date)
        periods = range(1, days.size().max() + 1)
        header = ["Meter", "Date", *["Unit"] * has_unit, *map(str, periods)]
        rows = [
            [meter, f"{day:%Y-%m-%d}", *[self.unit] * has_unit, *np.roll(row, shift)]
            for meter, shift in (("M-1", 1), ("M-2", 0))
            for day, row in days
        ]
        return [header], rows

    def _number(self, value):
        return f"{value:.12g}".replace(".", self.decimal)

    def _quoted(self, cell):
        return f'"{cell}"' if self.separator in cell else cell

    def _packed(self, data):
        if self.packing != "zip":
            return gzip.compress(data) if self.packing else data
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("meter.csv", data)
        return content.getvalue()
