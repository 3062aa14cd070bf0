"""The optimal power flow of one day for given sizes and switch states: (13) in the paper.

On a day with prices, it minimises (13.a), the sum over the intervals of

    energy        price × the net demand  +  price of losses × the rest of the import
    voltage       weight × the squared voltages outside the preferred band     (13.b) to (13.d)
    congestion    weight × the squared currents above their thresholds         (13.e) to (13.g)
    limit slack   a price far above all others × the limit slack

subject to the relaxed power flow and its limits (13.h), the batteries (13.i), and their given
capacities (13.j) and ratings (13.k). The duals of those last two are the slopes of the cuts (14).

The flow model bounds the voltages with a second, lossless power flow. In that one a battery draws
its charging power less its discharging power over the round-trip efficiency, a figure that wasting
energy cannot raise. The net demand is that of the lossless flow, so the rest of the import includes
the batteries' own losses.

The limit slack is a fictitious apparent power that any node may draw or feed in, so that there is
always a solution. It has nothing to do with the slack bus. On a day without prices the objective
is only its sum in MVA, which is 0 if the batteries can hold the limits.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Complexes, Floats
from pp_storage_planning.formulations.augmented_flow import AugmentedFlow, SwitchedFlow
from pp_storage_planning.formulations.daily_storage import DailyBatteries
from pp_storage_planning.formulations.edge_cones import cones
from pp_storage_planning.grid.switching import SwitchableGrid
from pp_storage_planning.methods.benders.day_problem import DayProblem, DaySolution
from pp_storage_planning.methods.benders.days import Day, with_node_count
from pp_storage_planning.methods.benders.earnings import loss_prices, max_earnings
from pp_storage_planning.methods.benders.point import SizeSlopes
from pp_storage_planning.methods.benders.settings import BendersSettings
from pp_storage_planning.solving.models import CompiledModel, ModelSolution, Terms
from pp_storage_planning.solving.solvers import CVXPY_LOCK, SolverError
from pp_storage_planning.study.study import Study

# The usual cost is the mean price of energy, or a tenth of a penalty's weight or of the day's
# highest price, whichever is largest.
PEAK_PER_USUAL_COST = 10
LIMIT_SLACK_PRICE = 300  # per MVA and hour on a day with prices, as a multiple of the usual cost
# The solver's cost of 1 pu of limit slack on a day without prices. It sets the accuracy.
SCALED_LIMIT_SLACK_COST = 10.0


class _NodePower(NamedTuple):
    """The power drawn at the nodes, per unit, interval by node."""

    p_pu: cp.Expression
    q_pu: cp.Expression
    lossless_p_pu: cp.Expression  # the active power that the lossless flows see


class _LimitSlack(NamedTuple):
    """The limit slack at the nodes, per unit, interval by node."""

    apparent_pu: cp.Variable
    p_pu: cp.Variable
    q_pu: cp.Variable


class _Penalty(NamedTuple):
    """A quantity beyond its preferred range, and the cost of 1 pu of that for an hour."""

    excess_pu: cp.Variable
    cost_per_hour: float


class DayModel:
    """The compiled subproblem, which solves `first_problem` and all others like it.

    They may have another demand, other prices and other sizes. They must have as many intervals,
    and prices only if the first has. They must have the same switch state, or all be partly closed.
    Powers are per unit of the case's peak power.
    """

    def __init__(
        self,
        study: Study,
        settings: BendersSettings,
        grid: SwitchableGrid,
        first_problem: DayProblem,
    ) -> None:
        day = first_problem.day
        self._case = study.main_case
        self._battery = study.options.battery
        self._solver = study.solver
        self._candidate_nodes = study.candidates.to_numpy()
        self._node_count = grid.meshed.node_count
        self._base_mva = self._case.peak_mva
        self._settings_base_mva = settings.base_mva or self._base_mva
        self._battery_resistance_pu = (
            settings.battery_resistance_pu * self._base_mva / self._settings_base_mva
        )

        with CVXPY_LOCK:
            constraints = self._add_devices(day)
            drawn = self._drawn_power()
            self._flow = self._relaxed_power_flow(grid, first_problem, drawn)
            constraints += [*self._flow.equations, *self._flow.limits]  # (13.h)
            if day.has_prices:
                constraints += self._add_energy_balance(day, drawn)
                constraints += self._add_penalties(settings)
            self._model = CompiledModel(constraints)

    def solve(self, problem: DayProblem) -> DaySolution:
        """Return the optimum of the day, with the slopes for its cuts."""
        cost_terms, cost_scale = self._cost_terms(problem.day)
        scaled_costs: Terms = []
        for terms in cost_terms.values():
            scaled_costs += [(variable, np.divide(cost, cost_scale)) for variable, cost in terms]
        optimum = self._minimise(problem, scaled_costs)

        if isinstance(self._flow, SwitchedFlow):
            line_slopes = cost_scale * optimum.marginal_cost(self._flow.closed)
            relaxation_gap_mva = np.nan
        else:
            line_slopes = None
            relaxation_gap_mva = float(self._flow.gap(optimum).max()) * self._base_mva

        costs = {name: optimum.total_cost(terms) for name, terms in cost_terms.items()}
        limit_slack_pu = np.hypot(optimum[self._limit_slack.p_pu], optimum[self._limit_slack.q_pu])
        return DaySolution(
            objective=sum(costs.values()),
            costs=costs,
            dual_objective=cost_scale * optimum.dual_objective,
            size_slopes=self._size_slopes(problem, optimum, cost_scale),
            line_slopes=line_slopes,
            limit_slack_mva=limit_slack_pu.sum(axis=0) * self._base_mva,
            battery_mva=self._battery_power_mva(optimum),
            vm_pu=np.sqrt(np.maximum(optimum[self._flow.voltage_squared], 0)),
            relaxation_gap_mva=relaxation_gap_mva,
            is_accurate=optimum.is_accurate,
        )

    def _add_devices(self, day: Day) -> list[cp.Constraint]:
        """Add the demand, the batteries and the limit slack, and return their constraints."""
        shape = (day.interval_count, self._node_count)
        # Each solve fixes the demand, so its marginal costs are the nodal prices.
        self._demand = _NodePower(cp.Variable(shape), cp.Variable(shape), cp.Variable(shape))
        batteries = DailyBatteries(  # (6)
            self._battery, day.interval_count, len(self._candidate_nodes), day.interval_hours
        )
        self._batteries = batteries
        apparent_squared = cp.Variable(batteries.q_pu.shape)  # interval by candidate
        self._battery_apparent_squared = apparent_squared
        self._limit_slack = _LimitSlack(cp.Variable(shape), cp.Variable(shape), cp.Variable(shape))

        if self._battery_resistance_pu:
            # (6.f): S² >= p² + q², as a cone. The resistance loses r S².
            resistive_losses = cones(
                apparent_squared + 1, 2 * batteries.p_pu, 2 * batteries.q_pu, apparent_squared - 1
            )
        else:
            resistive_losses = apparent_squared == 0
        return [*batteries.constraints, resistive_losses, cones(*self._limit_slack)]

    def _drawn_power(self) -> _NodePower:
        """Return the sum of the demand, the limit slack and the batteries at each node."""
        demand = self._demand
        slack = self._limit_slack
        batteries = self._batteries
        to_nodes = sp.eye_array(self._node_count, format="csr")[self._candidate_nodes]
        battery_p_pu = batteries.p_pu + self._battery_resistance_pu * self._battery_apparent_squared
        return _NodePower(
            p_pu=demand.p_pu + slack.p_pu + battery_p_pu @ to_nodes,
            q_pu=demand.q_pu + slack.q_pu + batteries.q_pu @ to_nodes,
            lossless_p_pu=demand.lossless_p_pu + slack.p_pu + batteries.lossless_p_pu @ to_nodes,
        )

    def _relaxed_power_flow(
        self, grid: SwitchableGrid, problem: DayProblem, drawn: _NodePower
    ) -> AugmentedFlow:
        if problem.is_partly_closed:
            return SwitchedFlow(grid.with_detached_lines(), grid.edges, drawn, self._base_mva)
        return AugmentedFlow(grid.with_line_states(problem.is_closed), *drawn, self._base_mva)

    def _add_energy_balance(self, day: Day, drawn: _NodePower) -> list[cp.Constraint]:
        """Split the import of each interval into the net demand and the losses."""
        self._net_demand_pu = cp.Variable(day.interval_count)
        self._losses_pu = cp.Variable(day.interval_count)
        return [
            self._net_demand_pu == cp.sum(drawn.lossless_p_pu, axis=1),
            self._net_demand_pu + self._losses_pu == cp.sum(self._flow.import_p_pu, axis=1),
        ]

    def _add_penalties(self, settings: BendersSettings) -> list[cp.Constraint]:
        """Add the penalties that have a weight, and return their constraints (13.b) to (13.g)."""
        self._penalties: dict[str, _Penalty] = {}
        constraints = []
        bus_nodes = self._case.grid.bus_nodes
        if settings.voltage_weight and len(bus_nodes):
            excess_pu, band_constraints = self._flow.voltage_outside_band(
                bus_nodes, settings.preferred_min_vm_pu, settings.preferred_max_vm_pu
            )
            cost_per_hour = settings.voltage_weight * self._settings_base_mva
            self._penalties["voltage"] = _Penalty(excess_pu, cost_per_hour)
            constraints += band_constraints
        if settings.congestion_weight and self._flow.loading_squared is not None:
            threshold_share = settings.congestion_percent / 100
            excess_pu, threshold_constraints = self._flow.excess_current(threshold_share)
            # The weight is for a squared current on the base of the settings, and per MVA of it.
            cost_per_hour = settings.congestion_weight * self._base_mva**2 / self._settings_base_mva
            self._penalties["congestion"] = _Penalty(excess_pu, cost_per_hour)
            constraints += threshold_constraints
        return constraints

    def _cost_terms(self, day: Day) -> tuple[dict[str, Terms], float]:
        """Return the named terms of (13.a), and the scale by which the solver's are divided."""
        base_mva = self._base_mva
        slack_pu = self._limit_slack.apparent_pu
        if day.prices is None:
            return {"limit_slack": [(slack_pu, base_mva)]}, base_mva / SCALED_LIMIT_SLACK_COST

        hours = day.interval_hours
        terms: dict[str, Terms] = {
            "energy": [
                (self._net_demand_pu, day.prices * base_mva * hours),
                (self._losses_pu, loss_prices(self._case, day) * base_mva * hours),
            ]
        }
        usual_cost = self._case.price_scale * base_mva  # of 1 pu for an hour
        for name, penalty in self._penalties.items():
            terms[name] = [(penalty.excess_pu, penalty.cost_per_hour * hours)]
            usual_cost = max(usual_cost, penalty.cost_per_hour / PEAK_PER_USUAL_COST)

        peak_energy_cost = np.abs(day.prices).max() * base_mva
        slack_cost = LIMIT_SLACK_PRICE * max(usual_cost, peak_energy_cost / PEAK_PER_USUAL_COST)
        terms["limit_slack"] = [(slack_pu, slack_cost * hours)]
        return terms, usual_cost

    def _fixed_values(self, problem: DayProblem) -> Terms:
        """Return the data of a problem, as values of the variables that stand for them."""
        sizes = problem.sizes
        demand_pu = with_node_count(problem.day.demand_mva, self._node_count) / self._base_mva
        fixed: Terms = [
            (self._demand.p_pu, demand_pu.real),
            (self._demand.q_pu, demand_pu.imag),
            (self._demand.lossless_p_pu, demand_pu.real),
            *self._batteries.fixed_values(sizes.is_built),
            (self._battery_apparent_squared, np.where(sizes.is_built, np.nan, 0)),
            (self._batteries.rating_pu, sizes.sn_mva / self._base_mva),  # (13.k)
            (self._batteries.capacity_pu, sizes.e_mwh / self._base_mva),  # (13.j)
        ]
        if isinstance(self._flow, SwitchedFlow):
            fixed.append((self._flow.closed, problem.closed_share))
        return fixed

    def _minimise(self, problem: DayProblem, costs: Terms) -> ModelSolution:
        """Solve the model, on a day with prices without any limit slack if that can be done.

        The high price of the slack would magnify the solver's tolerance. The cuts of a solution
        without slack bound the day's cost with hard limits.
        """
        fixed = self._fixed_values(problem)
        optimum = None
        if problem.day.has_prices:
            without_slack: Terms = [(variable, 0) for variable in self._limit_slack]
            with suppress(SolverError):
                optimum = self._model.solve(self._solver, fixed + without_slack, costs)
        if optimum is None or not optimum.is_accurate:
            optimum = self._model.solve(self._solver, fixed, costs)
        if optimum is None:
            raise SolverError(
                "No power at any bus holds the limits. Check the slack's voltage and the taps."
            )
        return optimum

    def _size_slopes(
        self, problem: DayProblem, optimum: ModelSolution, cost_scale: float
    ) -> SizeSlopes:
        """Return the slopes of the objective per MVA and per MWh, by candidate.

        Where a battery is built, they are the duals of (13.k) and (13.j). Where none is, those
        duals are arbitrary. There the objective falls by no more than a battery could earn at the
        nodal prices of its bus, which gives the slopes instead.
        """

        def marginal_cost(variable: cp.Variable) -> Floats:
            """Return the marginal cost per MW, Mvar, MVA or MWh, without the solver's scales."""
            return cost_scale / self._base_mva * optimum.marginal_cost(variable)

        slopes = SizeSlopes(
            per_mva=marginal_cost(self._batteries.rating_pu),
            per_mwh=marginal_cost(self._batteries.capacity_pu),
        )
        is_empty = ~problem.sizes.is_built  # by candidate
        if is_empty.any():
            empty_nodes = self._candidate_nodes[is_empty]
            p_prices = marginal_cost(self._demand.p_pu)[:, empty_nodes]
            q_prices = marginal_cost(self._demand.q_pu)[:, empty_nodes]
            earnings = max_earnings(
                self._battery,
                problem.day,
                power_prices=p_prices + 1j * q_prices,
                lossless_prices=marginal_cost(self._demand.lossless_p_pu)[:, empty_nodes],
                built_sizes=problem.sizes,
            )
            slopes.per_mva[is_empty] = -earnings.per_mva
            slopes.per_mwh[is_empty] = -earnings.per_mwh
        return slopes

    def _battery_power_mva(self, optimum: ModelSolution) -> Complexes:
        """Return what the batteries and their resistances draw, interval by node."""
        losses_pu = self._battery_resistance_pu * optimum[self._battery_apparent_squared]
        power_pu = np.zeros((len(losses_pu), self._node_count), complex)
        power_pu[:, self._candidate_nodes] = self._batteries.solved_power_pu(optimum) + losses_pu
        return np.asarray(power_pu * self._base_mva, complex)
