"""The convex part of (29): the best operation of batteries at given sites.

Its prices also bound what batteries could earn at all the other candidates, which gives the cuts
of the decomposition in `whole_units`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.formulations.storage import BatteryVariables
from pp_storage_planning.grid.power_flow.flows import import_mva
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.solver import estimated_voltage
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.methods.expected_gain.daily_cycle import DailyCycle, Earnings
from pp_storage_planning.methods.expected_gain.demand_rows import DemandRows
from pp_storage_planning.methods.expected_gain.grid_limits import GridLimitConstraints
from pp_storage_planning.methods.expected_gain.mean_days import MeanDays
from pp_storage_planning.methods.expected_gain.objective import Objective
from pp_storage_planning.methods.expected_gain.settings import ExpectedGainSettings
from pp_storage_planning.methods.expected_gain.strategy import Strategy
from pp_storage_planning.methods.expected_gain.surrogate_terms import Weights
from pp_storage_planning.methods.site_rules import SiteRules
from pp_storage_planning.operation.problem import Sizes
from pp_storage_planning.solving.conic import ConicProgram
from pp_storage_planning.study.study import Study

UNUSED_SHARE = 1e-4  # of a unit: a smaller rating is the solver's noise


@dataclass(frozen=True, kw_only=True)
class SubproblemSolution:
    """The best strategy at some sites, and its marginal values.

    Attributes:
        strategy: The sizes and the operation.
        cost: Its `Objective.cost`, which leaves out the costs of the batteries.
        prices: The cost of one more MW + j Mvar drawn, interval by candidate.
        reserve_gain_per_mwh: The resilience gain of one more stored MWh, interval by candidate.
        earnings: By site: what one more MVA and one more MWh would take off the cost.
        is_accurate: Whether the solver reached its tolerances. If not, a cut proves nothing.
    """

    strategy: Strategy
    cost: float
    prices: Complexes
    reserve_gain_per_mwh: Floats
    earnings: Earnings
    is_accurate: bool


@dataclass(frozen=True)
class CostBound:
    """No choice of sizes has a cost below `constant` less what those sizes earn."""

    constant: float
    earnings: Earnings  # by candidate


class OperationSubproblem:
    """Minimises `Objective.cost` over the batteries' power, and over their sizes if those are free.

    The constraints are the daily cycle, the peak (34), the reactive import (18) and the grid's
    limits.
    """

    def __init__(
        self,
        study: Study,
        settings: ExpectedGainSettings,
        mean_days: MeanDays,
        *,
        years: Years,
        objective: Objective,
        rules: SiteRules,
    ) -> None:
        grid = study.main_case.grid
        battery = study.options.battery
        self._solver = study.solver
        self._objective = objective
        self._rules = rules
        self._candidate_nodes = study.candidates.to_numpy(int)
        self._cycle = DailyCycle(battery, mean_days)
        self._grid_limits = GridLimitConstraints(grid, mean_days.extremes)
        self._limits_reactive_export = battery.reactive_power and not settings.reactive_export
        self._reactive_import_mvar = _min_reactive_import_mvar(grid, mean_days, years)
        self._all_intervals = np.arange(len(mean_days))
        self._no_change_mva = np.zeros((len(mean_days), grid.node_count), complex)

    def solve(self, sites: Ints, sizes: Sizes, weights: Weights) -> SubproblemSolution:
        """Solve, and solve again for as long as the strategy violates further grid limits."""
        while True:
            solution = self._solve_once(sites, sizes, weights)
            if not self._grid_limits.activate_violated(solution.strategy.demand_change_mva):
                return solution

    def cost_bound(self, solution: SubproblemSolution, duration_hours: float) -> CostBound:
        """Return a lower bound on the cost that is linear in the sizes, and exact at `solution`.

        The duals of a battery of no size are arbitrary. So at each candidate without a battery,
        the prices at its bus give the earnings, which are tightest for this duration.
        """
        strategy = solution.strategy
        earnings = self._earnings_at_prices(solution, duration_hours)
        is_used = strategy.sn_mva > UNUSED_SHARE * self._rules.unit_mw
        earnings.per_mva[strategy.sites[is_used]] = solution.earnings.per_mva[is_used]
        earnings.per_mwh[strategy.sites[is_used]] = solution.earnings.per_mwh[is_used]

        sizes = np.array([strategy.sn_mva, strategy.e_mwh])
        earned_by_sites = float((solution.earnings.as_array() * sizes).sum())
        return CostBound(solution.cost + earned_by_sites, earnings)

    def voltage_term_per_mva(self, duration_hours: float) -> Floats:
        """Return how much the first MVA of this duration adds to the voltage term, by candidate."""
        marginal_deviation = self._objective.voltage_term.marginal_deviation(self._no_change_mva)
        prices = marginal_deviation[:, self._candidate_nodes]
        no_reserve_gain = np.zeros(prices.shape)
        earnings = self._cycle.earnings_bound(prices, no_reserve_gain, duration_hours)
        return earnings.of_one_mva(duration_hours)

    def _earnings_at_prices(self, solution: SubproblemSolution, duration_hours: float) -> Earnings:
        """Return a bound on what a battery would earn at the solution's prices, by candidate."""
        reserve_gain_per_mwh = solution.reserve_gain_per_mwh
        by_stored_energy = self._cycle.earnings_bound(
            solution.prices, reserve_gain_per_mwh, duration_hours
        )
        if not reserve_gain_per_mwh.any():
            return by_stored_energy

        # The rating caps the reserve too, so its gain may be credited to the rating instead. Either
        # bound holds.
        no_reserve_gain = np.zeros_like(reserve_gain_per_mwh)
        without_reserve = self._cycle.earnings_bound(
            solution.prices, no_reserve_gain, duration_hours
        )
        reserve_mwh_per_mva = self._objective.resilience.reserve_mwh_per_mva
        reserve_gain_per_mva = reserve_mwh_per_mva * reserve_gain_per_mwh.sum(axis=0)
        by_rating = replace(without_reserve, per_mva=without_reserve.per_mva + reserve_gain_per_mva)
        return by_stored_energy.or_lower(by_rating, duration_hours)

    def _solve_once(self, sites: Ints, sizes: Sizes, weights: Weights) -> SubproblemSolution:
        """Solve with the grid limits that are active so far."""
        resilience = self._objective.resilience
        nodes = self._candidate_nodes[sites]
        program = ConicProgram()

        # The operation uses copies of the sizes. The duals of the links are what the sizes earn.
        bought_mva, bought_mwh = sizes.declare(program)
        sn_mva, e_mwh = program.add_variables(2, len(sites))
        rating_links = program.require_zero(0, (1, bought_mva), (-1, sn_mva))
        energy_links = program.require_zero(0, (1, bought_mwh), (-1, e_mwh))

        batteries = self._cycle.add_batteries(program, sn_mva, e_mwh)
        self._add_smooth_costs(program, batteries, nodes, weights)
        load_rows = resilience.add_to_program(program, sites, sn_mva, batteries.energy_mwh)
        demand_rows = self._add_demand_rows(program, batteries, nodes, weights)

        unit_mw = self._rules.unit_mw
        cost_scale = self._rules.cost_per_mw * unit_mw / len(self._all_intervals)
        optimum = program.solve(self._solver, variable_scale=unit_mw, cost_scale=cost_scale)

        power_mva = optimum.values[batteries.p_mw] + 1j * optimum.values[batteries.q_mvar]
        demand_change_mva = self._no_change_mva.copy()
        demand_change_mva[:, nodes] = power_mva
        strategy = Strategy(
            sites=sites,
            sn_mva=optimum.values[bought_mva],
            e_mwh=optimum.values[bought_mwh],
            power_mva=power_mva,
            stored_mwh=optimum.values[batteries.energy_mwh],
            demand_change_mva=demand_change_mva,
        )

        nodal_prices = self._objective.nodal_prices(demand_change_mva, weights)
        for rows in demand_rows:
            rows.add_shadow_prices(nodal_prices, optimum.duals)
        return SubproblemSolution(
            strategy=strategy,
            cost=self._objective.cost(strategy, weights),
            prices=nodal_prices[:, self._candidate_nodes],
            reserve_gain_per_mwh=resilience.marginal_gain_per_mwh(sites, optimum.duals[load_rows]),
            earnings=Earnings(optimum.duals[rating_links], optimum.duals[energy_links]),
            is_accurate=optimum.is_accurate,
        )

    def _add_smooth_costs(
        self, program: ConicProgram, batteries: BatteryVariables, nodes: Ints, weights: Weights
    ) -> None:
        """Add the energy, the losses and the voltage term, which are exactly quadratic."""
        p_and_q = np.hstack([batteries.p_mw, batteries.q_mvar])
        base_prices = self._objective.nodal_prices(self._no_change_mva, weights)[:, nodes]
        program.add_cost(np.hstack([base_prices.real, base_prices.imag]), p_and_q)
        hessians = self._objective.hessians(nodes, weights)
        program.add_quadratic_cost(hessians, p_and_q[:, :, None], p_and_q[:, None, :])

    def _add_demand_rows(
        self, program: ConicProgram, batteries: BatteryVariables, nodes: Ints, weights: Weights
    ) -> list[DemandRows]:
        """Add all constraints on what the batteries do to the grid, and return their rows."""
        demand_rows = []
        if weights.peak:
            demand_rows += self._add_peak_term(program, weights)
        if len(nodes) and self._limits_reactive_export:
            reactive_rows = program.require_nonnegative(self._reactive_import_mvar)  # (18)
            demand_rows.append(self._on_total_power(reactive_rows, gradient=1j))
        demand_rows += self._grid_limits.add_to_program(program)
        for rows in demand_rows:
            rows.add_batteries(program, batteries, nodes)
        return demand_rows

    def _add_peak_term(self, program: ConicProgram, weights: Weights) -> list[DemandRows]:
        """Reward the MW that are saved, and keep the import and the export within the rest (34)."""
        peak_term = self._objective.peak_term
        saved_mw = program.add_variables(1)
        program.add_cost(-weights.peak, saved_mw)
        # Twice the peak never binds, and only keeps the row finite.
        most_saved_mw = min(weights.most_saved_mw, 2 * peak_term.base_peak_mw)
        program.require_nonnegative(most_saved_mw, (-1, saved_mw))

        import_headroom_mw = peak_term.base_peak_mw - peak_term.max_import_mw
        export_headroom_mw = peak_term.base_peak_mw + peak_term.min_import_mw
        import_rows = program.require_nonnegative(import_headroom_mw, (-1, saved_mw))
        export_rows = program.require_nonnegative(export_headroom_mw, (-1, saved_mw))
        return [
            self._on_total_power(import_rows, gradient=-1),
            self._on_total_power(export_rows, gradient=1),
        ]

    def _on_total_power(self, rows: Ints, gradient: complex) -> DemandRows:
        """Return rows, one for each interval, on which the power at every node acts alike."""
        by_node = np.full(self._no_change_mva.shape, gradient, complex)
        return DemandRows(rows, self._all_intervals, by_node)


def _min_reactive_import_mvar(grid: Grid, mean_days: MeanDays, years: Years) -> Floats:
    """Return the Mvar that batteries may feed in before the grid exports any (18), by interval.

    It is 0 where the base case exports already, so that batteries only must not make that worse.
    """
    imports_mvar = [
        import_mva(grid, demand_mva, estimated_voltage(grid, demand_mva)).imag
        for demand_mva in mean_days.demand.in_first_and_last_year(years)
    ]
    return np.maximum(np.min(imports_mvar, axis=0), 0)
