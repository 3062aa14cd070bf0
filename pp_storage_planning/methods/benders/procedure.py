"""The method from start to end: the paper's Algorithm 3, with a check over the whole horizon.

1. Make the scenarios and pick the worst days.
2. Visit some starting points: the net as it is, and the switch states with the least losses.
3. Run the decomposition until its bounds meet.
4. Operate that plan over the whole horizon. If it violates a limit on a day that the sizing has not
   seen, add that to the worst days and go back to 3.
5. Search again, roughly and with both weights at 0, to tell what is bought for those alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats, Ints, consecutive_runs
from pp_storage_planning.formulations.storage import HOURS_PER_DAY, Intervals
from pp_storage_planning.grid.switching import switchable_grid, switching_setpoints
from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.methods.base import Decision
from pp_storage_planning.methods.benders.ac_days import bill_without_batteries
from pp_storage_planning.methods.benders.base_case import with_room_for_base_case
from pp_storage_planning.methods.benders.days import Day, SizingDays
from pp_storage_planning.methods.benders.evaluation import PointEvaluator
from pp_storage_planning.methods.benders.least_losses import least_loss_state
from pp_storage_planning.methods.benders.master import master_problem
from pp_storage_planning.methods.benders.penalty_report import COMPARISON_GAP
from pp_storage_planning.methods.benders.point import PointLayout, Sizes
from pp_storage_planning.methods.benders.report import BendersReport
from pp_storage_planning.methods.benders.settings import BendersSettings
from pp_storage_planning.methods.site_rules import SiteRules, site_rules
from pp_storage_planning.methods.unbounded_trade import refuse_unbounded_trade
from pp_storage_planning.operation.costs import present_value
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.operation.timeline import CYCLIC
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.deadline import Deadline
from pp_storage_planning.solving.decomposition import (
    BOUNDS_CROSSED,
    INACCURATE,
    INFEASIBLE,
    OUT_OF_TIME,
    Decomposition,
    StoppingRule,
)
from pp_storage_planning.solving.master_problem import Cut
from pp_storage_planning.solving.parallel import parallel_map
from pp_storage_planning.study.study import Study

MAX_ROUNDS = 5  # of sizing and then operating over the whole horizon
MAX_NEW_DAYS_PER_ROUND = 3  # holding the worst few mostly holds the others too
ROUGH_GAP = 0.01  # good enough for the sizes with which the switch states are chosen again
COMPARISON_PATIENCE = 4  # in step 5
COMPARISON_TIME_SHARE = 0.15  # of the time limit: what is kept back for step 5
LEAST_LOSS_TIME_SHARE = 0.1  # of the time that is left, for each season's state
MIN_LEAST_LOSS_SECONDS = 1


class BendersSearch:
    """One run of the method on a study. `decide` carries it out."""

    def __init__(self, study: Study, settings: BendersSettings, progress: Progress) -> None:
        self._settings = settings
        self._progress = progress
        self._last_stop = StoppingRule.from_now(
            settings.target_gap, settings.patience, settings.time_limit_s
        )
        self._stop = self._last_stop
        if settings._has_penalties:
            seconds = (1 - COMPARISON_TIME_SHARE) * self._last_stop.deadline.seconds_left
            self._stop = replace(self._stop, deadline=Deadline(seconds))
        self._given_study = study
        study = _with_at_least_one_candidate(study)
        self._study = study
        case = study.main_case

        progress.show("Making scenarios")
        grid = switchable_grid(case.net, case.grid, case.limits, settings.switching)
        self._days = SizingDays(study, settings.scenarios, has_switching=len(grid) > 0)
        self._grid = with_room_for_base_case(grid, case, self._days)
        rules = _site_rules(study, self._days)
        self._layout = PointLayout(rules, self._grid, season_count=len(self._days.seasons))
        self._present_value_factor = present_value(study.options.battery, self._days.years)
        self._refuse_unbounded_trade()

        self._evaluator = PointEvaluator(
            study,
            settings,
            self._days,
            self._layout,
            battery_cost_per_mw=self._present_value_factor * rules.cost_per_mw,
            base_bill=bill_without_batteries(case, self._days),
        )
        self._decomposition = self._new_decomposition(self._evaluator, progress)

    def decide(self) -> Decision:
        """Choose the sites, sizes and switch states."""
        self._visit_starting_points()
        for round_number in range(1, MAX_ROUNDS + 1):
            stop_reason = self._run_decomposition(self._stop)
            operator = self._operator()
            is_last_round = round_number == MAX_ROUNDS or self._stop.is_past_deadline()
            if is_last_round or not self._evaluator.limits_are_hard:
                break
            new_days = self._add_violated_days(operator)
            if not new_days:
                break
            self._evaluator.limit_days += new_days
            self._decomposition.reevaluate(self._stop.deadline)
        return self._decision(operator, stop_reason)

    def _new_decomposition(
        self, evaluator: PointEvaluator, progress: Progress, known_cuts: Sequence[Cut] = ()
    ) -> Decomposition:
        master = master_problem(self._layout, self._present_value_factor, evaluator.floors)
        return Decomposition(master, evaluator.evaluate, progress, known_cuts)

    def _sizes_without_penalties(self) -> Sizes | None:
        """Return what the same days take with both weights at 0, or None if that is not known."""
        point = self._decomposition.best_point
        if point is None or not self._settings._has_penalties:
            return None
        if not (self._evaluator.limits_are_hard and self._layout.sizes(point).is_built.any()):
            return None
        stop = replace(
            self._last_stop,
            target_gap=max(COMPARISON_GAP, self._stop.target_gap),
            patience=min(COMPARISON_PATIENCE, self._stop.patience),
        )
        decomposition = self._new_decomposition(
            self._evaluator.without_penalties(),
            self._progress.about("With both weights at 0"),
            self._decomposition.feasibility_cuts,
        )
        decomposition.visit(point, stop.deadline)
        stop_reason = decomposition.run(stop)
        if decomposition.best_point is None or stop_reason == OUT_OF_TIME:
            return None
        return self._layout.sizes(decomposition.best_point)

    def _visit_starting_points(self) -> None:
        """Visit the net as it is, and the least-loss states without and then with batteries."""
        decomposition = self._decomposition
        deadline = self._stop.deadline
        no_batteries = Sizes.zeros(self._layout.candidate_count)
        if self._grid.is_radial_now:
            is_closed = np.tile(self._grid.is_closed_now, (self._layout.season_count, 1))
            decomposition.visit(self._layout.point(no_batteries, is_closed), deadline)
        if not len(self._grid):
            return

        decomposition.visit(self._point_with_least_losses(no_batteries), deadline)
        rough_stop = replace(self._stop, target_gap=max(ROUGH_GAP, self._stop.target_gap))
        self._run_decomposition(rough_stop)
        rough_sizes = self._layout.sizes(decomposition.current_point)
        if rough_sizes.is_built.any() and not self._stop.is_past_deadline():
            decomposition.visit(self._point_with_least_losses(rough_sizes), deadline)

    def _point_with_least_losses(self, sizes: Sizes) -> Floats:
        """Return these sizes with each season's least-loss switch state on its heaviest day."""
        self._progress.show("Choosing the switch states with the least losses")
        seconds_left = self._stop.deadline.seconds_left
        time_limit_s = max(LEAST_LOSS_TIME_SHARE * seconds_left, MIN_LEAST_LOSS_SECONDS)
        best_state = partial(
            least_loss_state, self._study, self._grid, sizes=sizes, time_limit_s=time_limit_s
        )
        days = [self._days.heaviest_days[season] for season in range(self._layout.season_count)]
        states = parallel_map(best_state, days, self._study.options.n_jobs)
        is_closed = [
            self._grid.nearest_radial_state() if state is None else state for state in states
        ]
        return self._layout.point(sizes, np.array(is_closed))

    def _run_decomposition(self, stop: StoppingRule) -> str:
        """Iterate, and return why that stopped. If no point holds the limits, they get a price."""
        stop_reason = self._decomposition.run(stop)
        if stop_reason == INFEASIBLE:
            self._evaluator.limits_are_hard = False
            self._decomposition.reevaluate(stop.deadline, drop_feasibility_cuts=True)
            stop_reason = self._decomposition.run(stop)
        return stop_reason

    def _operator(self) -> Operator:
        """Return the operator of the current point's batteries, on the grid as it switches."""
        study = self._given_study
        net = study.main_case.net
        point = self._decomposition.current_point

        sizes = self._layout.sizes(point)
        is_built = sizes.is_built
        buses = self._study.candidates.index[is_built]
        sites = site_table(net, buses, sizes.sn_mva[is_built], sizes.e_mwh[is_built])

        is_closed = self._layout.is_closed(point)[self._days.season_of_step]  # step by line
        states = pd.DataFrame(is_closed, study.main_case.horizon.index, self._grid.lines)
        switching = switching_setpoints(net, states)
        switched_study = study.with_cases(case.switched(switching) for case in study.cases)
        return Operator(switched_study, sites, self._progress)

    def _add_violated_days(self, operator: Operator) -> list[Day]:
        """Add to the worst days some new ones on which the plan violates a limit, and return them.

        If all such days are among the worst already, a violation may run through midnight. Then
        the days from noon to noon take their place.
        """
        days = self._days
        steps = _violated_steps_worst_first(operator).tolist()
        numbers = self._new_day_numbers([days.day_number(step) for step in steps])
        if not numbers:
            numbers = self._new_day_numbers([days.noon_to_noon_number(step) for step in steps])
        return [days.add_worst_day(number) for number in numbers[:MAX_NEW_DAYS_PER_ROUND]]

    def _new_day_numbers(self, numbers: list[int]) -> list[int]:
        """Return the days that are not among the worst yet, in the same order and once each."""
        return [number for number in dict.fromkeys(numbers) if not self._days.is_worst_day(number)]

    def _decision(self, operator: Operator, stop_reason: str) -> Decision:
        decomposition = self._decomposition
        report = BendersReport(
            study=operator.study,
            base_case=self._given_study.main_case,
            settings=self._settings,
            days=self._days,
            layout=self._layout,
            present_value_factor=self._present_value_factor,
            decomposition=decomposition,
            solutions=self._evaluator.scenario_solutions(decomposition.current_point),
            sizes_without_penalties=self._sizes_without_penalties(),
        )
        is_feasible = self._evaluator.limits_are_hard and decomposition.best_point is not None
        is_accurate = self._evaluator.is_accurate
        has_gap = is_feasible and is_accurate and np.isfinite(decomposition.relative_gap)
        has_gap &= stop_reason != BOUNDS_CROSSED
        if not is_accurate and stop_reason != OUT_OF_TIME:
            stop_reason = INACCURATE
        gap = decomposition.relative_gap if has_gap else None

        obstacles = []
        if stop_reason == OUT_OF_TIME:
            obstacles.append("Benders.time_limit_s")
        if is_feasible:
            obstacles.append("sizing each day by itself")
        return Decision(
            operator,
            gap,
            details=report.tables(),
            notes=report.notes(stop_reason, gap, is_feasible=is_feasible),
            obstacles=tuple(obstacles),
        )

    def _refuse_unbounded_trade(self) -> None:
        """Raise `InputError` if trade on the scenarios pays for a battery that nothing bounds."""
        if self._study.options.siting.max_sites == 0:
            return
        scenarios = self._days.scenarios
        scenario_set = self._days.scenario_set
        intervals_per_day = scenario_set.prices.shape[1]
        # The weights are present values, and the rules have the batteries' costs per year.
        days_per_year = np.array([day.weight for day in scenarios]) / self._present_value_factor
        intervals = Intervals(
            hours=np.full(len(scenarios) * intervals_per_day, scenario_set.interval_hours),
            weight=np.repeat(days_per_year, intervals_per_day),
            period=np.repeat(np.arange(len(scenarios)), intervals_per_day),
            end_energy_prices=np.tile(CYCLIC, (len(scenarios), 1)),
        )
        yearly_cost_per_mw = scenario_set.prices.to_numpy().ravel() * intervals.weighted_hours
        refuse_unbounded_trade(self._study, self._layout.rules, intervals, yearly_cost_per_mw)


def _with_at_least_one_candidate(study: Study) -> Study:
    """Give a study without candidates one that may not be built, since the models need one.

    The switches may still have something to decide.
    """
    if len(study.candidates):
        return study
    study = replace(study, candidates=study.main_case.grid.node_of_bus[-1:])
    return study.with_options(siting=replace(study.options.siting, max_sites=0))


def _site_rules(study: Study, days: SizingDays) -> SiteRules:
    """Return the rules, with bounds on the sizes that leave room for all the days."""
    case = study.main_case
    violations = consecutive_runs(case.without_batteries.violated)
    longest_hours = max(map(len, violations), default=0) * case.horizon.step_hours
    all_days = [*days.scenarios, *days.worst_days.values()]
    return site_rules(
        study,
        demand_mva=np.vstack([day.demand_mva for day in all_days]),
        need_mw=case.peak_mva,
        longest_hours=min(longest_hours, HOURS_PER_DAY),
        any_hours=days.years.has_growth,
    )


def _violated_steps_worst_first(operator: Operator) -> Ints:
    """Return the steps at which the plan violates a limit, the worst first.

    The worst needs the most fictitious power. Among equals, it is that with the worst violation
    without batteries.
    """
    schedule = operator.main.schedule
    severity = operator.study.main_case.without_batteries.severity
    steps = np.flatnonzero(schedule.violated)
    return steps[np.lexsort([-severity[steps], -schedule.limit_slack_mw[steps]])]
