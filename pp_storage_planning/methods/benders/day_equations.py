"""The variables and the constraints of a day's subproblem, which `subproblem` states and solves."""

from __future__ import annotations

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.formulations.augmented_flow import AugmentedFlow, SwitchedFlow
from pp_storage_planning.formulations.daily_storage import DailyBatteries
from pp_storage_planning.formulations.edge_cones import cones
from pp_storage_planning.grid.switching import SwitchableGrid
from pp_storage_planning.methods.benders.day_problem import DayProblem
from pp_storage_planning.methods.benders.days import Day
from pp_storage_planning.methods.benders.point import PointLayout
from pp_storage_planning.methods.benders.settings import BendersSettings
from pp_storage_planning.solving.models import CompiledModel
from pp_storage_planning.solving.solvers import CVXPY_LOCK
from pp_storage_planning.study.study import Study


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


class DayEquations:
    """The constraints of (13) for `first_problem`, and for all others like it.

    They may have another demand, other prices and other sizes. They must have as many intervals,
    and prices only if the first has. They must have the same switch state, or all be partly closed.
    Powers are per unit of `base_mva`, which is the case's peak power.

    Attributes:
        compiled: All constraints, ready for a solver.
    """

    def __init__(
        self,
        study: Study,
        settings: BendersSettings,
        layout: PointLayout,
        first_problem: DayProblem,
    ) -> None:
        day = first_problem.day
        grid = layout.grid
        self._rules = layout.rules
        self.penalties: dict[str, _Penalty] = {}
        self._case = study.main_case
        self._battery = study.options.battery
        self.candidate_nodes = study.candidates.to_numpy()
        self.node_count = grid.meshed.node_count
        self.base_mva = self._case.peak_mva
        self._settings_base_mva = settings.base_mva or self.base_mva
        self.battery_resistance_pu = (
            settings.battery_resistance_pu * self.base_mva / self._settings_base_mva
        )

        with CVXPY_LOCK:
            constraints = self._add_devices(day)
            drawn = self._drawn_power()
            self.flow = self._relaxed_power_flow(grid, first_problem, drawn)
            constraints += [*self.flow.equations, *self.flow.limits]  # (13.h)
            if day.has_prices:
                constraints += self._add_energy_balance(day, drawn)
                constraints += self._add_penalties(settings)
            else:
                constraints += self._add_growth()
            self.compiled = CompiledModel(constraints)

    def _add_devices(self, day: Day) -> list[cp.Constraint]:
        """Add the demand, the batteries and the limit slack, and return their constraints."""
        shape = (day.interval_count, self.node_count)
        # Each solve fixes the demand, so its marginal costs are the nodal prices.
        self.demand = _NodePower(cp.Variable(shape), cp.Variable(shape), cp.Variable(shape))
        batteries = DailyBatteries(  # (6)
            self._battery, day.interval_count, len(self.candidate_nodes), day.interval_hours
        )
        self.batteries = batteries
        apparent_squared = cp.Variable(batteries.q_pu.shape)  # interval by candidate
        self.battery_apparent_squared = apparent_squared
        self.limit_slack = _LimitSlack(cp.Variable(shape), cp.Variable(shape), cp.Variable(shape))

        if self.battery_resistance_pu or not day.has_prices:
            # (6.f): S² >= p² + q², as a cone. The resistance loses r S².
            resistive_losses = cones(
                apparent_squared + 1, 2 * batteries.p_pu, 2 * batteries.q_pu, apparent_squared - 1
            )
        else:
            resistive_losses = apparent_squared == 0
        return [*batteries.constraints, resistive_losses, cones(*self.limit_slack)]

    def _drawn_power(self) -> _NodePower:
        """Return the sum of the demand, the limit slack and the batteries at each node."""
        demand = self.demand
        slack = self.limit_slack
        batteries = self.batteries
        to_nodes = sp.eye_array(self.node_count, format="csr")[self.candidate_nodes]
        battery_p_pu = batteries.p_pu + self.battery_resistance_pu * self.battery_apparent_squared
        return _NodePower(
            p_pu=demand.p_pu + slack.p_pu + battery_p_pu @ to_nodes,
            q_pu=demand.q_pu + slack.q_pu + batteries.q_pu @ to_nodes,
            lossless_p_pu=demand.lossless_p_pu + slack.p_pu + batteries.lossless_p_pu @ to_nodes,
        )

    def _relaxed_power_flow(
        self, grid: SwitchableGrid, problem: DayProblem, drawn: _NodePower
    ) -> AugmentedFlow:
        if problem.is_partly_closed:
            return SwitchedFlow(grid.with_detached_lines(), grid.edges, drawn, self.base_mva)
        return AugmentedFlow(grid.with_line_states(problem.is_closed), *drawn, self.base_mva)

    def _add_energy_balance(self, day: Day, drawn: _NodePower) -> list[cp.Constraint]:
        """Split the import of each interval into the net demand and the losses."""
        self.net_demand_pu = cp.Variable(day.interval_count)
        self.losses_pu = cp.Variable(day.interval_count)
        return [
            self.net_demand_pu == cp.sum(drawn.lossless_p_pu, axis=1),
            self.net_demand_pu + self.losses_pu == cp.sum(self.flow.import_p_pu, axis=1),
        ]

    def _add_penalties(self, settings: BendersSettings) -> list[cp.Constraint]:
        """Add the penalties that have a weight, and return their constraints (13.b) to (13.g)."""
        constraints = []
        bus_nodes = self._case.grid.bus_nodes
        if settings.voltage_weight and len(bus_nodes):
            excess_pu, band_constraints = self.flow.voltage_outside_band(
                bus_nodes, settings.preferred_min_vm_pu, settings.preferred_max_vm_pu
            )
            cost_per_hour = settings.voltage_weight * self._settings_base_mva
            self.penalties["voltage"] = _Penalty(excess_pu, cost_per_hour)
            constraints += band_constraints
        if settings.congestion_weight and self.flow.loading_squared is not None:
            threshold_share = settings.congestion_percent / 100
            excess_pu, threshold_constraints = self.flow.excess_current(threshold_share)
            # The weight is for a squared current on the base of the settings, and per MVA of it.
            cost_per_hour = settings.congestion_weight * self.base_mva**2 / self._settings_base_mva
            self.penalties["congestion"] = _Penalty(excess_pu, cost_per_hour)
            constraints += threshold_constraints
        return constraints

    def _add_growth(self) -> list[cp.Constraint]:
        """Let each size be the given one plus an addition, within the bounds of one site."""
        rules = self._rules
        batteries = self.batteries
        sizes_pu = cp.vstack([batteries.rating_pu, batteries.capacity_pu])
        self.given_pu = cp.Variable(sizes_pu.shape)  # (rating, capacity) by candidate
        self.added_pu = cp.Variable(sizes_pu.shape)
        constraints = [
            sizes_pu == self.given_pu + self.added_pu,
            self.added_pu >= 0,
            batteries.rating_pu <= rules.max_sn_mva / self.base_mva,
        ]
        if np.isfinite(rules.max_e_mwh):
            constraints.append(batteries.capacity_pu <= rules.max_e_mwh / self.base_mva)
        return constraints
