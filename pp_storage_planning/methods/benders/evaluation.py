"""Answers each point of the master with its cost and its cuts. `cuts` lists the kinds of cut."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.methods.benders import feasibility_cuts, optimality_cuts
from pp_storage_planning.methods.benders.cuts import zero_cut
from pp_storage_planning.methods.benders.day_problem import DayProblem, DaySolution, SolvedDay
from pp_storage_planning.methods.benders.day_solver import DaySolver, LimitChecker
from pp_storage_planning.methods.benders.days import Day
from pp_storage_planning.methods.benders.feasibility_cuts import FeederViolation
from pp_storage_planning.methods.benders.optimality_cuts import ScenarioGroup
from pp_storage_planning.methods.benders.point import PointLayout, Sizes
from pp_storage_planning.methods.benders.settings import BendersSettings
from pp_storage_planning.methods.benders.subproblem import VIOLATION_COST
from pp_storage_planning.solving.deadline import NO_DEADLINE, Deadline
from pp_storage_planning.solving.decomposition import PointEvaluation
from pp_storage_planning.solving.master_problem import Cut
from pp_storage_planning.solving.stopping import EvaluationStop
from pp_storage_planning.study.study import Study

MIN_CLOSED_SHARE = 0.02  # a line that is fully open or closed has no useful slope
MAX_CLOSED_SHARE = 1 - MIN_CLOSED_SHARE
GROUPS_PER_BATCH = 2
SIZE_NOISE = 1e-6  # relative: sizes that the rules cut by less still count as sufficient


@dataclass(frozen=True)
class _LimitCheck:
    """What some days need at a point, and the cuts that follow from it.

    Attributes:
        limit_slack_mva: Their limit slack in all.
        sizes: The point's own sizes, enlarged as far as any of the days has enlarged them.
    """

    limit_slack_mva: float
    sizes: Sizes
    cuts: list[Cut]


class PointEvaluator:
    """Solves the subproblems at the points that the master proposes.

    Attributes:
        limit_days: The days without prices on which the limits are checked. They are the worst
            days, and each scenario that has violated a limit. A caller may add more.
        limits_are_hard: Whether a point that needs limit slack on those days is infeasible. A
            caller sets it to False if no point is feasible, and the slack then has a cost instead.
        floors: By part of the cost, its first cut. The last part is the cost of that slack.
    """

    def __init__(
        self,
        study: Study,
        settings: BendersSettings,
        layout: PointLayout,
        *,
        scenarios: list[Day],
        worst_days: list[Day],
        battery_cost_per_mw: float,
        base_bill: float,
    ) -> None:
        self._layout = layout
        self._base_bill = base_bill
        self._scenarios = scenarios
        self._candidate_nodes = study.candidates.to_numpy()
        self._solver = DaySolver(study, settings, layout)
        self._checker = LimitChecker(self._solver, study.main_case.peak_mva)
        self._groups = optimality_cuts.group_scenarios(scenarios, layout.season_count)
        self._limit_slack_part = len(self._groups)
        self._limit_slack_cost_per_mva = VIOLATION_COST * battery_cost_per_mw
        self._scenarios_among_limit_days: set[Day] = set()
        self._mean_closed_share: dict[Day, Floats] = {}  # of the states tried so far, by line

        self.limit_days = list(worst_days)
        self.limits_are_hard = True
        self.floors = [optimality_cuts.floor_cut(study, layout, group) for group in self._groups]
        self.floors.append(zero_cut(layout, cost_part=self._limit_slack_part))

    @property
    def is_accurate(self) -> bool:
        """Whether every cut so far comes from an accurate solve."""
        return self._solver.is_accurate

    def without_penalties(self) -> PointEvaluator:
        """Return an evaluator with both weights at 0. It shares all that is known of the limits."""
        evaluator = copy.copy(self)
        evaluator._scenarios = [replace(day, has_penalties=False) for day in self._scenarios]
        evaluator._groups = optimality_cuts.group_scenarios(
            evaluator._scenarios, self._layout.season_count
        )
        evaluator.limit_days = list(self.limit_days)
        return evaluator

    def evaluate(self, point: Floats, stop: EvaluationStop) -> PointEvaluation:
        """Return the cost of operation at `point`, infinite if it is infeasible, and its cuts.

        If larger batteries at the same sites would be feasible, that is the point evaluated.
        """
        point = self._layout.exactly_within_rules(point)
        days_to_check = self.limit_days
        cuts = []
        while True:
            # 1. The limits come first, since an infeasible point needs no cost.
            check = self._check_limits(days_to_check, point, stop.deadline)
            cuts += check.cuts
            feasible_point = self._feasible_point(point, check) if self.limits_are_hard else point
            if feasible_point is None:
                return PointEvaluation(point, np.inf, cuts)
            point = feasible_point

            # 2. The scenarios give the cost and the optimality cuts.
            scenarios: list[SolvedDay] = []
            for groups in self._batches(point):
                if scenarios and stop.is_ruled_out(point, cuts):
                    return PointEvaluation(point, np.nan, cuts)
                solved_days, cost_cuts = self._solve_scenarios(groups, point, stop.deadline)
                scenarios += solved_days
                cuts += cost_cuts

            # 3. A scenario can violate a limit though the worst days do not. It then joins them.
            days_to_check = self._add_violated_scenarios(scenarios) if self.limits_are_hard else []
            if not days_to_check:
                break

        weights = np.array([solved.problem.day.weight for solved in scenarios])
        cost = weights @ [solved.solution.objective for solved in scenarios]
        bill = weights @ [solved.solution.costs["energy"] for solved in scenarios]
        slack_cost = check.limit_slack_mva * self._limit_slack_cost_per_mva
        return PointEvaluation(point, cost + slack_cost, cuts, bill_change=bill - self._base_bill)

    def holds_limits(self, days: list[Day], point: Floats) -> bool:
        """Say whether the batteries of `point` hold the limits on these days without prices."""
        problems = [replace(problem, may_grow=True) for problem in self._problems(days, point)]
        return not self._checker.violations(problems, NO_DEADLINE)

    def scenario_solutions(self, point: Floats) -> list[DaySolution]:
        """Return the solution of each scenario at `point`."""
        scenarios = self._solver.solve(self._problems(self._scenarios, point), NO_DEADLINE)
        return [solved.solution for solved in scenarios]

    def _check_limits(self, days: list[Day], point: Floats, deadline: Deadline) -> _LimitCheck:
        """Check days without prices, and make the cuts of those that the batteries fail."""
        problems = [
            replace(problem, may_grow=self.limits_are_hard)
            for problem in self._problems(days, point)
        ]
        days_in_new_state = {problem.day for problem in problems if self._is_new_state(problem)}
        violated_days = self._checker.violations(problems, deadline)

        if self.limits_are_hard:
            cuts = self._feeder_cuts(violated_days)
            cuts += self._partly_closed_limit_cuts(violated_days, days_in_new_state, deadline)
        else:
            cuts = self._violation_cost_cuts(violated_days)

        given_sizes = self._layout.sizes(point)
        sizes = given_sizes
        limit_slack_mva = 0.0
        for solved in violated_days:
            sizes = sizes.at_least(given_sizes.plus(solved.solution.added_sizes))
            if self._checker.needs_slack(solved.solution):
                limit_slack_mva += solved.solution.objective
        return _LimitCheck(limit_slack_mva, sizes, cuts)

    def _feasible_point(self, point: Floats, check: _LimitCheck) -> Floats | None:
        """Return `point` with the sizes of `check`, or None if they fail or exceed the budget."""
        layout = self._layout
        if check.limit_slack_mva:
            return None
        if check.sizes.equals(layout.sizes(point)):
            return point
        enlarged = layout.exactly_within_rules(layout.point(check.sizes, layout.is_closed(point)))
        needed_sizes = check.sizes.plus(check.sizes, -SIZE_NOISE)
        return enlarged if layout.sizes(enlarged).is_at_least(needed_sizes) else None

    def _feeder_cuts(self, violated_days: list[SolvedDay]) -> list[Cut]:
        """Return a limit cut for each violated feeder, and a site cut if it needs a battery."""
        cuts = []
        for violation in self._feeder_violations(violated_days):
            cuts.append(feasibility_cuts.feeder_limit_cut(self._layout, violation))
            if violation.intercept_mva > self._checker.tolerance_mva:
                cuts.append(feasibility_cuts.site_cut(self._layout, violation))
        return cuts

    def _partly_closed_limit_cuts(
        self, violated_days: list[SolvedDay], days_in_new_state: set[Day], deadline: Deadline
    ) -> list[Cut]:
        """Check with partly closed lines the days that failed in a new state, for more cuts."""
        problems = [
            self._next_partly_closed_problem(solved.problem)
            for solved in violated_days
            if solved.problem.day in days_in_new_state
        ]
        return [
            feasibility_cuts.partly_closed_limit_cut(self._layout, solved)
            for solved in self._checker.violations(problems, deadline)
        ]

    def _violation_cost_cuts(self, violated_days: list[SolvedDay]) -> list[Cut]:
        """Return one optimality cut on the cost of the limit slack, or none without any slack."""
        feeder_cuts = [
            feasibility_cuts.feeder_limit_cut(self._layout, violation)
            for violation in self._feeder_violations(violated_days)
        ]
        if not feeder_cuts:
            return []
        cost_per_mva = self._limit_slack_cost_per_mva
        cut = optimality_cuts.violation_cost_cut(feeder_cuts, cost_per_mva, self._limit_slack_part)
        return [cut]

    def _feeder_violations(self, violated_days: list[SolvedDay]) -> list[FeederViolation]:
        violations = []
        for solved in violated_days:
            violations += feasibility_cuts.feeder_violations(
                self._layout, solved, self._candidate_nodes, self._checker.tolerance_mva
            )
        return violations

    def _batches(self, point: Floats) -> list[list[ScenarioGroup]]:
        """Return the groups in batches, the weightiest first. Those often rule a point out.

        A new switch state is worth all its cuts, so it takes one batch.
        """
        if any(map(self._is_new_state, self._problems(self._scenarios, point))):
            return [self._groups]
        groups = sorted(self._groups, key=lambda group: -sum(group.weights))
        return [
            groups[first : first + GROUPS_PER_BATCH]
            for first in range(0, len(groups), GROUPS_PER_BATCH)
        ]

    def _solve_scenarios(
        self, groups: list[ScenarioGroup], point: Floats, deadline: Deadline
    ) -> tuple[list[SolvedDay], list[Cut]]:
        """Return the solved scenarios of some groups, and a cost cut for each group.

        A season whose switch state is new is also solved with partly closed lines, for more cuts.
        """
        problems = self._problems([day for group in groups for day in group.days], point)
        seasons_in_new_state = {
            problem.day.season for problem in problems if self._is_new_state(problem)
        }
        scenarios = self._solver.solve(problems, deadline)
        partly_closed = self._solver.solve(
            [
                self._next_partly_closed_problem(problem)
                for problem in problems
                if problem.day.season in seasons_in_new_state
            ],
            deadline,
        )

        cuts = []
        for group in groups:
            floor = self.floors[group.cost_part]
            solved_days = group.select(scenarios)
            cuts.append(optimality_cuts.cost_cut(self._layout, group, solved_days, floor))
        for group in groups:
            if group.season in seasons_in_new_state:
                solved_days = group.select(partly_closed)
                cut = optimality_cuts.partly_closed_cost_cut(self._layout, group, solved_days)
                cuts.append(cut)
        return scenarios, cuts

    def _add_violated_scenarios(self, scenarios: list[SolvedDay]) -> list[Day]:
        """Add to `limit_days` the scenarios that need slack for the first time, and return them."""
        new_limit_days = []
        for solved in scenarios:
            day = solved.problem.day
            is_violated = self._checker.needs_slack(solved.solution)
            if is_violated and day not in self._scenarios_among_limit_days:
                self._scenarios_among_limit_days.add(day)
                new_limit_days.append(day.without_prices())
        self.limit_days += new_limit_days
        return new_limit_days

    def _problems(self, days: list[Day], point: Floats) -> list[DayProblem]:
        """Return each day with the sizes of `point`, and the switch state of its season there."""
        sizes = self._layout.sizes(point)
        is_closed = self._layout.is_closed(point)
        return [DayProblem(day, sizes, is_closed[day.season]) for day in days]

    def _is_new_state(self, problem: DayProblem) -> bool:
        """Say whether lines can be switched, and the day has not been solved in this state yet."""
        return len(self._layout.grid) > 0 and not self._solver.has_seen_state(problem)

    def _next_partly_closed_problem(self, problem: DayProblem) -> DayProblem:
        """Move the day's running mean of switch states halfway to this one, for a new problem.

        The tangent there says something about all states. The mean starts with all lines closed.
        """
        all_closed = np.ones(len(self._layout.grid))
        previous_mean = self._mean_closed_share.get(problem.day, all_closed)
        mean = (previous_mean + problem.closed_share) / 2
        self._mean_closed_share[problem.day] = mean
        closed_share = np.clip(mean, MIN_CLOSED_SHARE, MAX_CLOSED_SHARE)
        return replace(problem, closed_share=closed_share, may_grow=False)
