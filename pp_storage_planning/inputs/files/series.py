"""One file as columns of numbers over time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pp_storage_planning.errors import InputError, counted, listing
from pp_storage_planning.inputs.files.containers import read_table
from pp_storage_planning.inputs.files.even_steps import in_order, on_even_steps
from pp_storage_planning.inputs.files.form import Form
from pp_storage_planning.inputs.files.layout import Table, label
from pp_storage_planning.inputs.files.numbers import MISSING, is_text, to_numbers
from pp_storage_planning.inputs.files.sources import Source, recognise
from pp_storage_planning.inputs.files.time_columns import Times, find_times
from pp_storage_planning.inputs.files.zones import instants
from pp_storage_planning.inputs.horizon import step_name

UNIT_NAME = r"units?|einheit|uom|currency"


@dataclass(frozen=True)
class Series:
    values: pd.DataFrame  # on even steps, with NaN in gaps
    hours: pd.Series  # by step: the length of the row that it comes from; NaN if that is unknown
    above: str
    source: Source


@contextmanager
def naming(path: Path, notes: list[str]) -> Iterator[list[str]]:
    """Put the file's name before each finding and note."""
    own: list[str] = []
    try:
        yield own
    except InputError as error:
        raise InputError(*(f"{path.name or path}: {finding}" for finding in error.findings)) from error.__cause__
    notes += [f"{path.name}: {note}" for note in dict.fromkeys(own)]


def read_series(path: Path, form: Form, choose: Callable[[list[str], Source], list[str]], notes: list[str]) -> Series:
    """`choose` picks from the names of the columns, so that faults in the others do not matter."""
    table = read_table(path, form, notes)
    if not table.body.size:
        raise InputError("The table is empty.")
    source, times = recognise(table), find_times(table, form.dayfirst)
    others = [place for place in table.body if place not in times.places]
    meter = _meter_column(table, times, others)
    words = [place for place in others if place != meter and is_text(table.body[place])]
    numeric = [place for place in others if place not in (meter, *words) and _is_used(table, place)]
    names = _names(table, numeric, words)
    meters = pd.Series("", table.body.index) if meter is None else table.body[meter].map(label)
    # Each column of the result is a column of the file, for one meter.
    origins = {
        _metered(each, name, len(names)): (place, each) for each in meters.unique() for place, name in names.items()
    }
    if not origins:
        raise InputError("The table has no column of numbers.")
    chosen = {name: origins[name] for name in choose(list(origins), source)}
    places, is_wanted = (
        sorted({place for place, _ in chosen.values()}),
        meters.isin([each for _, each in chosen.values()]),
    )
    body = table.body.loc[is_wanted, places].rename(columns=names)
    values = to_numbers(body, form.decimal or source.decimal, table.separator).set_axis(places, axis=1)
    if not len(filled := values.dropna(how="all")):
        raise InputError(f"{listing(map(repr, chosen))} holds no numbers.")
    if times.clock is None:
        frame = values.set_axis(list(chosen), axis=1).reset_index(drop=True)
        return Series(frame, pd.Series(form.step_hours or float("nan"), frame.index), table.above, source)

    clock = times.clock.loc[filled.index]
    if (clock.time.diff() < pd.Timedelta(0)).mean() > 0.8:
        clock = clock[::-1]
    stamps = instants(clock, meters[clock.index], f"{times.name} {source.zone}", form.timezone, notes)
    by_meter = {
        each: in_order(values.loc[rows.index].set_axis(pd.DatetimeIndex(rows).rename(None)), notes)
        for each, rows in stamps.groupby(meters)
    }
    columns = {name: by_meter[each][place] for name, (place, each) in chosen.items() if each in by_meter}
    frame = pd.concat(columns, axis=1, sort=True).reindex(columns=list(chosen))
    if source.is_hourly:
        frame.index = frame.index.tz_convert("UTC").floor("h").tz_convert(frame.index.tz)
    frame, hours = on_even_steps(frame, form.stamps_mark or times.marks, form, notes)
    if outside := int((~times.clock.time[is_wanted].between(clock.time.min(), clock.time.max())).sum()):
        span = f"{step_name(frame.index, 0)} to {step_name(frame.index, -1)}"
        notes.append(f"The values run from {span}. {counted(outside, 'row')} outside that had none.")
    return Series(frame, hours, table.above, source)


def _is_used(table: Table, place: int) -> bool:
    """Portals leave columns empty. One with a name is kept, since a profile must not go missing unnoticed."""
    return bool(table.header[place]) or not table.body[place].map(label).str.lower().isin(MISSING).all()


def _meter_column(table: Table, times: Times, places: list[int]) -> int | None:
    """With one row for each meter and step: the column that tells the rows of one step apart."""
    if times.clock is None or (repeats := times.clock.time.duplicated().sum()) <= max(0.2 * len(times.clock), 0):
        return None
    for place in sorted(places, key=lambda each: not is_text(table.body[each])):
        column = table.body[place]
        is_name = is_text(column) or column.map(label).str.fullmatch(r"\d+").all()
        left = pd.DataFrame({"time": times.clock.time, "meter": column}).duplicated().sum()
        if (
            is_name
            and len(places) > 1
            and left < repeats / 4
            and column.nunique() <= 2 * times.clock.time.value_counts().max()
        ):
            return place
    return None


def _names(table: Table, places: list[int], words: list[int]) -> dict[int, str]:
    """With the unit of a column of units, if the name has none."""
    units = {
        unit
        for place in words
        if re.fullmatch(UNIT_NAME, table.header[place], re.IGNORECASE)
        for unit in table.body[place].unique()
        if unit
    }
    if len(units) > 1:
        raise InputError(f"The rows have different units: {listing(sorted(map(repr, units)))}.")
    names = {place: table.header[place] or f"column {place + 1}" for place in places}
    if len(twice := (index := pd.Index(names.values()))[index.duplicated()]):
        raise InputError(f"The header has {listing(map(repr, twice.unique()))} twice.")
    unit = "".join(f" [{each}]" for each in units)
    return {place: name if name.endswith(("]", ")")) else name + unit for place, name in names.items()}


def _metered(meter: str, name: str, columns: int) -> str:
    if not meter:
        return name
    return f"{meter} [{name}]" if columns == 1 else f"{meter} [{name.strip()}]"
