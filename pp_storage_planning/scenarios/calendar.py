"""Where each day lies in the year."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from pp_storage_planning.inputs.horizon import Horizon
from pp_storage_planning.scenarios.days import Days

UNKNOWN = "any"
SATURDAY = 5


def day_calendar(
    horizon: Horizon, days: Days, seasons: Mapping[str, Iterable[int]], notes: list[str]
) -> pd.DataFrame:
    """The `season` and the `day_type` of each day, going by its middle."""
    middles, table = days.steps[:, days.intervals // 2, 0], pd.DataFrame(index=days.labels)
    season_of = {month: name for name, months in seasons.items() for month in months}
    if horizon.stamps is not None:
        stamps = horizon.stamps[middles]
        day_type = np.where(stamps.dayofweek < SATURDAY, "weekday", "weekend")
        return table.assign(season=stamps.month.map(season_of), day_type=day_type)
    if not 0.99 < horizon.repeats_per_year < 1.01:
        notes.append("The profiles have no time stamps, so all their days count as one season.")
        return table.assign(season=UNKNOWN, day_type=UNKNOWN)
    notes.append(
        "The profiles have no time stamps, so their year is taken to start on 1 January, without weekends."
    )
    start = pd.Timestamp("2024" if horizon.repeats_per_year < 1 else "2023")
    stamps = start + pd.to_timedelta(middles * horizon.step_hours, unit="h")
    return table.assign(season=stamps.month.map(season_of), day_type=UNKNOWN)
