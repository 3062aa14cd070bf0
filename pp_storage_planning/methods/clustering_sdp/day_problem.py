"""The optimal power flow that sizes the batteries for one day: (13) in the paper, as an SDP.

    minimise    J = γ C_S + (1 − γ) C_L          (12)
    subject to  the power flow and its limits    (2), (3) and (9) to (11), in `BusInjection`
                the stored energy                (4), (5), (7) and (17), in `DailyBatteries`
                |r| <= R,   |b| <= B             (6), (8)

    Symbol      Name                               Axes
    S           buses, has_battery                 the candidates that have a battery
    E, C_S      _batteries.capacity_pu, its sum    by candidate
    r, b        _batteries.p_pu, .q_pu             interval by candidate, positive when drawn
    R, B        max_p_mw, max_q_mvar               of the settings
    P^D − P^G   _demand_p_pu                       interval by node
    Q^D − Q^G   _demand_q_pu                       interval by node
    C_L         _flow.loss_cost(Δt)                the energy that the grid loses in the day
    γ           capacity_weight                    of the settings
    J           j_mwh

Powers are per unit of the grid's peak power, and energies are in hours of that power.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes
from pp_storage_planning.formulations.bus_injection import BusInjection
from pp_storage_planning.formulations.daily_storage import DailyBatteries
from pp_storage_planning.formulations.storage import duration_range_hours
from pp_storage_planning.grid.power_flow.solver import power_flow
from pp_storage_planning.methods.base import FAILED, INEXACT, INFEASIBLE, OVER_BOUNDS
from pp_storage_planning.methods.clustering_sdp.settings import ClusteringSdpSettings
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.solving.exactness import (
    TOKEN_WEIGHT_SHARE,
    TightenedSolution,
    solve_until_exact,
)
from pp_storage_planning.solving.models import CompiledModel, ModelSolution, Terms
from pp_storage_planning.solving.solvers import CVXPY_LOCK, SolverError
from pp_storage_planning.study.study import Study

FEASIBLE = "feasible"  # the status of a day whose dispatch holds in AC, within all bounds
# Sizing stays so many tolerances inside each limit, for what is left of the relaxation gap and for
# the solver's own tolerance.
LIMIT_MARGIN = 2.0
NEGLIGIBLE_SHARE = 1e-4  # of the peak power: a rating up to this counts as none

Buses = tuple[int, ...]  # the labels of the buses that have a battery


@dataclass(frozen=True, kw_only=True)
class DaySizes:
    """The best sizes for one day.

    Attributes:
        status: How the sizing ended.
        sizes: `sn_mva` and `max_e_mwh` by bus. None unless the dispatch holds in AC.
        j_mwh: The objective J of those sizes.
        relaxed_j_mwh: J of the first solution, which may be inexact.
        first_gap_mva: The relaxation gap of the first solution.
        gap_mva: That of the last solution.
        rank_gap: How far the last solution is from rank one.
    """

    status: str
    sizes: pd.DataFrame | None = None
    j_mwh: float = np.nan
    relaxed_j_mwh: float = np.nan
    first_gap_mva: float = np.nan
    gap_mva: float = np.nan
    rank_gap: float = np.nan


class DayProblem:
    """The problem of one day. It is compiled once, and then takes any day and any set of buses."""

    def __init__(self, study: Study, settings: ClusteringSdpSettings, days: Days) -> None:
        self._study = study
        self._settings = settings
        self._days = days
        self._base_mva = study.main_case.peak_mva
        grid = study.main_case.grid
        identity = sp.eye_array(grid.node_count, format="csr")
        self._incidence = identity[study.candidates.to_numpy()]  # candidate by node

        with CVXPY_LOCK:
            self._demand_p_pu = cp.Variable((days.intervals, grid.node_count))
            self._demand_q_pu = cp.Variable((days.intervals, grid.node_count))
            self._batteries = DailyBatteries(
                study.options.battery, days.intervals, len(study.candidates), days.interval_hours
            )
            total_p_pu = self._demand_p_pu + self._batteries.p_pu @ self._incidence  # (9)
            total_q_pu = self._demand_q_pu + self._batteries.q_pu @ self._incidence  # (10)
            self._flow = BusInjection(grid, total_p_pu, total_q_pu, self._base_mva, LIMIT_MARGIN)
            constraints = [
                *self._flow.equations,  # (2), (11)
                *self._flow.limits,  # (3)
                *self._batteries.constraints,  # (4), (7), (17)
                *self._power_bounds(self._batteries.p_pu, settings.max_p_mw),  # (6)
                *self._power_bounds(self._batteries.q_pu, settings.max_q_mvar),  # (8)
            ]
            size_bounds = self._batteries.size_bounds(study.options.siting, self._base_mva)
            self._model = CompiledModel(constraints + size_bounds)
            self._unbounded_model = CompiledModel(constraints) if size_bounds else None

    def solve(self, buses: Buses, day: int) -> DaySizes:
        """Size the batteries at `buses` for one day.

        The problem is solved again until its relaxation is exact. If the day cannot be served
        within the bounds of `Siting`, it is sized again without them.
        """
        has_battery = self._study.candidates.index.isin(buses)
        bounded = self._size_with(self._model, has_battery, day)
        if bounded.status == FEASIBLE or self._unbounded_model is None:
            return bounded
        unbounded = self._size_with(self._unbounded_model, has_battery, day)
        if unbounded.status == FEASIBLE:
            return replace(unbounded, status=OVER_BOUNDS)
        return bounded

    def lower_bound_j_mwh(self, day: int, *, within_siting: bool) -> float:
        """Return the relaxation's J with a battery at every candidate (DS), or NaN if it has none.

        A day that is sized without the bounds of `Siting` needs a bound that is without them too.
        """
        model = self._model if within_siting else self._unbounded_model
        assert model is not None
        everywhere = np.ones(len(self._study.candidates), bool)
        fixed_values = self._fixed_values(self._demand_mva(day), everywhere)
        try:
            solution = model.solve(self._study.solver, fixed_values, self._objective())
        except SolverError:
            return np.nan
        if solution is None or not solution.is_accurate:
            return np.nan
        return min(solution.dual_objective, solution.total_cost(self._objective())) * self._base_mva

    def _power_bounds(self, power_pu: cp.Expression, max_mva: float | None) -> list[cp.Constraint]:
        """Bound a power either way. A bound of 0 on Q needs no rows, since each solve fixes Q."""
        if not max_mva:
            return []
        max_pu = max_mva / self._base_mva
        return [power_pu <= max_pu, -power_pu <= max_pu]

    def _demand_mva(self, day: int) -> Complexes:
        """Return the demand of the profiles, interval by node."""
        steps = self._days.steps[day].ravel()
        return self._days.means(self._study.main_case.demand.at(steps))

    def _size_with(self, model: CompiledModel, has_battery: Bools, day: int) -> DaySizes:
        demand_mva = self._demand_mva(day)
        try:
            relaxation = self._minimise_j(model, self._fixed_values(demand_mva, has_battery))
        except SolverError:
            return DaySizes(status=FAILED)
        if relaxation is None:
            return DaySizes(status=INFEASIBLE)
        return self._day_sizes(relaxation, demand_mva)

    def _fixed_values(self, demand_mva: Complexes, has_battery: Bools) -> Terms:
        """Return the data of one day, as values for the variables that hold them."""
        battery_values = self._batteries.fixed_values(
            has_battery,
            start_empty=self._settings.start_empty,  # (5)
            without_q=self._settings.max_q_mvar == 0,
        )
        return [
            (self._demand_p_pu, demand_mva.real / self._base_mva),
            (self._demand_q_pu, demand_mva.imag / self._base_mva),
            *battery_values,
        ]

    def _objective(self) -> Terms:
        """Return J, which is (12)."""
        capacity_weight = self._settings.capacity_weight
        hours = np.full(self._days.intervals, self._days.interval_hours)  # by interval
        return [
            (self._batteries.capacity_pu, capacity_weight),
            *self._flow.loss_cost((1 - capacity_weight) * hours),
        ]

    def _minimise_j(self, model: CompiledModel, fixed_values: Terms) -> TightenedSolution | None:
        capacity_weight = self._settings.capacity_weight
        interval_hours = self._days.interval_hours
        token_weights = np.full(self._days.intervals, TOKEN_WEIGHT_SHARE * interval_hours)
        # Getting rid of a unit of power saves its energy, and the least capacity for that rating.
        shortest_hours, _ = duration_range_hours(self._study.options.battery)
        return solve_until_exact(
            partial(model.solve, self._study.solver, fixed_values),
            self._objective(),
            [self._flow, self._batteries],
            first_weights=np.array([token_weights, token_weights]),
            gap_value=2 * (interval_hours + capacity_weight * shortest_hours),
        )

    def _day_sizes(self, relaxation: TightenedSolution, demand_mva: Complexes) -> DaySizes:
        """Read a solution. It gives sizes only if it is exact and its dispatch holds in AC."""
        base_mva = self._base_mva
        solution = relaxation.solution
        without_sizes = DaySizes(
            status=INEXACT,
            relaxed_j_mwh=relaxation.first_cost * base_mva,
            first_gap_mva=relaxation.first_gap_pu * base_mva,
            gap_mva=relaxation.gap_pu * base_mva,
            rank_gap=self._flow.rank_gap(solution),
        )
        if not relaxation.is_exact:
            return without_sizes
        battery_mva = self._batteries.solved_power_pu(solution) * base_mva  # interval by candidate
        if not self._holds_in_ac(demand_mva + battery_mva @ self._incidence):
            return without_sizes
        return replace(
            without_sizes,
            status=FEASIBLE,
            sizes=self._size_table(solution, battery_mva),
            j_mwh=relaxation.cost * base_mva,
        )

    def _holds_in_ac(self, demand_mva: Complexes) -> bool:
        """Return whether the AC power flow stays within one tolerance of every limit."""
        grid = self._study.main_case.grid
        readings = grid.limits.readings(power_flow(grid, demand_mva))
        return bool((grid.limits.excess(readings) <= 1).all())

    def _size_table(self, solution: ModelSolution, battery_mva: Complexes) -> pd.DataFrame:
        """Return the sizes by bus. A rating is the largest apparent power that is used."""
        sn_mva = np.abs(battery_mva).max(axis=0)
        e_mwh = solution[self._batteries.capacity_pu] * self._base_mva
        buses = self._study.candidates.index
        sizes = pd.DataFrame({"sn_mva": sn_mva, "max_e_mwh": e_mwh}, index=buses)
        return sizes[sizes.sn_mva > NEGLIGIBLE_SHARE * self._base_mva]
