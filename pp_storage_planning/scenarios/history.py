"""The days of the profiles, sorted into bins of like days from which new ones are drawn.

Elements of one *group* rise and fall together: the loads, the PV plants, the other sgens and the
storages. So a day is described by each group's total power in each interval. Load is drawn by
itself, from the days of the same season, day type and level of load. The other groups are drawn
jointly, from the days of the same season and sky.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.inputs.one_frame import is_sgen_of_type
from pp_storage_planning.scenarios.calendar import day_calendar
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.scenarios.generation import normal_days
from pp_storage_planning.scenarios.settings import Scenarios
from pp_storage_planning.study.case import Case

LOAD, PV, OTHER_SGEN, STORAGE = range(4)
GROUP_ELEMENTS = ("load", "sgen", "sgen", "storage")  # the table of each group
LOAD_LEVELS = ("low", "high")
SKIES = ("cloudy", "partly cloudy", "clear")
MIN_DAYS_TO_FIT = 5  # in a bin


class DayHistory:
    """The days of one case.

    Attributes:
        days: Their steps.
        bins: By day: its `season`, `day_type`, `level` of load and `sky`.
        is_drawn: By day: whether new days are drawn for it. Otherwise it stands for itself.
        notes: What was assumed.
    """

    def __init__(self, case: Case, settings: Scenarios) -> None:
        self._case = case
        self.days = Days.of(case, settings.resolution_hours)
        self.notes = list(self.days.notes)
        is_pv = is_sgen_of_type(case.net, "pv").to_numpy()
        self._group_of = {
            "load": np.full(len(case.net.load), LOAD),
            "sgen": np.where(is_pv, PV, OTHER_SGEN),
            "storage": np.full(len(case.net.storage), STORAGE),
        }
        # Day by interval by group.
        self._totals_mw = np.array([self._group_totals_mw(day) for day in range(len(self.days))])
        self._peak_mw = self._totals_mw.max(axis=(0, 1))
        self._mean_mva: dict[tuple[str, bytes], Complexes] = {}

        calendar = day_calendar(case.horizon, self.days, settings.seasons, self.notes)
        daily_sums = self._totals_mw.sum(axis=1)  # day by group
        sunshine = daily_sums[:, PV if is_pv.any() else OTHER_SGEN]
        self.bins = calendar.assign(
            level=_classify(calendar, ["season", "day_type"], daily_sums[:, LOAD], LOAD_LEVELS),
            sky=_classify(calendar, ["season"], sunshine, SKIES),
        )

        # For each day, the days in its bin.
        self._like_in_load = _like_days(self.bins, ["season", "day_type", "level"])
        self._like_in_sky = _like_days(self.bins, ["season", "sky"])
        bin_sizes = np.minimum(
            [len(days) for days in self._like_in_load], [len(days) for days in self._like_in_sky]
        )
        self.is_drawn = (bin_sizes >= MIN_DAYS_TO_FIT) & bool(settings.generate)
        for day in np.flatnonzero(~self.is_drawn):
            self._like_in_load[day] = np.array([day])
            self._like_in_sky[day] = np.array([day])

    def draw_totals_mw(self, day: int, count: int, random: np.random.Generator) -> Floats:
        """Draw by interval by group: new days from the bins of `day`."""
        parts = []
        for groups, like_days in (
            ([LOAD], self._like_in_load[day]),
            ([PV, OTHER_SGEN, STORAGE], self._like_in_sky[day]),
        ):
            known_mw = self._totals_mw[like_days][..., groups]
            parts.append(normal_days(known_mw, count, self._peak_mw[groups], random))
        return np.concatenate(parts, axis=2)

    def prices(self, day: int) -> Floats:
        """By interval, per MWh."""
        return self._case.prices[self.days.steps[day]].mean(axis=1)

    def split_among(self, element: str, day: int, totals_mw: Floats) -> Complexes:
        """Interval by row of the table: its consumption in MVA, for totals drawn for `day`.

        Each row takes the share of its group's total that it has in the bin at that time of day.
        """
        like_days = self._like_in_load[day] if element == "load" else self._like_in_sky[day]
        usual_mw = self._totals_mw[like_days].mean(axis=0)
        factors = np.divide(totals_mw, usual_mw, out=np.ones(usual_mw.shape), where=usual_mw > 0)
        return self._mean_consumption_mva(element, like_days) * factors[:, self._group_of[element]]

    def _mean_consumption_mva(self, element: str, days: Ints) -> Complexes:
        key = (element, days.tobytes())
        if key not in self._mean_mva:
            by_day = [self._consumption_mva(element, day) for day in days]
            self._mean_mva[key] = np.mean(by_day, axis=0)
        return self._mean_mva[key]

    def _consumption_mva(self, element: str, day: int) -> Complexes:
        """Interval by row of the table."""
        steps = self.days.steps[day].ravel()
        return self.days.means(self._case.demand.consumption_mva(element, steps))

    def _group_totals_mw(self, day: int) -> Floats:
        """Interval by group: the magnitudes of its active powers, added up."""
        by_element = []
        for element, groups in self._group_of.items():
            is_in_group = groups[:, None] == np.arange(len(GROUP_ELEMENTS))
            by_element.append(np.abs(self._consumption_mva(element, day).real) @ is_in_group)
        return np.sum(by_element, axis=0)


def _classify(
    calendar: pd.DataFrame, by: list[str], energy: Floats, names: tuple[str, ...]
) -> np.ndarray:
    """Each day's class by its `energy`, among days that agree in `by`, in equal shares."""
    groups = pd.Series(energy).groupby([calendar[column].to_numpy() for column in by])
    quantile = (groups.rank(method="first") - 0.5) / groups.transform("size")
    return np.array(names)[(quantile * len(names)).to_numpy(int)]


def _like_days(bins: pd.DataFrame, by: list[str]) -> list[Ints]:
    """For each day, the days that agree with it in `by`."""
    bin_of_day = bins.groupby(by).ngroup().to_numpy()
    members = [np.flatnonzero(bin_of_day == number) for number in range(bin_of_day.max() + 1)]
    return [members[number] for number in bin_of_day]
