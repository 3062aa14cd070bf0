"""Tables with a row for each day, and the hours or quarter hours of that day across."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from pp_storage_planning.files.notation.stamps import MINUTES_PER_DAY

PERIODS_A_DAY = (24, 48, 96, 144, 288)
HOUR_WORD = (
    r"(?:hours?|hour[ _]?ending|hr|hh?|he|stunde|heure|hora|ora|uur|godzina|period|periodo"
    r"|interval|int|qh?|value|val|wert|[km]?wh?)"
)
# Such as "7", "Hour 7", "HE07", "Hour 3B" for the repeated hour, and "Hour 7 Q2".
PERIOD = re.compile(
    rf"(?:{HOUR_WORD}[ _.-]?)?(?P<number>\d{{1,3}})(?P<repeat>[ab])?"
    r"(?:[ _]?q(?P<quarter>[1-4]))?h?",
    re.IGNORECASE | re.ASCII,
)
# Such as "0:15", "00:15:00", "1:00 PM", "00:00-00:15" and "13-14".
TIME = re.compile(
    rf"(?:{HOUR_WORD}[ _]?)?(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::00)?|(?=\s?[-\u2013ap]))"
    r"\s?(?P<half>[ap]m)?(?P<end>\s?(?:[-\u2013]|to|bis)\s?\d.{0,12})?",
    re.IGNORECASE | re.ASCII,
)
UNIT_IN_BRACKETS = re.compile(r"\s*[\[(]([^\[\]()]*)[\])]$")


@dataclass(frozen=True)
class HoursAcross:
    """The columns of a table that are the steps of a day.

    Attributes:
        starts: By column position, the time from midnight to the start of its step.
        is_counted: Whether the steps are numbered, so that a day may have more or fewer of them.
        unit: What their names give in brackets, if anything.
    """

    starts: pd.Series
    is_counted: bool
    unit: str

    @property
    def positions(self) -> list[int]:
        return self.starts.index.tolist()


def find_hours_across(header: list[str]) -> HoursAcross | None:
    """Return the columns that are the steps of one whole day, if the header has such a run."""
    names = [UNIT_IN_BRACKETS.sub("", name) for name in header]
    for pattern, read_minutes in ((PERIOD, _period_starts), (TIME, _time_starts)):
        matches = {position: pattern.fullmatch(name) for position, name in enumerate(names)}
        for is_step, run in groupby(matches, key=lambda position: matches[position] is not None):
            positions = list(run)
            if not is_step or len(positions) < min(PERIODS_A_DAY):
                continue
            groups = [match.groupdict() for match in map(matches.get, positions) if match]
            parts = pd.DataFrame(groups, positions)
            minutes = read_minutes(parts)
            brackets = [UNIT_IN_BRACKETS.search(header[position]) for position in positions]
            units = {match[1] if match else "" for match in brackets}
            if minutes is not None and len(units) == 1:
                is_counted = pattern is PERIOD and parts.repeat.isna().all()
                return HoursAcross(pd.to_timedelta(minutes, "min"), is_counted, units.pop())
    return None


def _period_starts(parts: pd.DataFrame) -> pd.Series | None:
    """Periods are counted from 0 or 1. There may be more for the day with 25 hours."""
    numbers = parts.number.astype(int)
    distinct = numbers.unique()
    if distinct[0] > 1 or (np.diff(distinct) != 1).any():
        return None
    per_day = next(
        (count for count in PERIODS_A_DAY if len(distinct) in (count, count + count // 24)), None
    )
    if per_day is None:
        return None
    quarters = parts.quarter.astype(float).fillna(1)
    return (numbers - distinct[0]) * MINUTES_PER_DAY / per_day + 15 * (quarters - 1)


def _time_starts(parts: pd.DataFrame) -> pd.Series | None:
    """Times that run from one step after midnight to midnight are the ends of their steps."""
    hours = parts.hour.astype(int)
    half = parts.half.map(str.lower, na_action="ignore")
    hours = hours.where(half.isna(), hours % 12 + 12 * (half == "pm"))
    minutes = 60 * hours + parts.minute.astype(float).fillna(0)
    if minutes.iloc[-1] == 0:
        minutes.iloc[-1] = MINUTES_PER_DAY
    if minutes.nunique() not in PERIODS_A_DAY:
        return None
    step_minutes = MINUTES_PER_DAY / minutes.nunique()
    starts = minutes - minutes.iloc[0]
    is_whole_day = set(starts) == set(np.arange(0, MINUTES_PER_DAY, step_minutes))
    return starts if is_whole_day and minutes.iloc[0] in (0, step_minutes) else None
