"""The optimal power flow that sizes the batteries for one day: (1) to (16) in the paper.

    minimise    F_inv + F_O&M + F_p + F_st,p     (18), the objective "losses"
    or          F_inv + F_O&M + F_p + F_inj      (23), the objective "exchange"

    F_inv  = c_inv Σ C_nom                       (19) the cost of the capacity
    F_O&M  = c_om Σ P_nom                        (20) the cost of the rating
    F_p    = Σ c_e Δt (r ℓ + ΔP_pv)              (21) the losses of the grid, and curtailed PV
    F_st,p = Σ c_e Δt η |P_st|                   (22) the losses of the batteries
    F_inj  = Σ c_e Δt |P_0|                      (24) the exchange at the substation

    subject to  the limits of the PV inverters   (2) to (4), in `Inverters`
                the power flow and its limits    (5) to (10), in `BranchFlow`
                the batteries                    (11) to (16), in `DailyBatteries`
                no battery outside J_st          (25), (26)
                the budget                       (28)

    Symbol         Name                                 Axes
    P_nom, C_nom   _batteries.rating_pu, .capacity_pu   by bus
    P_st           _batteries.p_pu                      interval by bus, positive when charging
    J_st           has_battery                          by bus
    ΔP_pv          _inverters.curtailed_p_pu            interval by inverter
    P_ld − P_pv    _demand_p_pu, with PV uncurtailed    interval by node
    Q_ld − Q_pv    _demand_q_pu, likewise               interval by node
    ℓ              _flow.current_squared                interval by branch
    P_0, |P_0|     _flow.import_p_pu, _exchange_pu      interval by slack
    c_e Δt         prices_pu                            by interval
    c_om, c_inv    size_costs_pu                        a pair

"By bus" runs over the candidates. `DailyInputs` has the per-unit bases.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats
from pp_storage_planning.formulations.branch_flow import BranchFlow
from pp_storage_planning.formulations.daily_storage import DailyBatteries
from pp_storage_planning.formulations.inverters import Inverters
from pp_storage_planning.formulations.storage import Intervals
from pp_storage_planning.methods.daily_socp.daily_inputs import DailyInputs
from pp_storage_planning.operation.costs import unit_capital
from pp_storage_planning.operation.timeline import CYCLIC
from pp_storage_planning.solving.exactness import (
    MAX_SOLVES,
    TOKEN_WEIGHT_SHARE,
    TightenedSolution,
    solve_until_exact,
)
from pp_storage_planning.solving.models import CompiledModel, ModelSolution, Terms

# The penalty on wasting an export in a battery, as a share of the price. It is just above the gain.
EXPORT_WASTE_WEIGHT_SHARE = 1.1


@dataclass(frozen=True, kw_only=True)
class DaySolution:
    """The optimum of one day, with the duals that say what a battery at another bus would earn.

    Attributes:
        relaxation: The solver's solution, with its cost and its relaxation gap.
        sn_mva: By bus: the battery's rating.
        e_mwh: By bus: its capacity.
        nodal_prices_pu: Interval by bus: the marginal cost of active demand, plus j times that of
            reactive demand.
        intervals: The day as one cycle, with the penalty that the problem puts on discharging.
        size_costs_pu: The costs of a unit of rating and of capacity, with what the budget adds.
    """

    relaxation: TightenedSolution
    sn_mva: Floats
    e_mwh: Floats
    nodal_prices_pu: Complexes
    intervals: Intervals
    size_costs_pu: Floats


class DayProblem:
    """The problem of one day. It is compiled once, and then takes any day and any set of buses.

    Without `is_bounded`, it has neither the budget nor the bounds on the size of each site.
    """

    def __init__(self, inputs: DailyInputs, *, is_bounded: bool) -> None:
        self._inputs = inputs
        nodes = inputs.study.candidates.to_numpy()
        self._nodes = nodes
        battery = inputs.study.options.battery
        interval_count = inputs.days.intervals
        inverter_count = len(inputs.inverter_mva)

        self._demand_p_pu = cp.Variable((interval_count, inputs.grid.node_count))
        self._demand_q_pu = cp.Variable((interval_count, inputs.grid.node_count))
        self._batteries = DailyBatteries(
            battery, interval_count, len(nodes), inputs.days.interval_hours
        )
        self._inverters = Inverters(interval_count, inverter_count) if inverter_count else None
        total_p_pu, total_q_pu = self._demand_with_devices()
        self._flow = BranchFlow(inputs.grid, total_p_pu, total_q_pu, inputs.base_mva)
        self._exchange_pu = cp.Variable(self._flow.import_p_pu.shape)

        # The budget is a variable that each solve fixes, so that it has a marginal cost. It is per
        # unit of the capital for one unit of rating and one unit of capacity together.
        self._budget_variable = cp.Variable(1)
        capital = unit_capital(battery).per_size  # per MVA and per MWh
        self._capital_shares = capital / (capital.sum() or 1)
        self._capital_per_pu = capital.sum() * inputs.base_mva
        has_budget = inputs.study.options.siting.budget is not None
        self._has_budget = is_bounded and has_budget and bool(capital.any())

        self._model = CompiledModel(self._constraints(with_size_bounds=is_bounded))

    def solve(
        self, day: int, has_battery: Bools, *, site_count: int, max_solves: int = MAX_SOLVES
    ) -> DaySolution | None:
        """Size the batteries at some of the buses for one day. Return None if that is infeasible.

        The budget must also pay for `site_count` sites. The problem is solved again until its
        relaxation is exact, up to `max_solves` times in all.
        """
        inputs = self._inputs
        prices_pu = inputs.prices_pu(day)
        loss_weights = TOKEN_WEIGHT_SHARE * prices_pu
        waste_weights = self._waste_weight_shares(day) * prices_pu
        # Getting rid of a unit of power saves its price, or a battery to store it for an interval.
        battery_cost_pu = inputs.size_costs_pu @ [1, inputs.days.interval_hours]
        fixed_values = self._fixed_values(day, has_battery, site_count)
        relaxation = solve_until_exact(
            partial(self._model.solve, inputs.study.solver, fixed_values),
            self._costs(prices_pu),
            [self._flow, self._batteries],
            first_weights=np.array([loss_weights, waste_weights]),
            gap_value=2 * (prices_pu.max() + battery_cost_pu),
            max_solves=max_solves,
        )
        if relaxation is None:
            return None

        solution = relaxation.solution
        return DaySolution(
            relaxation=relaxation,
            sn_mva=inputs.base_mva * solution[self._batteries.rating_pu],
            e_mwh=inputs.base_mva * solution[self._batteries.capacity_pu],
            nodal_prices_pu=self._nodal_prices_pu(solution),
            intervals=self._daily_cycle(waste_weights),
            size_costs_pu=self._size_costs_with_budget_pu(solution),
        )

    def _demand_with_devices(self) -> tuple[cp.Expression, cp.Expression]:
        """Return P and Q with the batteries and the control of PV added, interval by node."""
        inputs = self._inputs
        identity = sp.eye_array(inputs.grid.node_count, format="csr")
        battery_incidence = identity[self._nodes]  # bus by node
        p_pu = self._demand_p_pu + self._batteries.p_pu @ battery_incidence
        q_pu = self._demand_q_pu + self._batteries.q_pu @ battery_incidence
        if self._inverters is not None:
            inverter_nodes = inputs.case.demand.nodes["sgen"][inputs.inverter_mva.index]
            inverter_incidence = identity[inverter_nodes]  # inverter by node
            p_pu = p_pu + self._inverters.curtailed_p_pu @ inverter_incidence
            q_pu = q_pu + self._inverters.extra_q_pu @ inverter_incidence
        return p_pu, q_pu

    def _constraints(self, *, with_size_bounds: bool) -> list[cp.Constraint]:
        constraints = [
            *self._batteries.constraints,  # (11) to (16)
            *self._flow.equations,  # (5) to (9)
            *self._flow.limits,  # (10)
        ]
        if self._inverters is not None:
            constraints += self._inverters.constraints  # (2) to (4)
        if with_size_bounds:
            constraints += self._size_bounds()
        if self._inputs.settings.objective == "exchange":  # |P_0| in (24)
            constraints.append(self._exchange_pu >= self._flow.import_p_pu)
            constraints.append(self._exchange_pu >= -self._flow.import_p_pu)
        return constraints

    def _size_bounds(self) -> list[cp.Constraint]:
        """Return the bounds on the size of each site, and the budget (28)."""
        batteries = self._batteries
        bounds = batteries.size_bounds(self._inputs.study.options.siting, self._inputs.base_mva)
        if self._has_budget:
            rating_share, capacity_share = self._capital_shares
            capital_pu = rating_share * batteries.rating_pu + capacity_share * batteries.capacity_pu
            bounds.append(cp.sum(capital_pu) <= self._budget_variable)
        return bounds

    def _fixed_values(self, day: int, has_battery: Bools, site_count: int) -> Terms:
        """Return the data of one day, as values for the variables that hold them."""
        inputs = self._inputs
        demand_pu = inputs.demand_pu(day)
        values: Terms = [
            (self._demand_p_pu, demand_pu.real),
            (self._demand_q_pu, demand_pu.imag),
            *self._batteries.fixed_values(has_battery),  # (25), (26)
        ]
        if self._inverters is not None:
            values += self._inverters.fixed_values(
                inputs.pv_infeed_pu(day),
                inputs.inverter_mva.to_numpy() / inputs.base_mva,
                curtailment=inputs.settings.pv_curtailment,
                reactive_power=inputs.settings.pv_reactive_power,
            )
        if self._has_budget:
            options = inputs.study.options
            assert options.siting.budget is not None
            for_sizes = max(options.siting.budget - site_count * options.battery.cost_per_site, 0)
            values.append((self._budget_variable, for_sizes / self._capital_per_pu))
        return values

    def _costs(self, prices_pu: Floats) -> Terms:
        """Return the objective (18) or (23)."""
        rating_cost_pu, capacity_cost_pu = self._inputs.size_costs_pu
        costs: Terms = [
            (self._batteries.capacity_pu, capacity_cost_pu),  # (19)
            (self._batteries.rating_pu, rating_cost_pu),  # (20)
            *self._flow.loss_cost(prices_pu),  # (21)
        ]
        if self._inverters is not None:
            costs.append((self._inverters.curtailed_p_pu, prices_pu[:, None]))  # (21)
        if self._inputs.settings.objective == "losses":
            costs += self._batteries.loss_cost(prices_pu)  # (22)
        else:
            costs.append((self._exchange_pu, prices_pu[:, None]))  # (24)
        return costs

    def _waste_weight_shares(self, day: int) -> Floats | float:
        """Return the first penalty on charging and discharging at once, as a share of the price.

        (24) pays a battery the price for wasting an export. So in the intervals with an export,
        that gap is priced from the start.
        """
        if self._inputs.settings.objective == "losses":
            return TOKEN_WEIGHT_SHARE
        export_shares = np.where(self._inputs.is_exporting(day), EXPORT_WASTE_WEIGHT_SHARE, 0)
        return TOKEN_WEIGHT_SHARE + export_shares

    def _nodal_prices_pu(self, solution: ModelSolution) -> Complexes:
        p_prices_pu = solution.marginal_cost(self._demand_p_pu)  # interval by node
        q_prices_pu = solution.marginal_cost(self._demand_q_pu)
        return (p_prices_pu + 1j * q_prices_pu)[:, self._nodes]

    def _daily_cycle(self, waste_weights: Floats) -> Intervals:
        """Return the day as one period that ends where it began, with the penalty on discharge."""
        days = self._inputs.days
        return Intervals(
            hours=np.full(days.intervals, days.interval_hours, float),
            weight=np.ones(days.intervals),
            period=np.zeros(days.intervals, int),
            end_energy_prices=np.array([CYCLIC]),
            discharge_cost_per_mw=self._batteries.waste_share[0] * waste_weights[:, None],
        )

    def _size_costs_with_budget_pu(self, solution: ModelSolution) -> Floats:
        """Return the costs of rating and capacity, plus the shadow price of the budget they use."""
        if not self._has_budget:
            return self._inputs.size_costs_pu
        shadow_price = -solution.marginal_cost(self._budget_variable)
        return self._inputs.size_costs_pu + shadow_price * self._capital_shares
