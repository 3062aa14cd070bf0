"""Sorts the columns that tell no time into values, the meter, the unit, the zone, and remarks."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.header_units import power_unit, price_factor, unit_in_name
from pp_storage_planning.files.layout import Table, label, with_unit
from pp_storage_planning.files.numbers import MISSING, is_number, is_text, without_unit
from pp_storage_planning.files.time_columns import TimeColumns, columns_named
from pp_storage_planning.wording import listing

UNIT_NAME = r"units?|einheit|uom|currency"
ZONE_NAME = r"(time[ _]?zone|zeitzone|zone|tz)( von| from)?"
METER_NAME = r"meter([ _]?(id|name))?|z(ä|ae)hl(er|punkt)|name"
REMARK_NAME = r"status|quality|qualität|flag|ersatzwert"
# With a row for each meter, more than this share of the times repeat. A clock change repeats fewer.
MIN_REPEATED_SHARE = 0.05


@dataclass(frozen=True)
class ValueColumns:
    """The columns of a table that hold values, and what the other columns say about them.

    Attributes:
        cells: Line by column position, without any unit that the cells had.
        names: The name of each column, with its unit, by position.
        meters: The meter of each line. It is empty text unless there is a row for each meter.
        zone: The text in any column of time zones.
    """

    cells: pd.DataFrame
    names: dict[int, str]
    meters: pd.Series
    zone: str

    @property
    def origins(self) -> dict[str, tuple[int, str]]:
        """The position and the meter of each column that the file stands for."""
        return {
            f"{meter} [{name}]" if meter else name: (position, meter)
            for meter in self.meters.unique()
            for position, name in self.names.items()
        }


def find_values(table: Table, times: TimeColumns) -> ValueColumns:
    """Find the columns of values among those that tell no time."""
    body = table.body
    header = table.header
    zones = columns_named(table.header, ZONE_NAME)
    others = [
        position
        for position in body
        if position not in (*times.positions, *zones, *columns_named(header, REMARK_NAME))
    ]
    meter = _meter_column(table, times, others)
    words = [position for position in others if position != meter and _is_remark(table, position)]
    units = {
        unit
        for position in columns_named(header, UNIT_NAME)
        if position in words
        for unit in body[position].unique()
        if unit
    }
    if len(units) > 1:
        raise InputError(f"The rows have different units: {listing(sorted(map(repr, units)))}.")
    cells = {}
    names = {}
    for position in (
        position
        for position in others
        if position not in (meter, *words) and _is_used(table, position)
    ):
        cells[position], cell_unit = without_unit(body[position])
        name = header[position] or f"column {position + 1}"
        unit = cell_unit or (
            "" if power_unit(name) or price_factor(name) else "".join(map(str, units))
        )
        names[position] = with_unit(name, unit)
    if not names:
        raise InputError("The table has no column of numbers.")
    all_names = pd.Index(names.values())
    twice = all_names[all_names.duplicated()]
    if len(twice):
        raise InputError(f"The header has {listing(map(repr, twice.unique()))} twice.")
    meters = pd.Series("", body.index) if meter is None else body[meter].map(label)
    return ValueColumns(
        pd.DataFrame(cells),
        names,
        meters,
        " ".join(str(zone) for position in zones for zone in body[position].unique()),
    )


def _is_remark(table: Table, position: int) -> bool:
    """Return whether a column holds only words.

    Words with a unit above them or a number among them are a faulty profile, which must not go
    missing.
    """
    column = table.body[position]
    if not is_text(column) or unit_in_name(table.header[position]):
        return False
    return not any(not isinstance(cell, str) or is_number(cell) for cell in column.unique())


def check_one_clock(
    table: Table, times: TimeColumns, columns: ValueColumns, chosen: list[int]
) -> None:
    """Some exports give each meter a column of times. Rows are steps only if those agree."""
    first = min(times.positions, default=0)
    for time_position in times.positions:
        if any(
            first < position < time_position for position in columns.names
        ) and time_position < max(chosen):
            stamps = table.body[time_position]
            earlier = (
                table.body[position] for position in times.positions if position < time_position
            )
            if not any(((stamps == other) | (stamps == "")).all() for other in earlier):
                raise InputError(
                    f"Column {time_position + 1}, {table.header[time_position]!r}, has other times "
                    "than those before it. Give the values that follow it a file of their own."
                )


def _is_used(table: Table, position: int) -> bool:
    """Return whether a column is anything but one of those that portals leave empty.

    An empty column with another name is kept, since a profile must not go missing unnoticed.
    """
    is_optional = re.match(r"$|intraday|bzn\|", table.header[position], re.IGNORECASE)
    return not is_optional or not table.body[position].map(label).str.lower().isin(MISSING).all()


def _meter_column(table: Table, times: TimeColumns, positions: list[int]) -> int | None:
    """With one row for each meter and step: the column that tells the rows of one step apart."""
    if times.clock is None or len(positions) < 2:
        return None
    time = times.clock.time
    repeats = time.duplicated().sum()
    if repeats <= MIN_REPEATED_SHARE * len(time):
        single_meters = (
            position
            for position in columns_named(table.header, METER_NAME)
            if table.body[position].nunique() == 1
        )
        return next((position for position in single_meters if is_text(table.body[position])), None)
    for position in sorted(positions, key=lambda position: not is_text(table.body[position])):
        column = table.body[position]
        is_name = is_text(column) or column.map(label).str.fullmatch(r"\d+").all()
        remaining_repeats = pd.DataFrame({"time": time, "meter": column}).duplicated().sum()
        if (
            is_name
            and remaining_repeats < repeats / 4
            and column.nunique() <= 2 * time.value_counts().max()
        ):
            return position
    return None
