"""The scenarios in AC power flow, which gives all the figures that a plan reports on the grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats
from pp_storage_planning.grid.power_flow.flows import import_mw
from pp_storage_planning.grid.power_flow.limits import OVERLOAD
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.solver import power_flow
from pp_storage_planning.methods.benders.days import Day, SizingDays, with_node_count
from pp_storage_planning.methods.benders.earnings import loss_prices
from pp_storage_planning.methods.benders.settings import BendersSettings
from pp_storage_planning.study.case import Case

# The optimum sits right on the preferred band and on the threshold, which must not count as beyond.
VOLTAGE_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PERCENT = 0.1
VOLTAGE_QUANTILES = {
    "min_vm_pu": 0.0,
    "p1_vm_pu": 0.01,
    "median_vm_pu": 0.5,
    "p99_vm_pu": 0.99,
    "max_vm_pu": 1.0,
}


@dataclass(frozen=True)
class AcDay:
    """The AC power flow of one scenario."""

    day: Day
    grid: Grid  # in the switch state of the day's season
    demand_mva: Complexes  # interval by node, with the batteries if there are any

    @cached_property
    def voltage_pu(self) -> Complexes:
        """The complex voltages, interval by node."""
        return power_flow(self.grid, self.demand_mva)

    @property
    def vm_pu(self) -> Floats:
        """The voltage magnitudes at the nodes of the buses, interval by node."""
        return np.abs(self.voltage_pu[:, self.grid.bus_nodes])

    @property
    def holds_limits(self) -> bool:
        limits = self.grid.limits
        excess_in_tolerances = limits.excess(limits.readings(self.voltage_pu))
        return bool((excess_in_tolerances <= 1).all())

    @property
    def import_mw(self) -> Floats:
        """By interval."""
        return import_mw(self.grid, self.demand_mva, self.voltage_pu)

    @property
    def energy_cost(self) -> float:
        """The cost of the day's import."""
        assert self.day.prices is not None
        cost_per_hour = self.day.prices * self.import_mw
        return float(cost_per_hour.sum() * self.day.interval_hours)

    def voltage_error_pu(self, relaxed_vm_pu: Floats) -> float:
        """Return how far the voltages of the relaxation, interval by node, are off at most."""
        return np.abs(self.vm_pu - relaxed_vm_pu[:, self.grid.bus_nodes]).max(initial=0)

    def congested_branches(self, threshold_percent: float) -> set[str]:
        """Return the names of the branches whose current ever passes this share of their limit."""
        limits = self.grid.limits
        rows = limits.of_kind[OVERLOAD]
        percent_of_limit = 100 * limits.readings(self.voltage_pu)[:, rows] / limits.bound[rows]
        is_above = (percent_of_limit > threshold_percent + LOADING_TOLERANCE_PERCENT).any(axis=0)
        branches = limits.rows[rows][is_above][["element", "index"]]
        return {f"{element} {label}" for element, label in branches.to_numpy()}


def scenarios_in_ac(
    case: Case, days: SizingDays, batteries_mva: Sequence[Complexes] | None = None
) -> list[AcDay]:
    """Return each scenario on the grid that `case` has in the scenario's season.

    `batteries_mva` has for each scenario what the batteries draw, interval by node.
    """
    node_count = case.grid.node_count
    season_of_step = days.season_of_step
    ac_days = []
    for number, day in enumerate(days.scenarios):
        demand_mva = with_node_count(day.demand_mva, node_count)
        if batteries_mva is not None:
            demand_mva = demand_mva + with_node_count(batteries_mva[number], node_count)
        grid = case.grids[season_of_step == day.season].most_frequent
        ac_days.append(AcDay(day, grid, demand_mva))
    return ac_days


def bill_without_batteries(case: Case, scenarios: list[Day]) -> float:
    """Return the present value of the energy in the base case, as the subproblems price it.

    An interval without a power flow has no losses in it.
    """
    bill = 0.0
    for day in scenarios:
        ac_day = AcDay(day, case.grid, day.demand_mva)
        assert day.prices is not None
        net_demand_mw = day.demand_mva.real.sum(axis=1)
        losses_mw = np.nan_to_num(ac_day.import_mw - net_demand_mw)
        cost_per_hour = day.prices @ net_demand_mw + loss_prices(case, day) @ losses_mw
        bill += day.weight * day.interval_hours * cost_per_hour
    return float(bill)


def grid_figures(
    ac_days: list[AcDay], probabilities: Floats, settings: BendersSettings
) -> dict[str, object]:
    """Return the present value of the energy, the congested branches and the spread of voltages."""
    congested: set[str] = set()
    for ac_day in ac_days:
        congested |= ac_day.congested_branches(settings.congestion_percent)
    return {
        "energy_cost": sum(ac_day.day.weight * ac_day.energy_cost for ac_day in ac_days),
        "congested": len(congested),
        "congested_branches": sorted(congested),
        **_voltage_figures(ac_days, probabilities, settings),
    }


def _voltage_figures(
    ac_days: list[AcDay], probabilities: Floats, settings: BendersSettings
) -> dict[str, object]:
    """Return the quantiles of the voltages, and their share outside the preferred band.

    Each bus and interval counts with the probability of its scenario, if its power flow converged.
    """
    all_vm_pu = np.array([ac_day.vm_pu.ravel() for ac_day in ac_days])  # scenario by reading
    has_converged = ~np.isnan(all_vm_pu)
    if not has_converged.any():
        return {}
    vm_pu = all_vm_pu[has_converged]
    weights = np.broadcast_to(probabilities[:, None], all_vm_pu.shape)[has_converged]

    quantiles_pu = np.quantile(
        vm_pu, list(VOLTAGE_QUANTILES.values()), weights=weights, method="inverted_cdf"
    )
    figures: dict[str, object] = dict(zip(VOLTAGE_QUANTILES, quantiles_pu, strict=True))
    is_below_band = vm_pu < settings.preferred_min_vm_pu - VOLTAGE_TOLERANCE_PU
    is_above_band = vm_pu > settings.preferred_max_vm_pu + VOLTAGE_TOLERANCE_PU
    figures["share_outside_band"] = np.average(is_below_band | is_above_band, weights=weights)
    return figures
