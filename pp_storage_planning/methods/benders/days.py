"""The days that the subproblems cover.

Scenarios have prices and weights, and together give the expected cost. They are averages over
intervals, which hide the peaks. So the worst days of the profiles must hold the limits as well, at
a finer resolution. Those have no prices, and add nothing to the cost.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.formulations.storage import Intervals
from pp_storage_planning.grid.demand import CONSUMPTION_SIGN, Demand
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.operation.timeline import CYCLIC, Array
from pp_storage_planning.scenarios.critical_steps import critical_days
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.scenarios.scenario_set import ScenarioMaker
from pp_storage_planning.scenarios.settings import Scenarios
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study

WORST_DAY_INTERVAL_HOURS = 0.25  # hourly means hide the peaks that violate the limits


@dataclass(frozen=True, eq=False)
class Day:
    """One day of demand. The batteries end it with the energy that they began it with.

    Attributes:
        season: The number of its season, whose switch state applies.
        demand_mva: Interval by node.
        interval_hours: The length of an interval.
        prices: Per MWh, by interval. They are None for a day on which only the limits count.
        weight: The number of days that it stands for, discounted.
        has_penalties: Whether a day with prices also pays for the preferred band and congestion.
    """

    season: int
    demand_mva: Complexes
    interval_hours: float
    prices: Floats | None = None
    weight: float = 0.0
    has_penalties: bool = True

    @property
    def interval_count(self) -> int:
        return len(self.demand_mva)

    @property
    def has_prices(self) -> bool:
        return self.prices is not None

    @property
    def peak_mva(self) -> float:
        """The largest net demand or infeed of the whole grid."""
        return float(np.abs(self.demand_mva.sum(axis=1)).max())

    def without_prices(self) -> Day:
        """Return the same demand as a day on which only the limits count."""
        return Day(self.season, self.demand_mva, self.interval_hours)


class SizingDays:
    """The scenarios and the worst days of a study.

    The days of the profiles are numbered from 0. Days from noon to noon get the next numbers, as
    they are asked for.

    Attributes:
        years: The years of the planning horizon.
        seasons: The name of each season, by its number.
        scenario_set: The scenarios as tables.
        scenarios: The same scenarios as days, in the order of those tables.
        worst_days: By the number of a day and the year to which its demand has grown.
        heaviest_days: By season: of its peak days, if it has any, the one with the highest peak.
    """

    def __init__(self, study: Study, settings: Scenarios, *, has_switching: bool) -> None:
        self._case = study.main_case
        self.years = Years.of(study.options.battery, study.options.economics)
        scenario_maker = ScenarioMaker(study, settings)
        self.scenario_set = scenario_maker.make()
        self._season_of_day, self.seasons = scenario_maker.day_bins.season.factorize()
        self.scenarios = [self._scenario_day(number) for number in self.scenario_set.table.index]

        interval_hours = min(WORST_DAY_INTERVAL_HOURS, settings.resolution_hours)
        self._whole_days = Days.of(self._case, interval_hours)
        self._steps_of_day = self._whole_days.steps.reshape(len(self._whole_days), -1)
        leftover_step_count = len(self._case.horizon) - self._steps_of_day.size
        if leftover_step_count:
            # The last 24 hours stand for a last part of a day.
            last_steps = self._steps_of_day[-1] + leftover_step_count
            self._append_day(last_steps, self._season_of_day[-1])

        self.worst_days: dict[tuple[int, int], Day] = {}
        self.heaviest_days: dict[int, Day] = {}
        # In the profiles' own year and switch state, only a day with a violation can matter.
        self._add_worst_days_of(year=0, with_peak_days=has_switching)
        if self.years.has_growth:
            self._add_worst_days_of(year=int(self.years.numbers[-1]), with_peak_days=True)

    @property
    def season_of_step(self) -> Ints:
        """The number of the season at each step of the horizon."""
        day_of_step = np.arange(len(self._case.horizon)) // self._steps_per_day
        return self._season_of_day[day_of_step]

    def day_number(self, step: int) -> int:
        """Return the number of the day of the profiles that contains `step`."""
        return step // self._steps_per_day

    def noon_to_noon_number(self, step: int) -> int:
        """Return the number of the day from noon to noon that contains `step`.

        Such a day covers the whole of an overload that runs through midnight.
        """
        steps_per_day = self._steps_per_day
        first_noon = steps_per_day // 2
        days_since_first_noon = (step - first_noon) // steps_per_day
        start = first_noon + days_since_first_noon * steps_per_day
        steps = (start + np.arange(steps_per_day)) % len(self._case.horizon)

        has_these_steps = (self._steps_of_day == steps).all(axis=1)  # by day
        if has_these_steps.any():
            return int(has_these_steps.argmax())
        self._append_day(steps, self._season_of_day[self.day_number(step)])
        return len(self._steps_of_day) - 1

    def is_worst_day(self, number: int, year: int = 0) -> bool:
        return (number, year) in self.worst_days

    def add_worst_day(self, number: int, year: int = 0) -> Day:
        """Count this day among the worst days, with the demand of `year`, and return it."""
        if not self.is_worst_day(number, year):
            demand_mva = self._demand_in(year).at(self._steps_of_day[number])  # step by node
            self.worst_days[number, year] = Day(
                season=self._season_of_day[number],
                demand_mva=self._whole_days.means(demand_mva),
                interval_hours=self._whole_days.interval_hours,
            )
        return self.worst_days[number, year]

    def worst_day_table(self) -> pd.DataFrame:
        """Return the label of the first step, the year and the season of each worst day."""
        first_labels = self._case.horizon.labels[self._steps_of_day[:, 0]]
        rows = [
            (first_labels[number], year, self.seasons[day.season])
            for (number, year), day in self.worst_days.items()
        ]
        return pd.DataFrame(rows, columns=["day", "year", "season"])

    @property
    def _steps_per_day(self) -> int:
        return self._steps_of_day.shape[1]

    def _append_day(self, steps: Ints, season: int) -> None:
        self._steps_of_day = np.vstack([self._steps_of_day, steps])
        self._season_of_day = np.append(self._season_of_day, season)

    def _demand_in(self, year: int) -> Demand:
        return self._case.demand.scaled(self.years.growth_factors(year))

    def _scenario_day(self, number: int) -> Day:
        """Return a scenario with the power of its elements summed at the nodes."""
        scenario_set = self.scenario_set
        demand_mva = self._case.grid.fixed_demand_mva
        for element, sign in CONSUMPTION_SIGN.items():
            p_mw = scenario_set.power[element, "p_mw"].loc[number].to_numpy(float)
            q_mvar = scenario_set.power[element, "q_mvar"].loc[number].to_numpy(float)
            consumption_mva = sign * (p_mw + 1j * q_mvar)  # interval by element
            demand_mva = demand_mva + self._case.demand.by_node(element, consumption_mva)

        row = scenario_set.table.loc[number]
        return Day(
            season=self.seasons.get_loc(row.season),
            demand_mva=demand_mva,
            interval_hours=scenario_set.interval_hours,
            prices=scenario_set.prices.loc[number].to_numpy(),
            weight=row.weight,
        )

    def _add_worst_days_of(self, year: int, *, with_peak_days: bool) -> None:
        """Add the days with the worst violations, and perhaps the peak days."""
        case = replace(self._case, demand=self._demand_in(year)) if year else self._case
        if with_peak_days:
            self._add_peak_days(case, year)
        for number in critical_days(case, self._whole_days):
            self.add_worst_day(number, year)

    def _add_peak_days(self, case: Case, year: int) -> None:
        """Add each season's days with the highest demand and with the highest infeed."""
        nodes = case.grid.non_slack
        net_demand_mw = np.array(  # day by step
            [case.demand.at(steps)[:, nodes].real.sum(axis=1) for steps in self._steps_of_day]
        )
        for season in range(len(self.seasons)):
            numbers = np.flatnonzero(self._season_of_day == season)
            highest_mw = net_demand_mw[numbers].max(axis=1)  # by day of the season
            lowest_mw = net_demand_mw[numbers].min(axis=1)
            self._add_peak_day(int(numbers[highest_mw.argmax()]), year)
            if lowest_mw.min() < 0:
                self._add_peak_day(int(numbers[lowest_mw.argmin()]), year)

    def _add_peak_day(self, number: int, year: int) -> None:
        """Add a worst day that may also be the heaviest of its season."""
        day = self.add_worst_day(number, year)
        heaviest = self.heaviest_days.get(day.season)
        if heaviest is None or day.peak_mva >= heaviest.peak_mva:
            self.heaviest_days[int(day.season)] = day


def cyclic_intervals(interval_count: int, interval_hours: float) -> Intervals:
    """Return the intervals of one day that ends with the stored energy that it began with."""
    return Intervals(
        hours=np.full(interval_count, interval_hours, float),
        weight=np.ones(interval_count),
        period=np.zeros(interval_count, int),
        end_energy_prices=np.array([CYCLIC]),
    )


def with_node_count(power: Array, node_count: int) -> Array:
    """Return `power`, interval by node, for the same grid in another switch state.

    Only the nodes at open line ends differ between states. They come last and draw nothing.
    """
    added_node_count = max(node_count - power.shape[1], 0)
    return cast(Array, np.pad(power[:, :node_count], ((0, 0), (0, added_node_count))))
