"""One file as columns of numbers over time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.containers import read_table
from pp_storage_planning.files.even_steps import in_order, on_even_steps
from pp_storage_planning.files.form import Form
from pp_storage_planning.files.layout import Table
from pp_storage_planning.files.numbers import to_numbers, without_codes
from pp_storage_planning.files.sources import Source, recognise
from pp_storage_planning.files.time_columns import Times, find_times
from pp_storage_planning.files.value_columns import check_one_clock, find_values
from pp_storage_planning.files.zones import instants
from pp_storage_planning.wording import counted, listing, step_name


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
        raise InputError(
            *(f"{path.name or path}: {finding}" for finding in error.findings)
        ) from error.__cause__
    notes += [f"{path.name}: {note}" for note in dict.fromkeys(own)]


def read_series(
    path: Path, form: Form, choose: Callable[[list[str], Source], list[str]], notes: list[str]
) -> Series:
    """`choose` picks from the names of the columns, so that faults in the others do not matter."""
    table = read_table(path, form, notes)
    if not table.body.size:
        raise InputError("The table is empty.")
    source = recognise(table)
    times = find_times(table, source.dayfirst if form.dayfirst is None else form.dayfirst)
    columns = find_values(table, times)
    origins, meters = columns.origins, columns.meters
    chosen = {name: origins[name] for name in choose(list(origins), source)}
    places, is_wanted = (
        sorted({place for place, _ in chosen.values()}),
        meters.isin([each for _, each in chosen.values()]),
    )
    check_one_clock(table, times, columns, places)
    body = columns.cells.loc[is_wanted, places].rename(columns=columns.names)
    values = without_codes(to_numbers(body, form.decimal or source.decimal, table.separator), notes)
    values = values.set_axis(places, axis=1)
    if not len(filled := values.dropna(how="all")):
        raise InputError(f"{listing(map(repr, chosen))} holds no numbers.")
    if times.clock is None:
        _check_rows_are_steps(table, times, notes)
        frame = values.set_axis(list(chosen), axis=1).reset_index(drop=True)
        return Series(
            frame, pd.Series(form.step_hours or float("nan"), frame.index), table.above, source
        )

    clock, marks = times.clock.loc[filled.index], form.stamps_mark or times.marks
    moves = clock.time.diff()
    if (moves < pd.Timedelta(0)).sum() > 4 * (moves > pd.Timedelta(0)).sum():
        clock = clock[::-1]
    hint = f"{times.name} {source.zone} {columns.zone}"
    stamps = instants(clock, meters[clock.index], hint, form.timezone, marks, notes)
    by_meter = {
        each: in_order(values.loc[rows.index].set_axis(pd.DatetimeIndex(rows).rename(None)), notes)
        for each, rows in stamps.groupby(meters)
    }
    if (
        len({each.index.to_series().diff().min() for each in by_meter.values() if len(each) > 1})
        > 1
    ):
        raise InputError(
            "The meters have steps of different lengths. Give each length a file of its own."
        )
    parts = {
        name: by_meter[each][place] for name, (place, each) in chosen.items() if each in by_meter
    }
    frame = pd.concat(parts, axis=1, sort=True).reindex(columns=list(chosen))
    if source.is_hourly:
        frame.index = frame.index.tz_convert("UTC").floor("h").tz_convert(frame.index.tz)
    frame, hours = on_even_steps(frame, marks, form, notes)
    # Only now, since it is the file's own clock that tells where its days begin.
    if form.timezone is not None:
        frame, hours = frame.tz_convert(form.timezone), hours.tz_convert(form.timezone)
    if outside := int(
        (~times.clock.time[is_wanted].between(clock.time.min(), clock.time.max())).sum()
    ):
        span = f"{step_name(frame.index, 0)} to {step_name(frame.index, -1)}"
        notes.append(
            f"The values run from {span}. {counted(outside, 'row')} outside that had none."
        )
    return Series(frame, hours, table.above, source)


def _check_rows_are_steps(table: Table, times: Times, notes: list[str]) -> None:
    lines = table.body.index.to_series()
    if not times.places and (apart := lines.diff() > lines.diff().min()).any():
        raise InputError(
            f"Something other than a row of numbers comes before line {apart.idxmax()}. Without time stamps, it may be "
            "a missing step or the end of the table. Remove or fill it."
        )
    if not any(table.header):
        notes.append("There is no header, so the first row is the first step.")
