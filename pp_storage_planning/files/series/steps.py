"""Takes the numbers of the chosen series out of a table, with one row for each meter and step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Bools
from pp_storage_planning.errors import InputError
from pp_storage_planning.files.form import FileOptions
from pp_storage_planning.files.notation.numbers import to_numbers, without_codes
from pp_storage_planning.files.series.columns import Column, column_names
from pp_storage_planning.files.series.hours_across import HoursAcross
from pp_storage_planning.files.series.quality import apply_flags, is_flagged_invalid
from pp_storage_planning.files.series.time_columns import TimeColumns
from pp_storage_planning.files.series.value_columns import ValueColumns
from pp_storage_planning.files.tables.table import Table


@dataclass(frozen=True)
class Steps:
    """Rows of numbers, in the order of the file.

    Attributes:
        values: Line by column position, with NaN for no value.
        clock: By line, as in `TimeColumns`, with a code for the `meter`. None without stamps.
    """

    values: pd.DataFrame
    clock: pd.DataFrame | None


def read_steps(
    table: Table,
    times: TimeColumns,
    found: ValueColumns,
    chosen: list[Column],
    form: FileOptions,
    notes: list[str],
) -> Steps:
    """Return the numbers of the `chosen` series. Faults in the others do not matter."""
    is_wanted = found.meters.isin({column.meter for column in chosen}).to_numpy()  # by line
    names = {column.position: column.heading for column in chosen}
    if times.across is not None:
        names = {position: table.header[position] for position in times.across.positions}
    cells = pd.concat({position: found.cells[position] for position in names}, axis=1, copy=False)
    cells = _rows(cells, is_wanted)

    flagged = _flagged_positions(found, list(names), has_hours_across=times.across is not None)
    flags = {status: table.body[status][is_wanted] for status in flagged}
    for status, positions in flagged.items():  # an invalid row may hold anything
        is_invalid = is_flagged_invalid(flags[status], table.header[status]).to_numpy()
        for position in positions:
            cells[position] = cells[position].mask(is_invalid)

    cells = cells.set_axis(list(names.values()), axis=1, copy=False)
    values = to_numbers(cells, table.decimal, table.separator, errors_are_gaps=form.fill_gaps)
    values = without_codes(values, notes).set_axis(list(names), axis=1, copy=False)
    for status, positions in flagged.items():
        name = table.header[status] or f"column {status + 1}"
        values[positions] = apply_flags(values[positions], flags[status], name, notes)
    if not any(column.notna().any() for _, column in values.items()):
        raise InputError(f"{column_names(chosen)} holds no numbers.")

    if times.clock is None:
        return Steps(values, None)
    clock = _rows(times.clock.assign(meter=found.meters.cat.codes), is_wanted)
    return Steps(values, clock) if times.across is None else _by_step(values, clock, times.across)


def _rows(frame: pd.DataFrame, is_wanted: Bools) -> pd.DataFrame:
    """A large table is not copied if all its rows are wanted."""
    return frame if is_wanted.all() else frame[is_wanted].copy(deep=False)


def _flagged_positions(
    found: ValueColumns, positions: list[int], *, has_hours_across: bool
) -> dict[int, list[int]]:
    """Return by position of a column of flags those of the columns of values that it is for."""
    flagged: dict[int, list[int]] = {}
    for position in positions:
        status = found.status.get(positions[0] if has_hours_across else position)
        if status is not None:
            flagged.setdefault(status, []).append(position)
    return flagged


def _by_step(values: pd.DataFrame, days: pd.DataFrame, across: HoursAcross) -> Steps:
    """Turn rows that are days into rows that are steps."""
    step_count = len(across.starts)
    clock = days.iloc[np.repeat(np.arange(len(days)), step_count)]
    starts = np.tile(across.starts.to_numpy(), len(days))
    clock = clock.assign(time=clock.time + starts, is_interval=True)
    if across.is_counted:
        clock["elapsed"] = starts
    stacked = pd.DataFrame({across.positions[0]: values.to_numpy().ravel()}, clock.index)
    # The columns for the 25th hour are empty on all days but one, and are no gap.
    is_spare = np.tile(across.starts.duplicated() | (across.starts.dt.days > 0), len(days))
    is_kept = ~is_spare | (stacked.iloc[:, 0].notna().to_numpy())
    return Steps(stacked[is_kept], clock[is_kept])
