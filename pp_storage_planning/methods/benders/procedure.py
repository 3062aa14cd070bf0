"""The paper's Algorithm 3, and then the days that its plan fails over the whole horizon."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Bools, Floats, consecutive_runs
from pp_storage_planning.formulations.storage import Intervals
from pp_storage_planning.grid.switching import switchable_grid, switching_setpoints
from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.methods.base import Decision
from pp_storage_planning.methods.benders.cuts import Evaluator
from pp_storage_planning.methods.benders.days import Outlook
from pp_storage_planning.methods.benders.master import Layout, least_loss_states
from pp_storage_planning.methods.benders.report import Report
from pp_storage_planning.methods.benders.settings import Settings
from pp_storage_planning.methods.site_rules import site_rules
from pp_storage_planning.methods.unbounded_trade import refuse_unbounded_trade
from pp_storage_planning.operation.costs import present_value
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.operation.timeline import CLOSED
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.decomposition import (
    INFEASIBLE,
    OUT_OF_TIME,
    Decomposition,
    StoppingRule,
)
from pp_storage_planning.solving.parallel import parallel_map
from pp_storage_planning.study.study import Study

MAX_ROUNDS, DAYS_PER_ROUND = 5, 3
ROUGH_GAP = 0.01
LOSSES_TIME = 0.1  # of the time limit, for each season's states with the least losses


class Procedure:
    def __init__(self, study: Study, settings: Settings, progress: Progress) -> None:
        self._given, self._settings, self._progress = study, settings, progress
        limit = settings.time_limit_s or np.inf
        self._stop = StoppingRule(
            settings.target_gap, settings.patience or np.inf, time.monotonic() + limit
        )
        if not len(study.candidates):  # the switches may still have something to decide
            study = replace(study, candidates=study.main_case.grid.node_of_bus[-1:])
            study = study.with_options(siting=replace(study.options.siting, max_sites=0))
        progress.show("Making scenarios")
        self._study, self._outlook = study, Outlook(study, settings.scenarios)
        self._grid = switchable_grid(
            study.main_case.net, study.main_case.grid, study.main_case.limits, settings.switching
        )
        days, years = (
            self._outlook.scenarios + list(self._outlook.worst.values()),
            self._outlook.years,
        )
        longest = (
            max(map(len, consecutive_runs(study.main_case.without_batteries.violated)), default=0)
            * study.main_case.horizon.step_hours
        )
        demand = np.vstack([day.demand for day in days])
        rules = site_rules(
            study, demand, study.main_case.peak_mva, min(longest, 24), any_hours=years.has_growth
        )
        self._layout = Layout(
            rules,
            self._grid,
            len(self._outlook.seasons),
            present_value(study.options.battery, years),
        )
        self._refuse_unbounded_trade()
        self._evaluator = Evaluator(study, settings, self._outlook, self._layout)
        self._search = Decomposition(
            self._layout.master(self._evaluator.floors), self._evaluator.evaluate, progress
        )

    def decide(self) -> Decision:
        search, nothing = self._search, np.zeros((2, len(self._study.candidates)))
        if self._grid.is_radial_now:
            search.visit(
                self._layout.point(
                    nothing, np.tile(self._grid.is_closed_now, (self._layout.seasons, 1))
                )
            )
        if len(self._grid):
            search.visit(self._with_least_losses(nothing))
            self._run(replace(self._stop, target_gap=max(ROUGH_GAP, self._stop.target_gap)))
            if (
                sizes := self._layout.sizes(search.current_point)
            ).any() and time.monotonic() < self._stop.deadline:
                search.visit(self._with_least_losses(sizes))
        for rounds_left in range(MAX_ROUNDS)[::-1]:
            reason, operator = self._run(self._stop), self._operator()
            may_go_on = (
                rounds_left and self._evaluator.must_hold and time.monotonic() < self._stop.deadline
            )
            if not (may_go_on and self._learn_from(operator)):
                break
            search.reevaluate()
        solutions = self._evaluator.solve(
            self._evaluator.jobs(self._outlook.scenarios, search.current_point)
        )
        report = Report(
            operator.study,
            self._given.main_case,
            self._settings,
            self._outlook,
            self._layout,
            search,
            solutions,
        )
        holds = self._evaluator.must_hold and search.best_point is not None
        gap = search.relative_gap if holds and np.isfinite(search.relative_gap) else None
        obstacles = ("Benders.time_limit_s",) * (reason == OUT_OF_TIME) + (
            "sizing each day by itself",
        ) * holds
        return Decision(
            operator, gap, report.tables(), report.notes(reason, holds=holds), obstacles
        )

    def _run(self, stop: StoppingRule) -> str:
        if (reason := self._search.run(stop)) == INFEASIBLE:
            self._evaluator.must_hold = False
            self._search.reevaluate(drop_feasibility_cuts=True)
            reason = self._search.run(stop)
        return reason

    def _with_least_losses(self, sizes: Floats) -> Floats:
        self._progress.show("Choosing the switch states with the least losses")
        study, grid, seconds = (
            self._study,
            self._grid,
            max(LOSSES_TIME * (self._stop.deadline - time.monotonic()), 1),
        )

        def states(season: int) -> Bools:
            found = least_loss_states(study, grid, self._outlook.heaviest[season], sizes, seconds)
            return grid.nearest_radial_state() if found is None else found

        return self._layout.point(
            sizes, np.array(parallel_map(states, range(self._layout.seasons), study.options.n_jobs))
        )

    def _operator(self) -> Operator:
        study, point = self._given, self._search.current_point
        rating, capacity = self._layout.sizes(point)
        sites = site_table(
            study.main_case.net,
            self._study.candidates.index[rating > 0],
            rating[rating > 0],
            capacity[rating > 0],
        )
        closed = self._layout.closed(point)[self._outlook.season_of_step]
        switching = switching_setpoints(
            study.main_case.net,
            pd.DataFrame(closed, study.main_case.horizon.index, self._grid.lines),
        )
        return Operator(
            study.with_cases(case.switched(switching) for case in study.cases),
            sites,
            self._progress,
        )

    def _learn_from(self, operator: Operator) -> bool:
        """Add the worst days that the plan fails, and say whether any was new."""
        outlook, whole = self._outlook, operator.main.schedule
        excess = operator.study.main_case.without_batteries.severity
        steps = np.flatnonzero(whole.violated)
        worst_first = steps[np.lexsort([-excess[steps], -whole.limit_slack_mw[steps]])]
        days = []
        for number_of in (outlook.day_of, outlook.night_of):
            failed = dict.fromkeys(map(number_of, worst_first.tolist()))
            if days := [day for day in failed if (day, 0) not in outlook.worst]:
                break
        self._evaluator.guards += map(outlook.add_worst, days[:DAYS_PER_ROUND])
        return bool(days)

    def _refuse_unbounded_trade(self) -> None:
        days, count = self._outlook.scenarios, len(self._outlook.scenarios[0].demand)
        weight = np.repeat([day.weight for day in days], count) / self._layout.present_value
        period = np.repeat(np.arange(len(days)), count)
        chain = Intervals(
            np.full(len(weight), days[0].hours), weight, period, np.tile(CLOSED, (len(days), 1))
        )
        energy_cost = self._outlook.drawn.prices.to_numpy().ravel() * chain.weighted_hours
        if self._study.options.siting.max_sites != 0:
            refuse_unbounded_trade(self._study, self._layout.rules, chain, energy_cost)
