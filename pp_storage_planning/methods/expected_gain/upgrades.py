"""When each asset must be upgraded, by AC power flow on each year's extremes: section III-E of the paper."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.flows import import_mva
from pp_storage_planning.grid.power_flow.limits import OVERLOAD, TOLERANCE
from pp_storage_planning.grid.power_flow.solver import estimated_voltage
from pp_storage_planning.inputs.upgrades import upgrade_cost
from pp_storage_planning.methods.expected_gain.money import Money
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.methods.expected_gain.statistics import Statistics
from pp_storage_planning.operation.costs import annuity_factor
from pp_storage_planning.study.study import Study

UPSTREAM = "upstream"


@dataclass(frozen=True)
class Schedule:
    """Arrays are by asset: the rated branches, and then those above the slacks."""

    year: Floats  # infinite for never
    highest_percent: Floats
    cost: Floats  # NaN without a price, or if it is never due
    first_bad_voltage: float  # a year


class Upgrades:
    def __init__(
        self, study: Study, settings: Settings, statistics: Statistics, money: Money
    ) -> None:
        self._study, self._statistics, self._money, limits = (
            study,
            statistics,
            money,
            study.main_case.grid.limits,
        )
        self._starts = limits.element_starts[limits.is_current[limits.element_starts]]
        self._upstream_mva, self._upstream_cost = np.reshape(
            list(settings.upstream.values()), (-1, 2)
        ).T
        columns = ["element", "index", "name", "limit"]
        rows = limits.rows.iloc[self._starts][columns].to_numpy().tolist()
        rows += [[UPSTREAM, np.nan, name, 100.0] for name in settings.upstream]
        self._assets = pd.DataFrame(rows, columns=columns).astype(
            {"index": "Int64", "limit": float}
        )

    def schedule(self, change: Complexes, *, curtailing: bool, like: Schedule | None) -> Schedule:
        """With `curtailing`, only for overloads that stay without generation. Prices follow `like`."""
        years, (interval, extremes) = self._money.years, self._statistics.extremes
        limit, rows, first_bad = self._assets["limit"].to_numpy(), [], np.inf
        for year in years.numbers if years.has_growth else (0,):
            loadings, has_bad_voltage = self._loadings(
                extremes.times(years.growth_factors(year)) + change[interval]
            )
            if curtailing:
                without, _ = self._loadings(
                    extremes.times(years.growth_factors(year) | {"sgen": 0}) + change[interval]
                )
                loadings = np.minimum(loadings, without)
            rows.append(loadings.max(axis=0))
            first_bad = min(first_bad, year) if has_bad_voltage else first_bad
        is_over, highest = np.array(rows) > limit + TOLERANCE[OVERLOAD], np.max(rows, axis=0)
        due, cost = (
            is_over.any(axis=0),
            np.append(np.full(len(self._starts), np.nan), self._upstream_cost),
        )
        for asset in np.flatnonzero(due[: len(self._starts)]):
            (element, label), more = (
                self._assets.loc[asset, ["element", "index"]],
                100 * (highest / limit - 1)[asset],
            )
            cost[asset] = upgrade_cost(
                self._study.main_case.net,
                self._study.options.economics.upgrades,
                element,
                int(label),
                more,
            )
        if like is not None:  # as in the paper, batteries move an upgrade but do not change it
            cost = np.where(np.isnan(like.cost), cost, like.cost)
        return Schedule(
            np.where(due, is_over.argmax(axis=0), np.inf),
            highest,
            np.where(due, cost, np.nan),
            first_bad,
        )

    def value(self, schedule: Schedule) -> float:
        """What deferring all of it beyond the horizon would gain."""
        return float(
            np.nansum(self._money.deferral(schedule.cost, schedule.year, np.array(np.inf)))
        )

    def lifted_from(self, schedule: Schedule) -> Floats:
        """By limit, the year in which an upgrade that has a price ends it."""
        is_current = self._study.main_case.grid.limits.is_current
        asset = np.searchsorted(self._starts, np.flatnonzero(is_current), side="right") - 1
        years = np.full(len(is_current), np.inf)
        years[is_current] = np.where(np.isnan(schedule.cost), np.inf, schedule.year)[asset]
        return years

    def upstream_mva(self, schedule: Schedule, years: Ints) -> Floats:
        """In each of `years`, the least capacity above the slacks that is not upgraded yet."""
        is_old = years[:, None] < schedule.year[len(self._starts) :]
        return np.where(is_old, self._upstream_mva, np.inf).min(axis=1, initial=np.inf)

    def table(self, without: Schedule, with_batteries: Schedule) -> pd.DataFrame:
        """The assets that are due in either."""
        economics, cost = (
            self._study.options.economics,
            np.where(np.isnan(without.cost), with_batteries.cost, without.cost),
        )
        table = self._assets.drop(columns="limit").assign(
            year_without=without.year,
            year_with=with_batteries.year,
            loading_percent_without=without.highest_percent,
            loading_percent_with=with_batteries.highest_percent,
            cost=cost,
            annuity=cost * annuity_factor(economics.upgrades, economics),
            gain=self._money.deferral(cost, without.year, with_batteries.year),
        )
        return table[np.isfinite(without.year) | np.isfinite(with_batteries.year)]

    def _loadings(self, demand: Complexes) -> tuple[Floats, bool]:
        """In percent, row by asset, and whether a voltage is out of its limits."""
        grid = self._study.main_case.grid
        voltage = estimated_voltage(grid, demand)
        readings, through = grid.limits.readings(voltage), np.abs(import_mva(grid, demand, voltage))
        branches, upstream = (
            np.maximum.reduceat(readings, self._starts, axis=1),
            100 * through[:, None] / self._upstream_mva,
        )
        return np.hstack([branches, upstream]), bool(
            (grid.limits.excess(readings)[:, ~grid.limits.is_current] > 1).any()
        )
