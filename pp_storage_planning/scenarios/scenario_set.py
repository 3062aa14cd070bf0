"""From a study's days to weighted scenarios for the years ahead."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.demand import CONSUMPTION_SIGN, Profiles
from pp_storage_planning.inputs.horizon import HOURS_PER_YEAR
from pp_storage_planning.inputs.one_frame import is_sgen_of_type
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.scenarios.calendar import day_calendar
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.scenarios.generation import (
    LEVELS,
    SKIES,
    bin_members,
    normal_days,
    price_factors,
    ranked,
)
from pp_storage_planning.scenarios.reduction import representatives
from pp_storage_planning.scenarios.settings import Scenarios
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import format_count

FEWEST_TO_FIT = 5  # days in a bin
# Elements of one group rise and fall together. Load is drawn by itself, and the other groups jointly.
LOAD, PV, OTHER_SGEN, STORAGE = range(4)
GROUP_ELEMENTS = ("load", "sgen", "sgen", "storage")
FAMILIES = (
    ([LOAD], ["season", "day_type", "level"]),
    ([PV, OTHER_SGEN, STORAGE], ["season", "sky"]),
)


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioSet:
    """Days that stand for the years ahead.

    Attributes:
        table: One row for each scenario: its bin, the `day` of the profiles that gave it its prices, whether it was
            `drawn`, its `year`, its `probability`, and its `weight`: the days that it stands for, discounted.
        power: P and Q of each load, sgen and storage, keyed and signed like profiles, but with `scaling` and
            `in_service` applied. The rows are (scenario, interval).
        prices: Per MWh and without inflation, scenario by interval.
        interval_hours: The length of an interval.
        notes: Every assumption that was made on your behalf.
    """

    table: pd.DataFrame
    power: Profiles
    prices: pd.DataFrame
    interval_hours: float
    notes: list[str]

    def __repr__(self) -> str:
        return self.table.to_string()


class ScenarioMaker:
    def __init__(self, study: Study, settings: Scenarios) -> None:
        self._study, self._settings, self._years = (
            study,
            settings,
            Years.of(study.options.battery, study.options.economics),
        )
        self._days = days = Days.of(study.main_case, settings.resolution_hours)
        self._notes, self._means = list(days.notes), dict[tuple[str, bytes], Complexes]()
        is_pv = is_sgen_of_type(study.main_case.net, "pv").to_numpy()
        self._group_of = {
            "load": np.full(len(study.main_case.net.load), LOAD),
            "sgen": np.where(is_pv, PV, OTHER_SGEN),
            "storage": np.full(len(study.main_case.net.storage), STORAGE),
        }
        self._totals = np.array(
            [self._group_totals(day) for day in range(len(days))]
        )  # day by interval by group
        calendar, energy = (
            day_calendar(study.main_case.horizon, days, settings.seasons, self._notes),
            self._totals.sum(axis=1),
        )
        sunshine = energy[:, PV] if is_pv.any() else energy[:, OTHER_SGEN]
        self.day_bins = calendar.assign(
            level=ranked(calendar, ["season", "day_type"], energy[:, LOAD], LEVELS),
            sky=ranked(calendar, ["season"], sunshine, SKIES),
        )
        bins = [bin_members(self.day_bins, by) for _, by in FAMILIES]
        self._is_drawn = np.array(
            [
                settings.generate and min(map(len, both)) >= FEWEST_TO_FIT
                for both in zip(*bins, strict=True)
            ]
        )
        self._bins = [
            [each if self._is_drawn[day] else np.array([day]) for day, each in enumerate(family)]
            for family in bins
        ]

    def make(self) -> ScenarioSet:
        settings, days = self._settings, self._days
        draws, totals, prices = self._draw()
        growth = np.array(
            [
                [self._years.growth_factors(year)[element] for element in GROUP_ELEMENTS]
                for year in draws.year
            ]
        )
        grown = totals * growth[:, None]
        features = np.hstack([grown[..., LOAD], grown[..., PV:].sum(axis=2)]) / (grown.max() or 1)
        features = np.hstack([features, prices / (np.abs(prices).max() or 1)]) / np.sqrt(
            3 * days.intervals
        )
        seasons = self.day_bins.season.to_numpy()[draws.day]
        medoid = representatives(
            features, seasons, draws.weight.to_numpy(), settings.count, settings.distance
        )
        sums = draws[["probability", "weight"]].groupby(medoid).sum()
        kept = draws.loc[sums.index].assign(**sums).sort_values(["day", "year"], kind="stable")

        table = self.day_bins.iloc[kept.day].reset_index().rename_axis("scenario")
        table = table.assign(
            drawn=self._is_drawn[kept.day], **kept.drop(columns="day").set_axis(table.index)
        )
        rows = pd.MultiIndex.from_product(
            [table.index, range(days.intervals)], names=["scenario", "interval"]
        )
        power = {}
        for element, sign in CONSUMPTION_SIGN.items():
            factor = growth[:, GROUP_ELEMENTS.index(element)]
            drawn = np.vstack(
                [
                    factor[row] * self._spread(element, day, totals[row])
                    for row, day in kept.day.items()
                ]
            )
            for column, part in (("p_mw", drawn.real), ("q_mvar", drawn.imag)):
                power[element, column] = pd.DataFrame(
                    sign * part + 0.0, rows, self._study.main_case.net[element].index
                )
        notes = [*self._notes, self._summary(len(draws), len(table))]
        return ScenarioSet(
            table, power, pd.DataFrame(prices[kept.index], table.index), days.interval_hours, notes
        )

    def _draw(self) -> tuple[pd.DataFrame, Floats, Floats]:
        """Each day gives its bins and its prices to some draws, so that those combine as they did in the profiles."""
        settings, years, days = self._settings, self._years, self._days
        random, peak = np.random.default_rng(settings.seed), self._totals.max(axis=(0, 1))
        changes = years.has_growth or (self._is_drawn.any() and settings.price_volatility > 0)
        stage = years.numbers // settings.stage_years * changes
        days_a_year = HOURS_PER_YEAR / (days.intervals * days.interval_hours)
        rows, totals, prices = [], [], []
        for in_stage in (stage == each for each in np.unique(stage)):
            year = (
                float(np.average(years.numbers[in_stage], weights=years.year_fractions[in_stage]))
                * changes
            )
            for day, is_drawn in enumerate(self._is_drawn):
                count = settings.draws_per_day if is_drawn else 1
                families = zip(FAMILIES, self._bins, strict=True)
                parts = [
                    normal_days(self._totals[bins[day]][..., groups], count, peak[groups], random)
                    for (groups, _), bins in families
                ]
                totals.append(np.concatenate(parts, axis=2))
                factors = price_factors(year, settings.price_volatility * is_drawn, count, random)
                prices.append(
                    np.outer(factors, self._study.main_case.prices[days.steps[day]].mean(axis=1))
                )
                shares = np.array(
                    [
                        years.year_fractions[in_stage].sum() / years.length_years,
                        years.inflated_discount_factors[in_stage].sum() * days_a_year,
                    ]
                )
                rows += [[day, year, *shares / len(days) / count]] * count
        return (
            pd.DataFrame(rows, columns=["day", "year", "probability", "weight"]),
            np.vstack(totals),
            np.vstack(prices),
        )

    def _consumption(self, element: str, day: int) -> Complexes:
        return self._days.means(
            self._study.main_case.demand.consumption_mva(element, self._days.steps[day].ravel())
        )

    def _group_totals(self, day: int) -> Floats:
        """The size of the active power of each group, interval by group."""
        parts = [
            np.abs(self._consumption(element, day).real)
            @ (groups[:, None] == np.arange(len(GROUP_ELEMENTS)))
            for element, groups in self._group_of.items()
        ]
        return np.sum(parts, axis=0)

    def _spread(self, element: str, day: int, totals: Floats) -> Complexes:
        """Each element takes the share of its group's total that it has in the bin at that time of day."""
        members: Ints = self._bins[element != "load"][day]
        usual = self._totals[members].mean(axis=0)
        factors = np.divide(totals, usual, out=np.ones(usual.shape), where=usual > 0)
        if (key := (element, members.tobytes())) not in self._means:
            self._means[key] = np.mean(
                [self._consumption(element, each) for each in members], axis=0
            )
        return self._means[key] * factors[:, self._group_of[element]]

    def _summary(self, draws: int, kept: int) -> str:
        own, days = int((~self._is_drawn).sum()), len(self._days)
        result = f"{format_count(kept, 'scenario')} for {self._years.length_years:g} years"
        if own < days:
            rest = (
                f" {format_count(own, 'day')} in bins too small to fit were taken as they are."
                if own
                else ""
            )
            return f"{draws:,} days were drawn from the profiles' seasons, and reduced to {result}.{rest}"
        reason = ", too few to fit a distribution," * self._settings.generate
        return f"The profiles' own {format_count(days, 'day')}{reason} give {result}."
