"""Estimates a day's J with the shared dispatch, which is many times quicker than the SDP.

Both end at a local optimum of the same AC problem, so they mostly agree to a fraction of a percent.
The estimate leaves out the bounds (5), (6) and (8), which can only make J larger. It decides which
counts of clusters are worth sizing, and gives no sizes itself.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_storage_planning.methods.clustering_sdp.day_problem import LIMIT_MARGIN, Buses
from pp_storage_planning.methods.clustering_sdp.settings import ClusteringSdpSettings
from pp_storage_planning.methods.free_sizes import FreeSizes
from pp_storage_planning.methods.site_rules import TOKEN_SHARE, site_rules
from pp_storage_planning.operation.controls import ControlSet
from pp_storage_planning.operation.costs import UnitCosts
from pp_storage_planning.operation.dispatch import EarlyStop, solve_dispatch
from pp_storage_planning.operation.linearisation import OperatingPoint, limit_rows
from pp_storage_planning.operation.problem import DispatchProblem
from pp_storage_planning.operation.timeline import LEAST_LOSS_PRICE, Period, Timeline
from pp_storage_planning.scenarios.days import Days
from pp_storage_planning.solving.solvers import SolverError
from pp_storage_planning.study.study import Study

MIN_LOSS_WEIGHT = 0.01  # the shared dispatch needs some price on the losses
SLACK_COST_FACTOR = 1e3  # a MW of a limit's slack costs as much as so many MW of battery
MIN_UNIT_SHARE = 1e-3  # of the peak power: the least that counts as the rough size of a battery


class DayEstimator:
    """The problem of `day_problem` for one day, as the shared dispatch states it."""

    def __init__(self, study: Study, settings: ClusteringSdpSettings, days: Days, day: int) -> None:
        self._study = study
        self._capacity_weight = settings.capacity_weight
        # Without a price on energy, the dispatch pays for the grid's losses alone.
        case = replace(study.main_case, prices=np.zeros_like(study.main_case.prices))
        steps = days.steps[day]  # interval by step
        timeline = Timeline([Period(case, steps.ravel(), stride=steps.shape[1])], coarse=False)
        self._timeline = timeline

        loss_weight = max(1 - settings.capacity_weight, MIN_LOSS_WEIGHT)
        cost_per_mwh = LEAST_LOSS_PRICE * case.price_scale * settings.capacity_weight / loss_weight
        at_rest = OperatingPoint.at(timeline, np.zeros_like(timeline.demand_mva))
        need_mw = limit_rows(timeline, at_rest, timeline.peaks, LIMIT_MARGIN).need_mw.max(initial=0)
        need_mw = max(need_mw, MIN_UNIT_SHARE * case.peak_mva)
        day_hours = days.intervals * days.interval_hours
        self._rules = replace(
            site_rules(study, timeline.demand_mva, need_mw, day_hours, any_hours=True),
            costs=UnitCosts(TOKEN_SHARE * cost_per_mwh, cost_per_mwh, per_site=0),
            budget=np.inf,
            min_sn_mva=0,
            min_e_mwh=0,
            unit_mw=need_mw,
        )

    def j_mwh(self, buses: Buses) -> float:
        """Return J with batteries at `buses`: infinite if they fail, and NaN if the solver does."""
        timeline = self._timeline
        problem = self._problem(buses)
        try:
            result = solve_dispatch(problem, stop=EarlyStop(at_lasting_slack=True))
        except SolverError:
            return np.nan
        if not result.holds:
            return np.inf

        dispatch = result.dispatch
        change_mva = problem.demand_change_mva(dispatch.power_mva, dispatch.control_values)
        point = OperatingPoint.at(timeline, change_mva)
        losses_mw = timeline.grids.losses_mw(point.demand_mva, point.voltage_pu)
        losses_mwh = losses_mw @ timeline.intervals.hours
        weight = self._capacity_weight
        return float(weight * dispatch.max_e_mwh.sum() + (1 - weight) * losses_mwh)  # (12)

    def _problem(self, buses: Buses) -> DispatchProblem:
        study = self._study
        rules = self._rules
        sites = np.flatnonzero(study.candidates.index.isin(buses))
        return DispatchProblem(
            timeline=self._timeline,
            battery=study.options.battery,
            site_nodes=study.candidates.to_numpy()[sites],
            sizes=FreeSizes(rules, sites),
            controls=ControlSet.of(study, self._timeline, {}),
            slack_cost_per_mw=np.full(len(self._timeline), SLACK_COST_FACTOR * rules.cost_per_mw),
            margin_tolerances=LIMIT_MARGIN,
            unit_mw=rules.unit_mw,
            cost_scale=rules.cost_scale,
            solver=study.solver,
            has_cycle_limit=True,
        )
