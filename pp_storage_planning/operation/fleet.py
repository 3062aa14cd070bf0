"""Batteries of given sizes, and how they are dispatched in one window."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.formulations.storage import cycles_per_day
from pp_storage_planning.operation import windows
from pp_storage_planning.operation.controls import (
    ACTIVE_POWER_CUTS,
    ControlKind,
    ControlSet,
    allowed_controls,
)
from pp_storage_planning.operation.costs import site_capital, yearly_share
from pp_storage_planning.operation.dispatch import STRAIN, InitialGuess, solve_dispatch
from pp_storage_planning.operation.element_controls import Curtailment
from pp_storage_planning.operation.problem import DispatchProblem, FixedSizes
from pp_storage_planning.operation.timeline import Period, Timeline
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study

MARGIN = 0.5  # tolerances
# Per MWh, as multiples of the usual price or of a tenth of the dearest.
UNRESOLVED_PRICE, MISSED_PRICE = 100, 1e4
PRICE_TRACE = 1e-4


@dataclass(frozen=True)
class Window:
    steps: Ints
    levels: tuple[Floats, Floats] | None  # None for the whole horizon, which ends where it begins
    power: Complexes | None = None  # a dispatch to start from


@dataclass(frozen=True)
class Schedule:
    """The dispatch of some steps. Arrays are step by site, or per step."""

    steps: Ints
    power_mva: Complexes
    energy_mwh: Floats  # above the lowest state of charge
    control_values: dict[ControlKind, sp.csr_array]  # step by node, for each allowed kind
    violated: Bools
    limit_slack_mw: Floats
    congested: Bools  # broken, or with stored energy that stands between a limit and its penalty

    @property
    def holds(self) -> bool:
        return not self.violated.any()


class Fleet:
    def __init__(self, study: Study, case: Case, sites: pd.DataFrame) -> None:
        self._case = case
        self._study, self._rates = study, allowed_controls(study)
        self._nodes = case.grid.node_of_bus.loc[sites.bus].to_numpy(int)
        self.rating, self.capacity = sites.sn_mva.to_numpy(float), sites.max_e_mwh.to_numpy(float)
        self._price = max(
            case.price_scale, max([np.abs(case.prices).max(), *self._rates.values()]) / 10
        )

    def overcycles(self, power: Complexes) -> bool:
        battery = self._study.options.battery
        limit = battery.max_cycles_per_day
        return limit is not None and bool(
            (cycles_per_day(battery, power.real, self.capacity) > limit).any()
        )

    def dispatch(self, window: Window) -> Schedule:
        case = self._case
        count = len(window.steps)
        broken, cheapest = (
            case.without_batteries.violated[window.steps],
            self._rates.get(Curtailment, np.inf),
        )
        is_calm = not broken.any() and case.prices[window.steps].min() + cheapest >= 0
        if not len(self._nodes) and (is_calm or not self._rates):
            nothing, unused = np.zeros((count, 0)), sp.csr_array((count, case.grid.node_count))
            return Schedule(
                window.steps,
                nothing + 0j,
                nothing,
                dict.fromkeys(self._rates, unused),
                broken,
                np.zeros(count),
                broken,
            )
        problem = self._problem(case, window, self._rates)
        outcome = solve_dispatch(
            problem, None if window.power is None else InitialGuess(window.power)
        )
        dispatch = outcome.dispatch
        value_per_mw = (
            np.abs(dispatch.stored_value).max(axis=1, initial=0) * self._case.horizon.step_hours
        )
        return Schedule(
            steps=window.steps,
            power_mva=dispatch.power_mva,
            energy_mwh=dispatch.energy_mwh,
            control_values=dict(
                zip(self._rates, map(sp.csr_array, dispatch.control_values), strict=True)
            ),
            violated=outcome.violated,
            limit_slack_mw=dispatch.limit_slack_mw,
            congested=outcome.violated
            | (dispatch.limit_slack_mw > 0)
            | (value_per_mw > STRAIN * problem.slack_cost_per_mw),
        )

    def unresolved_mw(self, window: Window) -> float:
        """The least relief that is not allowed but would hold the limits, summed over the steps."""
        assert window.power is not None
        # Relief must not pay for itself by making room for trade. A trace of the prices keeps their steps apart.
        case = self._case
        rates = dict.fromkeys(ACTIVE_POWER_CUTS, UNRESOLVED_PRICE * self._price) | self._rates
        flat = replace(
            case, prices=case.price_scale + PRICE_TRACE * (case.prices - case.prices.mean())
        )
        problem = self._problem(flat, window, rates)
        if (limit := problem.battery.max_cycles_per_day) is not None:
            # A window may use its share of the horizon's cycles, or as many as it used before.
            used = float(
                cycles_per_day(problem.battery, window.power.real, self.capacity).max(initial=0)
            )
            battery = replace(problem.battery, max_cycles_per_day=max(limit, used))
            problem = replace(problem, battery=battery, limits_cycles=True)
        outcome = solve_dispatch(problem)
        not_allowed = [kind not in self._rates for kind in problem.controls.kinds]
        return (
            float(outcome.dispatch.control_values[not_allowed].sum()) if outcome.holds else np.inf
        )

    def _problem(
        self, case: Case, window: Window, rates: dict[ControlKind, float]
    ) -> DispatchProblem:
        study = self._study
        battery = study.options.battery
        coarse = not windows.is_short(case)
        timeline = Timeline([Period(case, window.steps)], coarse=coarse)
        shares_active_power = (
            coarse and battery.reactive_power and not rates and not case.prices_vary
        )
        hours = timeline.intervals.hours
        per_mw = {kind: rate * hours for kind, rate in rates.items()}
        unit_mw = (
            self.rating.max()
            if len(self.rating)
            else float(np.abs(timeline.demand_mva).max()) or 1.0
        )
        yearly = (
            yearly_share(battery, study.options.economics)
            * site_capital(battery, self.rating, self.capacity).sum()
        )
        return DispatchProblem(
            timeline=timeline,
            battery=battery,
            nodes=self._nodes,
            sizes=FixedSizes(self.rating, self.capacity),
            controls=ControlSet.of(study, timeline, per_mw),
            slack_cost_per_mw=MISSED_PRICE * self._price * hours,
            margin=MARGIN,
            unit_mw=unit_mw,
            cost_scale=max(yearly / 8760, 0.01 * case.price_scale * unit_mw) * hours.sum(),
            solver=study.solver,
            limits_cycles=window.levels is None,
            levels=window.levels,
            reactive_mva=self.rating if shares_active_power else None,
        )
