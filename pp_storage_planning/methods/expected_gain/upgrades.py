"""When each asset must be upgraded, by AC power flow on each year's extremes: section III-E of the paper."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Complexes, Floats
from pp_storage_planning.grid.limits import OVERLOAD, TOLERANCE
from pp_storage_planning.grid.power_flow import estimated_voltage, import_mva
from pp_storage_planning.inputs.upgrades import upgrade_cost
from pp_storage_planning.methods.expected_gain.money import Money
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.methods.expected_gain.statistics import Statistics
from pp_storage_planning.operation.costs import annuity_factor
from pp_storage_planning.study import Study

UPSTREAM = "upstream"


class Upgrades:
    """The assets are the rated branches, and then those above the slacks. A year of infinity is never."""

    def __init__(self, study: Study, settings: Settings, statistics: Statistics, money: Money) -> None:
        self._study, self._statistics, self._money, limits = study, statistics, money, study.grid.limits
        self._starts = limits.element_starts[limits.is_current[limits.element_starts]]
        self._upstream_mva, self._upstream_cost = np.reshape(list(settings.upstream.values()), (-1, 2)).T
        upstream = [(UPSTREAM, np.nan, name, 100.0) for name in settings.upstream]
        columns = ["element", "index", "name", "limit"]
        self._assets = pd.DataFrame(
            [*limits.rows.iloc[self._starts][columns].to_numpy().tolist(), *upstream], columns=columns
        )
        self._without, self.first_bad_voltage = self._loadings(np.zeros((len(statistics), 1), complex))

    def table(self, change: Complexes) -> pd.DataFrame:
        """The assets that need an upgrade within the horizon, with or without this `change` in demand."""
        loadings = np.array([self._without, self._loadings(change)[0] if change.any() else self._without])
        limit, economics = self._assets["limit"].to_numpy(float), self._study.economics
        is_over = loadings > limit + TOLERANCE[OVERLOAD]
        year_without, year_with = np.where(is_over.any(axis=1), is_over.argmax(axis=1), np.inf)
        highest, due = loadings.max(axis=1), is_over.any(axis=(0, 1))
        # As in the paper, it is the same upgrade in both cases.
        more = 100 * (np.where(np.isfinite(year_without), *highest) / limit - 1)
        cost = np.concatenate([np.full(len(self._starts), np.nan), self._upstream_cost])
        for asset in np.flatnonzero(due[: len(self._starts)]):
            element, label = self._assets.loc[asset, ["element", "index"]]
            cost[asset] = upgrade_cost(self._study.net, economics.upgrades, element, int(label), more[asset])
        return (
            self._assets.drop(columns="limit")
            .astype({"index": "Int64"})
            .assign(
                year_without=year_without,
                year_with=year_with,
                loading_percent_without=highest[0],
                loading_percent_with=highest[1],
                cost=cost,
                annuity=cost * annuity_factor(economics.upgrades, economics),
                gain=self._money.deferral(cost, year_without, year_with),
            )[due]
        )

    def credited_from(self, table: pd.DataFrame) -> Floats:
        """By limit, the year from which `table` already counts its gain."""
        moved, limits = table[table.gain.fillna(0) != 0], self._study.grid.limits
        years = moved[["year_without", "year_with"]].min(axis=1).reindex(self._assets.index, fill_value=np.inf)
        asset = np.searchsorted(self._starts, np.flatnonzero(limits.is_current), side="right") - 1
        credited = np.full(len(limits), np.inf)
        credited[limits.is_current] = years.to_numpy(float)[asset]
        return credited

    def _loadings(self, change: Complexes) -> tuple[Floats, float]:
        """The highest in percent, year by asset, and the first year in which a voltage is out of its limits."""
        grid, years, (interval, extremes) = self._study.grid, self._money.years, self._statistics.extremes
        rows, first_bad = [], np.inf
        for year in years.numbers if years.grows else (0,):
            demand = extremes.times(years.growth(year)) + change[interval]
            voltage = estimated_voltage(grid, demand)
            readings, through = grid.limits.readings(voltage), np.abs(import_mva(grid, demand, voltage)).max()
            branches = np.maximum.reduceat(readings.max(axis=0), self._starts)
            rows.append([*branches, *(100 * through / self._upstream_mva)])
            if (grid.limits.excess(readings)[:, ~grid.limits.is_current] > 1).any():
                first_bad = min(first_bad, year)
        return np.array(rows), first_bad
