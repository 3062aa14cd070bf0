"""The steps of a study: how many, how long, and what to call them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.even_steps import HOUR, USUAL_STEP_MINUTES
from pp_storage_planning.wording import step_name

HOURS_PER_YEAR = 8760


@dataclass(frozen=True)
class Horizon:
    index: pd.Index  # as the user gave it, for the results
    step_hours: float
    stamps: pd.DatetimeIndex | None

    def __len__(self) -> int:
        return len(self.index)

    @property
    def labels(self) -> pd.Index:
        """What to call the steps in a message."""
        return self.index if self.stamps is None else self.stamps

    @property
    def repeats_per_year(self) -> float:
        return HOURS_PER_YEAR / (len(self) * self.step_hours)

    def steps_in(self, hours: float) -> int:
        return max(round(hours / self.step_hours), 1)


def as_stamps(index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type in ("datetime", "date"):
        return pd.to_datetime(index, utc=getattr(index[0], "tzinfo", None) is not None)
    return index if isinstance(index, pd.DatetimeIndex) else None


def stamp_spacing(stamps: pd.DatetimeIndex, owner: str) -> float | None:
    """The hours between `stamps`, which must be even. None if there is only one."""
    if stamps.hasnans:
        raise InputError(
            f"{owner} have an empty time stamp in row {int(np.argmax(stamps.isna()))}."
        )
    if len(stamps) < 2:
        return None
    hours = np.asarray((stamps[1:] - stamps[:-1]) / HOUR)
    usual = float(pd.Series(hours).mode().iloc[0])
    if (odd := (hours <= 0) | ~np.isclose(hours, usual)).any():
        at = int(np.argmax(odd))
        advice = (
            " If they are local time, give them their time zone with tz_localize."
            if stamps.tz is None
            else ""
        )
        raise InputError(
            f"{owner} must rise in even steps, but {step_name(stamps, at)} is followed by "
            f"{step_name(stamps, at + 1)}.{advice}"
        )
    return usual


def find_horizon(
    index: pd.Index, net_stamps: pd.DatetimeIndex | None, step_hours: float | None, notes: list[str]
) -> Horizon:
    """The step length comes from stamps, from `step_hours`, or from a row count that is plainly a year."""
    if step_hours is not None and not (
        isinstance(step_hours, Real)
        and not isinstance(step_hours, bool)
        and 0 < step_hours < math.inf
    ):
        raise InputError(f"step_hours is {step_hours!r}, but must be a number above 0.")
    stamps = as_stamps(index)
    if stamps is None:
        stamps = net_stamps
    spaced = index + pd.Timestamp(0) if isinstance(index, pd.TimedeltaIndex) else stamps
    stamped = None if spaced is None else stamp_spacing(spaced, "The profiles' time stamps")
    if stamped and step_hours and not math.isclose(stamped, step_hours, rel_tol=1e-3):
        raise InputError(
            f"step_hours is {step_hours:g}, but the profiles' time stamps are {stamped:g} hours apart."
        )
    if known := stamped or step_hours:
        return Horizon(index, float(known), stamps)
    for minutes in USUAL_STEP_MINUTES:
        if len(index) * minutes in (365 * 24 * 60, 366 * 24 * 60):
            notes.append(
                f"The {len(index):,} rows are taken as one year in steps of {minutes} minutes."
            )
            return Horizon(index, minutes / 60, None)
    advice = ", or turn the index from text into times with pandas.to_datetime" * (
        index.inferred_type == "string"
    )
    raise InputError(
        f"The length of a step is unknown: the profiles' {len(index):,} rows have no time stamps and are not a year. "
        f"Pass step_hours, such as 0.25 for quarter hours{advice}."
    )
