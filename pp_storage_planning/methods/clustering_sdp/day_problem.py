"""Sizing by the SDP relaxation, one day at a time: (12), (13) and (17) in the paper."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats
from pp_storage_planning.formulations.bus_injection import BusInjection
from pp_storage_planning.formulations.daily_storage import DailyBatteries
from pp_storage_planning.formulations.storage import duration_range_hours
from pp_storage_planning.grid.power_flow.solver import power_flow
from pp_storage_planning.methods.base import FAILED, INEXACT, INFEASIBLE, OVER_BOUNDS
from pp_storage_planning.methods.clustering_sdp.settings import Settings
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.solving.exactness import (
    MAX_SOLVES,
    TOKEN_WEIGHT_SHARE,
    TightenedSolution,
    solve_until_exact,
)
from pp_storage_planning.solving.models import CompiledModel, Terms
from pp_storage_planning.solving.solvers import CVXPY_LOCK, SolverError
from pp_storage_planning.study.study import Study

FEASIBLE = "feasible"
MARGIN = 2.0  # tolerances, for what is left of the gap and for the solver's own
NEGLIGIBLE = 1e-4  # of the peak power


@dataclass(frozen=True)
class DaySizes:
    status: str
    sizes: pd.DataFrame | None = None  # by bus; only for a dispatch that holds in AC
    j: float = np.nan
    relaxed_j: float = np.nan
    first_gap_mva: float = np.nan
    gap_mva: float = np.nan
    rank_gap: float = np.nan


class DaySizer:
    def __init__(self, study: Study, settings: Settings, days: Days) -> None:
        self._study, self._settings, self._days, self._base = (
            study,
            settings,
            days,
            study.main_case.peak_mva,
        )
        steps, grid = days.intervals, study.main_case.grid
        self._to_nodes = sp.eye_array(grid.node_count, format="csr")[study.candidates.to_numpy()]
        with CVXPY_LOCK:
            self._demand = [cp.Variable((steps, grid.node_count)) for _ in range(2)]
            self._batteries = batteries = DailyBatteries(
                study.options.battery, steps, len(study.candidates), days.interval_hours
            )
            p, q = (
                own + added @ self._to_nodes
                for own, added in zip(self._demand, (batteries.p_pu, batteries.q_pu), strict=True)
            )
            self._flow = BusInjection(grid, p, q, self._base, MARGIN)  # (2), (3), (9) to (11)
            always = [
                *self._flow.equations,
                *self._flow.limits,
                *batteries.constraints,
                *self._power_bounds(),
            ]
            bounds = batteries.size_bounds(study.options.siting, self._base)
            self._models = [
                CompiledModel(always + extra) for extra in ([bounds, []] if bounds else [[]])
            ]

    def size(self, buses: tuple[int, ...], day: int, most_solves: int = MAX_SOLVES) -> DaySizes:
        """If the day cannot be served within the bounds of `Siting`, it is sized again without them."""
        sites, first = self._study.candidates.index.isin(buses), None
        for model in self._models:
            try:
                found = self._size(model, sites, day, most_solves)
            except SolverError:
                found = DaySizes(FAILED)
            if found.status == FEASIBLE:
                return found if first is None else replace(found, status=OVER_BOUNDS)
            first = first or found
        assert first is not None
        return first

    def _size(self, model: CompiledModel, sites: Bools, day: int, most_solves: int) -> DaySizes:
        study, batteries, hours, weight = (
            self._study,
            self._batteries,
            self._days.interval_hours,
            self._settings.capacity_weight,
        )
        demand = self._days.means(study.main_case.demand.at(self._days.steps[day].ravel()))
        data: Terms = [
            (self._demand[0], demand.real / self._base),
            (self._demand[1], demand.imag / self._base),
        ]
        data += batteries.fixed_values(
            sites, start_empty=self._settings.start_empty, without_q=self._settings.max_q_mvar == 0
        )
        every_step = np.full(len(demand), hours)
        found = solve_until_exact(
            partial(model.solve, study.solver, data),
            [
                (batteries.capacity_pu, weight),
                *self._flow.loss_cost((1 - weight) * every_step),
            ],  # (12)
            [self._flow, batteries],
            first_weights=np.tile(TOKEN_WEIGHT_SHARE * every_step, (2, 1)),
            gap_value=2 * (hours + weight * duration_range_hours(study.options.battery)[0]),
            max_solves=most_solves,
        )
        if found is None:
            return DaySizes(INFEASIBLE)
        power = batteries.solved_power_pu(found.solution) * self._base
        relaxed = DaySizes(
            INEXACT,
            relaxed_j=found.first_cost * self._base,
            first_gap_mva=found.first_gap_pu * self._base,
            gap_mva=found.gap_pu * self._base,
            rank_gap=self._flow.rank_gap(found.solution),
        )
        if not (found.is_exact and self._holds_in_ac(demand + power @ self._to_nodes)):
            return relaxed
        return replace(
            relaxed, status=FEASIBLE, sizes=self._sizes(found, power), j=found.cost * self._base
        )

    def _sizes(self, found: TightenedSolution, power: Complexes) -> pd.DataFrame:
        """The rating is the largest apparent power that is used."""
        capacity: Floats = found.solution[self._batteries.capacity_pu] * self._base
        sizes = pd.DataFrame(
            {"sn_mva": np.abs(power).max(axis=0), "max_e_mwh": capacity},
            self._study.candidates.index,
        )
        return sizes[sizes.sn_mva > NEGLIGIBLE * self._base]

    def _holds_in_ac(self, demand: Complexes) -> bool:
        grid = self._study.main_case.grid
        return bool((grid.limits.excess(grid.limits.readings(power_flow(grid, demand))) <= 1).all())

    def _power_bounds(self) -> list[cp.Constraint]:
        """(6) and (8)."""
        most = (
            (self._batteries.p_pu, self._settings.max_p_mw),
            (self._batteries.q_pu, self._settings.max_q_mvar),
        )
        return [
            sign * power <= bound / self._base for power, bound in most if bound for sign in (1, -1)
        ]
