"""Reads one file as columns of numbers over time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.containers import read_table
from pp_storage_planning.files.even_steps import in_order, on_even_steps
from pp_storage_planning.files.form import FileOptions
from pp_storage_planning.files.layout import Table
from pp_storage_planning.files.numbers import to_numbers, without_codes
from pp_storage_planning.files.sources import Source, recognise
from pp_storage_planning.files.time_columns import TimeColumns, find_times
from pp_storage_planning.files.value_columns import check_one_clock, find_values
from pp_storage_planning.files.zones import instants
from pp_storage_planning.wording import format_count, listing, step_name


@dataclass(frozen=True)
class FileSeries:
    """The numbers of one file, in the file's units.

    Attributes:
        values: Step by column, on even steps, with NaN in gaps.
        row_hours: By step, the length of the row that it comes from, or NaN if that is unknown.
        preamble: The text above the header.
        source: What is known of the portal that exported the file.
    """

    values: pd.DataFrame
    row_hours: pd.Series
    preamble: str
    source: Source


@contextmanager
def prefix_with_file_name(path: Path, notes: list[str]) -> Iterator[list[str]]:
    """Put the file's name before each finding and note."""
    file_notes: list[str] = []
    try:
        yield file_notes
    except InputError as error:
        raise InputError(
            *(f"{path.name or path}: {finding}" for finding in error.findings)
        ) from error.__cause__
    notes += [f"{path.name}: {note}" for note in dict.fromkeys(file_notes)]


def read_series(
    path: Path,
    form: FileOptions,
    choose: Callable[[list[str], Source], list[str]],
    notes: list[str],
) -> FileSeries:
    """Read some columns of a file as time series.

    `choose` picks them from the names of all columns, so that faults in the others do not matter.
    """
    table = read_table(path, form, notes)
    if not table.body.size:
        raise InputError("The table is empty.")
    source = recognise(table)
    times = find_times(table, source.dayfirst if form.dayfirst is None else form.dayfirst)
    columns = find_values(table, times)
    origins = columns.origins
    meters = columns.meters
    chosen = {name: origins[name] for name in choose(list(origins), source)}
    positions = sorted({position for position, _ in chosen.values()})
    is_wanted = meters.isin([meter for _, meter in chosen.values()])
    check_one_clock(table, times, columns, positions)
    body = columns.cells.loc[is_wanted, positions].rename(columns=columns.names)
    values = without_codes(to_numbers(body, form.decimal or source.decimal, table.separator), notes)
    values = values.set_axis(positions, axis=1)
    filled = values.dropna(how="all")
    if not len(filled):
        raise InputError(f"{listing(map(repr, chosen))} holds no numbers.")
    if times.clock is None:
        _check_rows_are_steps(table, times, notes)
        frame = values.set_axis(list(chosen), axis=1).reset_index(drop=True)
        return FileSeries(
            frame, pd.Series(form.step_hours or float("nan"), frame.index), table.preamble, source
        )

    clock = times.clock.loc[filled.index]
    marks = form.stamps_mark or times.marks
    moves = clock.time.diff()
    if (moves < pd.Timedelta(0)).sum() > 4 * (moves > pd.Timedelta(0)).sum():
        clock = clock[::-1]
    hint = f"{times.name} {source.zone} {columns.zone}"
    stamps = instants(clock, meters[clock.index], hint, form.timezone, marks, notes)
    by_meter = {
        meter: in_order(values.loc[rows.index].set_axis(pd.DatetimeIndex(rows).rename(None)), notes)
        for meter, rows in stamps.groupby(meters)
    }
    if (
        len({rows.index.to_series().diff().min() for rows in by_meter.values() if len(rows) > 1})
        > 1
    ):
        raise InputError(
            "The meters have steps of different lengths. Give each length a file of its own."
        )
    parts = {
        name: by_meter[meter][position]
        for name, (position, meter) in chosen.items()
        if meter in by_meter
    }
    frame = pd.concat(parts, axis=1, sort=True).reindex(columns=list(chosen))
    if source.is_hourly:
        frame.index = frame.index.tz_convert("UTC").floor("h").tz_convert(frame.index.tz)
    frame, row_hours = on_even_steps(frame, marks, form, notes)
    # Only now, since it is the file's own clock that tells where its days begin.
    if form.timezone is not None:
        frame = frame.tz_convert(form.timezone)
        row_hours = row_hours.tz_convert(form.timezone)
    is_inside = times.clock.time[is_wanted].between(clock.time.min(), clock.time.max())
    outside_count = int((~is_inside).sum())
    if outside_count:
        span = f"{step_name(frame.index, 0)} to {step_name(frame.index, -1)}"
        rows_outside = format_count(outside_count, "row")
        notes.append(f"The values run from {span}. {rows_outside} outside that had none.")
    return FileSeries(frame, row_hours, table.preamble, source)


def _check_rows_are_steps(table: Table, times: TimeColumns, notes: list[str]) -> None:
    lines = table.body.index.to_series()
    follows_gap = lines.diff() > lines.diff().min()
    if not times.positions and follows_gap.any():
        raise InputError(
            f"Something other than a row of numbers comes before line {follows_gap.idxmax()}. "
            "Without time stamps, it may be a missing step or the end of the table. "
            "Remove or fill it."
        )
    if not any(table.header):
        notes.append("There is no header, so the first row is the first step.")
