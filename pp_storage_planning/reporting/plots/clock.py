"""The day and the hour of each step of a plan."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.errors import InputError
from pp_storage_planning.results.plan import PlanRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DAY = pd.Timedelta(days=1)


class Clock:
    """Wall-clock time where the steps have stamps. Otherwise the first step starts day 0."""

    def __init__(self, plan: PlanRecord) -> None:
        labels, self.step_hours = plan.validation.after.by_step.index, plan.step_hours
        self.first_date: pd.Timestamp | None = None
        hours = np.arange(len(labels)) * plan.step_hours
        if isinstance(labels, pd.DatetimeIndex):
            local = labels.tz_localize(None)
            self.first_date = local[0].normalize()
            hours = np.asarray(24 * ((local - self.first_date) / DAY))
        self.days: Floats = hours / 24
        self.day: Ints = (hours.round(6) // 24).astype(int)
        self.hour: Floats = (hours - 24 * self.day).clip(0)

    def position(self, days: Floats) -> np.ndarray:
        """On an axis that `time_axis` sets up."""
        if self.first_date is None:
            return days
        from matplotlib import dates

        return dates.date2num(self.first_date) + days

    def time_axis(self, ax: Axes) -> str:
        """Returns its label."""
        if self.first_date is None:
            return "Time from the first step (days)"
        return date_axis(ax)

    def name(self, day: int) -> str:
        return (
            f"day {day}" if self.first_date is None else f"{self.first_date + day * DAY:%Y-%m-%d}"
        )

    def chosen(self, days: Any) -> list[int]:
        """From dates, or from numbers that count from 0."""
        given = list(days) if isinstance(days, Iterable) and not isinstance(days, str) else [days]
        found = [self._day(each) for each in given]
        if not found or not np.isin(found, self.day).all():
            dates = f", or dates from {self.name(0)} to {self.name(self.day[-1])}" * (
                self.first_date is not None
            )
            raise InputError(
                f"days is {days!r}, but must be numbers from 0 to {self.day[-1]}{dates}."
            )
        return found

    def _day(self, given: Any) -> int:
        if isinstance(given, Integral):
            return int(given)
        try:
            stamp = (
                pd.to_datetime(given, format="ISO8601")
                if isinstance(given, str)
                else pd.Timestamp(given)
            )
            return int((stamp.tz_localize(None) - self.first_date) // DAY)
        except (TypeError, ValueError):
            return -1


def date_axis(ax: Axes) -> str:
    from matplotlib import dates

    locator = dates.AutoDateLocator(minticks=4, tz="UTC")  # the values are wall-clock time already
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz="UTC"))
    return "Time (date)"
