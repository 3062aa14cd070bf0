"""Sorts the columns that tell no time into values, the meter, the unit, the zone, and remarks."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.header_units import power_unit, price_factor, unit_in_name
from pp_storage_planning.files.layout import Table, label
from pp_storage_planning.files.numbers import MISSING, is_number, is_text, without_unit
from pp_storage_planning.files.time_columns import Times, named
from pp_storage_planning.wording import listing

UNIT_NAME, ZONE_NAME = (
    r"units?|einheit|uom|currency",
    r"(time[ _]?zone|zeitzone|zone|tz)( von| from)?",
)
METER_NAME = r"meter([ _]?(id|name))?|z(ä|ae)hl(er|punkt)|name"
REMARK_NAME = r"status|quality|qualität|flag|ersatzwert"
LEAST_REPEATS = 0.05  # of the rows, for one row for each meter; a clock change repeats fewer


@dataclass(frozen=True)
class ValueColumns:
    cells: pd.DataFrame  # by line and place
    names: dict[int, str]
    meters: pd.Series  # by line; empty text unless there is a row for each meter
    zone: str

    @property
    def origins(self) -> dict[str, tuple[int, str]]:
        """The place and the meter of each column that the file stands for."""
        return {
            f"{meter} [{name}]" if meter else name: (place, meter)
            for meter in self.meters.unique()
            for place, name in self.names.items()
        }


def find_values(table: Table, times: Times) -> ValueColumns:
    body, header, zones = table.body, table.header, named(table.header, ZONE_NAME)
    others = [
        place for place in body if place not in (*times.places, *zones, *named(header, REMARK_NAME))
    ]
    meter = _meter_column(table, times, others)
    words = [place for place in others if place != meter and _is_remark(table, place)]
    units = {
        each
        for place in named(header, UNIT_NAME)
        if place in words
        for each in body[place].unique()
        if each
    }
    if len(units) > 1:
        raise InputError(f"The rows have different units: {listing(sorted(map(repr, units)))}.")
    cells, names = {}, {}
    for place in (
        place for place in others if place not in (meter, *words) and _is_used(table, place)
    ):
        (cells[place], own), name = (
            without_unit(body[place]),
            header[place] or f"column {place + 1}",
        )
        unit = own or ("" if power_unit(name) or price_factor(name) else "".join(map(str, units)))
        names[place] = name + f" [{unit}]" * bool(unit)
    if not names:
        raise InputError("The table has no column of numbers.")
    if len(twice := (index := pd.Index(names.values()))[index.duplicated()]):
        raise InputError(f"The header has {listing(map(repr, twice.unique()))} twice.")
    meters = pd.Series("", body.index) if meter is None else body[meter].map(label)
    return ValueColumns(
        pd.DataFrame(cells),
        names,
        meters,
        " ".join(str(each) for place in zones for each in body[place].unique()),
    )


def _is_remark(table: Table, place: int) -> bool:
    """Words with a unit above them or a number among them are a faulty profile, which must not go missing."""
    column = table.body[place]
    if not is_text(column) or unit_in_name(table.header[place]):
        return False
    return not any(not isinstance(cell, str) or is_number(cell) for cell in column.unique())


def check_one_clock(table: Table, times: Times, columns: ValueColumns, chosen: list[int]) -> None:
    """Some exports give each meter a column of times. Rows are steps only if those agree."""
    first = min(times.places, default=0)
    for own in times.places:
        if any(first < place < own for place in columns.names) and own < max(chosen):
            stamps, earlier = (
                table.body[own],
                (table.body[place] for place in times.places if place < own),
            )
            if not any(((stamps == each) | (stamps == "")).all() for each in earlier):
                raise InputError(
                    f"Column {own + 1}, {table.header[own]!r}, has other times than those before it. "
                    "Give the values that follow it a file of their own."
                )


def _is_used(table: Table, place: int) -> bool:
    """Portals leave columns empty. One with another name is kept, since a profile must not go missing unnoticed."""
    is_optional = re.match(r"$|intraday|bzn\|", table.header[place], re.IGNORECASE)
    return not is_optional or not table.body[place].map(label).str.lower().isin(MISSING).all()


def _meter_column(table: Table, times: Times, places: list[int]) -> int | None:
    """With one row for each meter and step: the column that tells the rows of one step apart."""
    if times.clock is None or len(places) < 2:
        return None
    time = times.clock.time
    if (repeats := time.duplicated().sum()) <= LEAST_REPEATS * len(time):
        alone = (
            place for place in named(table.header, METER_NAME) if table.body[place].nunique() == 1
        )
        return next((place for place in alone if is_text(table.body[place])), None)
    for place in sorted(places, key=lambda each: not is_text(table.body[each])):
        column = table.body[place]
        is_name = is_text(column) or column.map(label).str.fullmatch(r"\d+").all()
        left = pd.DataFrame({"time": time, "meter": column}).duplicated().sum()
        if is_name and left < repeats / 4 and column.nunique() <= 2 * time.value_counts().max():
            return place
    return None
