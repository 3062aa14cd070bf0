"""Finds the columns that tell the time.

They hold time stamps, a date and an hour, numbers of seconds, or a count of steps.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.layout import Table, label
from pp_storage_planning.files.stamp_text import CLOCK, STAMP, wall_clock

TIME_NAME = (
    r"(unix[ _]?)?(time|date|date[ _]?time|time[ _]?stamp|ts|zeit|datum|zeitstempel|epoch)"
    r"( ?[\[(_].*)?"
)
HOUR_NAME = (
    r"(hours?|hr|h|he|hour[ _]?ending|stunde|heure|hora|ora|uur"
    r"|period|interval|quarter|viertelstunde|time|zeit|uhrzeit)\b.*"
)
END_NAME = r"(?<![a-z])(end|ending|ende|bis|to|until|fin)(?![a-z])"
STEP_NAME = r"|unnamed.*|index|step|time[ _]?step|time|t|hour|#|nr\.?|no\.?"
CALENDAR_NAMES = ("year|jahr", "month|monat", "day|tag")
# Times as numbers: the lowest and highest plausible value, the unit, and the origin.
NUMBERED_TIMES = (
    (2e4, 8e4, "D", "1899-12-30"),
    (5e8, 5e9, "s", "unix"),
    (5e11, 5e12, "ms", "unix"),
)
PERIODS_A_DAY = (24, 48, 96)


@dataclass(frozen=True)
class TimeColumns:
    """What the time columns of a table say.

    Attributes:
        positions: The positions of those columns.
        clock: By line, as from `wall_clock`, or None if the table has no times. It also has the
            column `elapsed` if periods are counted from midnight.
        name: The header of the times, which may name their zone.
        marks: Whether a time is the "start" or the "end" of its step, if the file says so.
    """

    positions: list[int] = field(default_factory=list)
    clock: pd.DataFrame | None = None
    name: str = ""
    marks: str | None = None


def find_times(table: Table, dayfirst: bool | None) -> TimeColumns:
    """Find the time columns of a table, and read them as wall-clock times."""
    body = table.body
    header = table.header
    stamped = [position for position in body if _all_match(body[position], STAMP)]
    clocks = [
        position
        for position in body
        if _all_match(body[position], CLOCK, needs=r":|\d\s?[-\u2013]\s?\d")
        and position not in stamped
    ]
    calendar = [position for name in CALENDAR_NAMES for position in columns_named(header, name)[:1]]
    if stamped:
        max_distinct = max(body[position].nunique() for position in stamped)
        position = min(
            stamped,
            key=lambda position: (
                2 * body[position].nunique() < max_distinct,
                _is_end(header[position]),
            ),
        )
        column = body[position]
        positions = stamped + clocks
        if _counts_rows(table):
            positions.append(0)
    elif len(calendar) == len(CALENDAR_NAMES):
        year, month, day = (body[position].map(label) for position in calendar)
        position = calendar[0]
        column = year + "-" + month + "-" + day
        positions = calendar + clocks
    else:
        return _from_numbers(table)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return TimeColumns(
            positions,
            pd.DataFrame({"time": column, "offset": pd.NaT, "zone": None}),
            header[position],
        )
    text = column.map(label)
    clock = wall_clock(text, dayfirst)
    name = header[position]
    if (clock.time == clock.time.dt.normalize()).all():
        hours = [
            position for position in columns_named(header, HOUR_NAME) if position not in positions
        ]
        if clocks:
            position = min(clocks, key=lambda position: _is_end(header[position]))
            text = _with_clock(clock.time, body[position])
            clock = _with_late_midnights(wall_clock(text, None))
            name = f"{name} {header[position]}"
        elif hours:
            parts = (hours + columns_named(header, "minutes?|min"))[:2]
            clock = _with_hours(clock, *(body[position] for position in parts))
            return TimeColumns(positions + parts, clock, f"{name} {header[hours[0]]}", "start")
    is_interval = " - " in text.iloc[0] or any(_is_end(header[position]) for position in positions)
    return TimeColumns(
        positions,
        clock,
        name,
        "end" if _is_end(header[position]) else "start" if is_interval else None,
    )


def _is_end(name: str) -> bool:
    return bool(re.search(END_NAME, name, re.IGNORECASE)) and not re.search(
        "from|von|start", name, re.IGNORECASE
    )


def columns_named(header: list[str], pattern: str) -> list[int]:
    """Return the positions of the columns whose whole name matches `pattern`."""
    return [
        position
        for position, name in enumerate(header)
        if re.fullmatch(pattern, name, re.IGNORECASE)
    ]


def _all_match(column: pd.Series, pattern: re.Pattern[str], needs: str = "") -> bool:
    if column.dtype != object:
        return isinstance(column.dtype, pd.DatetimeTZDtype) and not needs
    cells = [cell for cell in column.head(50) if cell != ""]
    matches = [
        isinstance(cell, str) and pattern.fullmatch(cell) and re.search(needs, cell)
        for cell in cells
    ]
    return 2 * sum(map(bool, matches)) > len(cells)


def _with_clock(dates: pd.Series, clock: pd.Series) -> pd.Series:
    """An interval such as "00 - 01" must not be read as a time with an offset."""
    text = clock.map(label).str.replace(
        r"^(\d{1,2}(?::\d\d){0,2})\s?[-\u2013]\s?(\d)", r"\1 - \2", regex=True
    )
    return dates.dt.strftime("%Y-%m-%d ") + text


def _with_late_midnights(clock: pd.DataFrame) -> pd.DataFrame:
    """A day's 00:00 that comes after its last hour means 24:00."""
    time = clock.time
    rows = pd.Series(range(len(clock)), clock.index)
    day = time.dt.normalize()
    first_midnight, first_late = (
        rows.where(mask).groupby(day).transform("min") for mask in (time == day, time.dt.hour == 23)
    )
    is_late = (
        (time == day)
        & (first_midnight > first_late)
        & ((time.diff() < pd.Timedelta(0)).mean() < 0.1)
    )
    return clock.assign(time=time + is_late * pd.Timedelta(days=1))


def _with_hours(
    clock: pd.DataFrame, hours: pd.Series, minutes: pd.Series | None = None
) -> pd.DataFrame:
    """Add a column of hours, and one of minutes if there is one, to the dates in `clock`.

    Hours from 0 are those of the clock. Hours from 1 count the day's periods, of which there may
    be 23 or 25.
    """
    counts = pd.to_numeric(hours, errors="coerce")
    extra_minutes = 0 * counts if minutes is None else pd.to_numeric(minutes, errors="coerce")
    if set(extra_minutes) == {1, 2, 3, 4}:
        extra_minutes = 15 * (extra_minutes - 1)
    if counts.between(0, 1).all() and counts.nunique() > 2:  # Excel's fractions of a day
        return clock.assign(time=clock.time + pd.to_timedelta(counts, "D").dt.round("s"))
    is_invalid = ~(counts.between(0, 100) & (counts % 1 == 0) & extra_minutes.between(0, 59))
    if is_invalid.any():
        raise InputError(
            f"Line {is_invalid.idxmax()} has {hours[is_invalid].iloc[0]!r}, which is no hour. "
            "Write times like 13:15."
        )
    usual = counts.groupby(clock.time).max().median() + (counts.min() < 1)
    if counts.min() >= 1 and counts.max() < 24 and clock.time.nunique() == 1:
        raise InputError(
            "The hours may be counted from 0 or from 1, since there is no whole day. "
            "Write them as times."
        )
    per_day = min(PERIODS_A_DAY, key=lambda periods: abs(periods - usual))
    elapsed = pd.to_timedelta(
        (counts - (counts.min() >= 1)) * 1440 / per_day + extra_minutes, "min"
    )
    if (
        counts.min() >= 1
        and (counts.groupby(clock.time).size() > counts.groupby(clock.time).max()).all()
    ):
        return clock.assign(time=clock.time + elapsed)
    return clock.assign(
        time=clock.time + elapsed, **({"elapsed": elapsed} if counts.min() >= 1 else {})
    )


def _from_numbers(table: Table) -> TimeColumns:
    text = table.body[0].map(label)
    name = table.header[0]
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    steps = numbers.diff().dropna()
    is_even = len(steps) > 2 and steps.min() > 0 and steps.max() < 1.01 * steps.min()
    if (
        len(table.header) > 1
        and text.str.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d([0-5]\d)?").all()
    ):
        return TimeColumns([0], wall_clock(text.str[:8] + " " + text.str[8:], None), name)
    if len(table.header) > 1 and (is_even or re.fullmatch(TIME_NAME, name, re.IGNORECASE)):
        for lowest, highest, unit, origin in NUMBERED_TIMES:
            if numbers.between(lowest, highest).all() and (origin == "unix" or not steps.min() > 1):
                time = pd.to_datetime(numbers, unit=unit, origin=origin).dt.round("s")
                offset = pd.Timedelta(0) if origin == "unix" else pd.NaT
                return TimeColumns(
                    [0], pd.DataFrame({"time": time, "offset": offset, "zone": None}), name
                )
    labels_steps = _counts_rows(table) or _all_match(table.body[0], CLOCK, needs=":")
    return TimeColumns([0] if labels_steps else [])


def _counts_rows(table: Table) -> bool:
    if len(table.header) < 2 or not re.fullmatch(STEP_NAME, table.header[0], re.IGNORECASE):
        return False
    numbers = pd.to_numeric(table.body[0], errors="coerce")
    return bool(numbers.iloc[0] in (0, 1) and (np.diff(numbers) == 1).all())
