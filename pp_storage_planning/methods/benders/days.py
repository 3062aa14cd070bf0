"""The days that the subproblems cover: the scenarios, and the worst days, which only have to hold the limits."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.demand import CONSUMPTION_SIGN
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.scenarios.critical_steps import critical_days
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.scenarios.scenario_set import ScenarioMaker
from pp_storage_planning.scenarios.settings import Scenarios
from pp_storage_planning.study.study import Study

WORST_DAY_HOURS = 0.25  # hourly means hide the peaks that break the limits


@dataclass(frozen=True, eq=False)
class Day:
    season: int
    demand: Complexes  # MVA, interval by node
    hours: float  # of an interval
    prices: Floats | None = None  # None if only the limits count
    weight: float = 0.0  # the days that it stands for, discounted

    def for_limits(self) -> Day:
        return Day(self.season, self.demand, self.hours)


class Outlook:
    def __init__(self, study: Study, settings: Scenarios) -> None:
        maker, self._study = ScenarioMaker(study, settings), study
        self.drawn, self.years = (
            maker.make(),
            Years.of(study.options.battery, study.options.economics),
        )
        self._days = Days.of(study.main_case, min(WORST_DAY_HOURS, settings.resolution_hours))
        self._season_of_day, self.seasons = maker.day_bins.season.factorize()
        self._steps = self._days.steps.reshape(len(self._days), -1)
        if (
            left := len(study.main_case.horizon) - self._steps.size
        ):  # the last 24 hours stand for a last part of a day
            self._steps = np.vstack([self._steps, self._steps[-1] + left])
            self._season_of_day = np.append(self._season_of_day, self._season_of_day[-1])
        self.scenarios = [self._scenario(number) for number in self.drawn.table.index]
        self.worst: dict[tuple[int, int], Day] = {}  # by day of the profiles and year
        self.heaviest: dict[int, Day] = {}  # by season
        for year in (0, int(self.years.numbers[-1])) if self.years.has_growth else (0,):
            self._add_worst_days(year)

    @property
    def season_of_step(self) -> Ints:
        return self._season_of_day[
            np.arange(len(self._study.main_case.horizon)) // self._steps.shape[1]
        ]

    def day_of(self, step: int) -> int:
        return step // self._steps.shape[1]

    def add_worst(self, day: int, year: int = 0) -> Day:
        if (day, year) not in self.worst:
            demand = self._study.main_case.demand.scaled(self.years.growth_factors(year)).at(
                self._steps[day]
            )
            self.worst[day, year] = Day(
                self._season_of_day[day], self._days.means(demand), self._days.interval_hours
            )
        return self.worst[day, year]

    def night_of(self, step: int) -> int:
        """The number of a further day, from noon to noon, that has `step`. An overload may run through midnight."""
        length = self._steps.shape[1]
        steps = ((step - length // 2) // length * length + length // 2 + np.arange(length)) % len(
            self._study.main_case.horizon
        )
        if not (is_known := (self._steps == steps).all(axis=1)).any():
            self._steps = np.vstack([self._steps, steps])
            self._season_of_day = np.append(
                self._season_of_day, self._season_of_day[self.day_of(step)]
            )
            return len(self._steps) - 1
        return int(is_known.argmax())

    def worst_labels(self) -> list[tuple[object, int, str]]:
        labels = self._study.main_case.horizon.labels[self._steps[:, 0]]
        return [
            (labels[day], year, self.seasons[each.season])
            for (day, year), each in self.worst.items()
        ]

    def _scenario(self, number: int) -> Day:
        row, power, demand = (
            self.drawn.table.loc[number],
            self.drawn.power,
            self._study.main_case.demand,
        )
        total = self._study.main_case.grid.fixed_demand_mva
        for element, sign in CONSUMPTION_SIGN.items():
            p, q = (
                power[element, column].loc[number].to_numpy(float) for column in ("p_mw", "q_mvar")
            )
            total = total + demand.by_node(element, sign * (p + 1j * q))
        prices = self.drawn.prices.loc[number].to_numpy()
        return Day(
            self.seasons.get_loc(row.season), total, self.drawn.interval_hours, prices, row.weight
        )

    def _add_worst_days(self, year: int) -> None:
        """Each season's days of the highest draw and the highest infeed, and the days that break the limits most."""
        study, days = self._study, self._days
        if year:
            grown_demand = study.main_case.demand.scaled(self.years.growth_factors(year))
            study = study.with_cases([replace(study.main_case, demand=grown_demand)])
        totals = np.array(
            [
                study.main_case.demand.at(steps)[:, study.main_case.grid.non_slack].real.sum(axis=1)
                for steps in self._steps
            ]
        )
        for season in range(len(self.seasons)):
            own = np.flatnonzero(self._season_of_day == season)
            for sign in (1, -1) if totals[own].min() < 0 else (1,):
                day = self.add_worst(int(own[(sign * totals[own]).max(axis=1).argmax()]), year)
                self.heaviest[season] = max(day, self.heaviest.get(season, day), key=_peak)
        for critical in critical_days(study.main_case, days):
            self.add_worst(critical, year)


def _peak(day: Day) -> float:
    return float(np.abs(day.demand.sum(axis=1)).max())
