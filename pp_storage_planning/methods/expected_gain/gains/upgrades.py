"""The upgrade gain, section III-E of the paper: the interest that later upgrades save.

    gain = Σ_a K_a (λ^min(y_a, Y) − λ^min(y'_a, Y))

    Symbol  Meaning
    a       an asset: a rated line or transformer, or one of `ExpectedGain.upstream`
    K_a     the cost of its upgrade, at the prices of year 0
    y_a     the year in which that is due in the base case
    y'_a    the year in which it is due with batteries

An upgrade is due in the first year whose extremes overload the asset in the AC power flow. One that
is never due counts as paid at the end of the horizon Y. The gain is negative if batteries bring an
upgrade forward. An asset without a price gains nothing, and no upgrade is priced for a voltage.

The gain jumps from year to year, so it is not part of the objective. The peak term stands in for it
there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.flows import import_mva
from pp_storage_planning.grid.power_flow.limits import OVERLOAD, TOLERANCE, is_violation
from pp_storage_planning.grid.power_flow.solver import estimated_voltage
from pp_storage_planning.inputs.upgrades import upgrade_cost
from pp_storage_planning.methods.expected_gain.discounting import Discounting
from pp_storage_planning.methods.expected_gain.mean_days import MeanDays
from pp_storage_planning.methods.expected_gain.settings import ExpectedGainSettings
from pp_storage_planning.operation.costs import annuity_factor
from pp_storage_planning.study.study import Study

UPSTREAM = "upstream"  # in place of the element type, for an asset that is not in the net
UPSTREAM_LIMIT_PERCENT = 100.0
NEVER = np.inf  # as a year


@dataclass(frozen=True, kw_only=True)
class UpgradeSchedule:
    """When the upgrades are due. Arrays are by asset: the rated branches, then those upstream.

    Attributes:
        year: That of the upgrade, or `NEVER`.
        max_loading_percent: The highest loading of all the years, without any upgrade. Where the
            grid curtails instead, it is the loading that remains if the sgens may be switched off.
        cost: That of the upgrade. It is NaN if there is no price, or if it is never due.
        first_voltage_violation_year: The first year with a voltage violation, or `NEVER`.
    """

    year: Floats
    max_loading_percent: Floats
    cost: Floats
    first_voltage_violation_year: float


class UpgradeDeferral:
    """The years and costs of the grid's upgrades, and what it gains to move them."""

    def __init__(
        self,
        study: Study,
        settings: ExpectedGainSettings,
        mean_days: MeanDays,
        discounting: Discounting,
    ) -> None:
        self._case = study.main_case
        self._economics = study.options.economics
        self._mean_days = mean_days
        self._discounting = discounting

        # A branch has one limit for each of its ends, and those follow each other.
        limits = self._case.grid.limits
        self._first_limit_of_branch = limits.element_starts[
            limits.is_current[limits.element_starts]
        ]
        self._branch_count = len(self._first_limit_of_branch)
        self._upstream_mva = np.array([mva for mva, _ in settings.upstream.values()])
        self._upstream_cost = np.array([cost for _, cost in settings.upstream.values()])

        columns = ["element", "index", "name", "limit"]
        branches = limits.rows.iloc[self._first_limit_of_branch][columns].to_numpy().tolist()
        upstream = [[UPSTREAM, np.nan, name, UPSTREAM_LIMIT_PERCENT] for name in settings.upstream]
        assets = pd.DataFrame(branches + upstream, columns=columns)
        self._assets = assets.astype({"index": "Int64", "limit": float})
        self._limit_percent = self._assets["limit"].to_numpy()

    def schedule(
        self,
        demand_change_mva: Complexes,
        *,
        curtails_instead: bool,
        base_case: UpgradeSchedule | None,
    ) -> UpgradeSchedule:
        """Return the upgrades that the grid needs with a strategy.

        Args:
            demand_change_mva: The batteries' power, interval by node.
            curtails_instead: Whether to upgrade only for overloads that remain with all sgens off.
            base_case: The schedule without batteries, whose costs are kept. It is None while that
                schedule itself is made.
        """
        loading_percent, first_voltage_violation_year = self._yearly_loadings(
            demand_change_mva, curtails_instead=curtails_instead
        )
        is_overloaded = loading_percent > self._limit_percent + TOLERANCE[OVERLOAD]  # year by asset
        is_due = is_overloaded.any(axis=0)
        max_loading_percent = loading_percent.max(axis=0)

        cost = self._upgrade_costs(is_due, max_loading_percent)
        if base_case is not None:
            # As in the paper, batteries move an upgrade but do not change it.
            cost = np.where(np.isnan(base_case.cost), cost, base_case.cost)
        return UpgradeSchedule(
            year=np.where(is_due, is_overloaded.argmax(axis=0), NEVER),
            max_loading_percent=max_loading_percent,
            cost=np.where(is_due, cost, np.nan),
            first_voltage_violation_year=first_voltage_violation_year,
        )

    def gain_table(self, without: UpgradeSchedule, with_batteries: UpgradeSchedule) -> pd.DataFrame:
        """Return a row for each asset that is due in either schedule, with its `gain`."""
        cost = np.where(np.isnan(without.cost), with_batteries.cost, without.cost)
        table = self._assets.drop(columns="limit").assign(
            year_without=without.year,
            year_with=with_batteries.year,
            loading_percent_without=without.max_loading_percent,
            loading_percent_with=with_batteries.max_loading_percent,
            cost=cost,
            annuity=cost * annuity_factor(self._economics.upgrades, self._economics),
            gain=self._discounting.deferral_gain(cost, without.year, with_batteries.year),
        )
        return table[np.isfinite(without.year) | np.isfinite(with_batteries.year)]

    def avoidable_cost(self, schedule: UpgradeSchedule) -> float:
        """Return what it would gain to defer all of these upgrades beyond the horizon."""
        gains = self._discounting.deferral_gain(schedule.cost, schedule.year, np.array(NEVER))
        return float(np.nansum(gains))

    def upgrade_year_by_limit(self, schedule: UpgradeSchedule) -> Floats:
        """Return the year in which an upgrade with a price lifts each limit, or `NEVER`."""
        is_current = self._case.grid.limits.is_current
        current_limits = np.flatnonzero(is_current)
        branch = np.searchsorted(self._first_limit_of_branch, current_limits, side="right") - 1
        year_by_asset = np.where(np.isnan(schedule.cost), NEVER, schedule.year)
        year_by_limit = np.full(len(is_current), NEVER)
        year_by_limit[current_limits] = year_by_asset[branch]
        return year_by_limit

    def upstream_capacity_mva(self, schedule: UpgradeSchedule, years: Ints) -> Floats:
        """Return, for each of `years`, the least capacity upstream that is not upgraded yet."""
        upgrade_year = schedule.year[self._branch_count :]  # by upstream asset
        capacity_mva = np.where(years[:, None] < upgrade_year, self._upstream_mva, np.inf)
        return capacity_mva.min(axis=1, initial=np.inf)

    def _yearly_loadings(
        self, demand_change_mva: Complexes, *, curtails_instead: bool
    ) -> tuple[Floats, float]:
        """Return the highest loadings, year by asset, and the first year of a voltage violation."""
        years = self._discounting.years
        extremes = self._mean_days.extremes
        battery_mva = demand_change_mva[extremes.interval]  # extreme by node
        simulated_years = years.numbers if years.has_growth else (0,)

        max_loadings_percent = []
        first_voltage_violation_year = NEVER
        for year in simulated_years:
            growth = years.growth_factors(year)
            demand_mva = extremes.demand.grown(growth) + battery_mva
            loading_percent, has_voltage_violation = self._loadings(demand_mva)
            if curtails_instead:
                without_sgens_mva = extremes.demand.grown(growth | {"sgen": 0}) + battery_mva
                without_sgens_percent, _ = self._loadings(without_sgens_mva)
                loading_percent = np.minimum(loading_percent, without_sgens_percent)
            max_loadings_percent.append(loading_percent.max(axis=0))
            if has_voltage_violation:
                first_voltage_violation_year = min(first_voltage_violation_year, year)
        return np.array(max_loadings_percent), first_voltage_violation_year

    def _loadings(self, demand_mva: Complexes) -> tuple[Floats, bool]:
        """Return the loadings in percent, extreme by asset, and whether any voltage is violated."""
        grid = self._case.grid
        voltage_pu = estimated_voltage(grid, demand_mva)
        readings = grid.limits.readings(voltage_pu)  # extreme by limit
        branch_percent = np.maximum.reduceat(readings, self._first_limit_of_branch, axis=1)
        through_slacks_mva = np.abs(import_mva(grid, demand_mva, voltage_pu))
        upstream_percent = 100 * through_slacks_mva[:, None] / self._upstream_mva

        voltage_excess = grid.limits.excess(readings)[:, ~grid.limits.is_current]
        has_voltage_violation = bool(is_violation(voltage_excess).any())
        return np.hstack([branch_percent, upstream_percent]), has_voltage_violation

    def _upgrade_costs(self, is_due: Bools, max_loading_percent: Floats) -> Floats:
        """Return the cost of an upgrade that carries the highest loading, by asset.

        A branch that is not due gets NaN.
        """
        added_percent = 100 * (max_loading_percent / self._limit_percent - 1)
        branch_cost = np.full(self._branch_count, np.nan)
        for branch in np.flatnonzero(is_due[: self._branch_count]):
            element, label = self._assets.loc[branch, ["element", "index"]]
            branch_cost[branch] = upgrade_cost(
                self._case.net, self._economics.upgrades, element, int(label), added_percent[branch]
            )
        return np.append(branch_cost, self._upstream_cost)
