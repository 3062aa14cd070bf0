"""Answers each point of the master with its cost and its cuts. `cuts` lists the kinds of cut."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.methods.benders import feasibility_cuts, optimality_cuts
from pp_storage_planning.methods.benders.cuts import zero_cut
from pp_storage_planning.methods.benders.day_problem import DayProblem, DaySolution, SolvedDay
from pp_storage_planning.methods.benders.day_solver import DaySolver, LimitChecker
from pp_storage_planning.methods.benders.days import Day, SizingDays
from pp_storage_planning.methods.benders.feasibility_cuts import FeederViolation
from pp_storage_planning.methods.benders.point import PointLayout
from pp_storage_planning.methods.benders.settings import BendersSettings
from pp_storage_planning.solving.decomposition import PointEvaluation
from pp_storage_planning.solving.master_problem import Cut
from pp_storage_planning.study.study import Study

# If no plan holds the limits: the cost of a MVA of limit slack in one interval, as a multiple of
# the cost of a MW of battery.
VIOLATION_COST = 30
MIN_CLOSED_SHARE = 0.02  # a line that is fully open or closed has no useful slope
MAX_CLOSED_SHARE = 1 - MIN_CLOSED_SHARE


@dataclass(frozen=True)
class _LimitCheck:
    """The limit slack that some days need at a point, in all, and the cuts that follow from it."""

    limit_slack_mva: float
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
        days: SizingDays,
        layout: PointLayout,
        *,
        battery_cost_per_mw: float,
    ) -> None:
        self._layout = layout
        self._scenarios = days.scenarios
        self._candidate_nodes = study.candidates.to_numpy()
        self._solver = DaySolver(study, settings, layout.grid)
        self._checker = LimitChecker(self._solver, study.main_case.peak_mva)
        self._groups = optimality_cuts.group_scenarios(days.scenarios, layout.season_count)
        self._limit_slack_part = len(self._groups)
        self._limit_slack_cost_per_mva = VIOLATION_COST * battery_cost_per_mw
        self._scenarios_among_limit_days: set[Day] = set()
        self._mean_closed_share: dict[Day, Floats] = {}  # of the states tried so far, by line

        self.limit_days = list(days.worst_days.values())
        self.limits_are_hard = True
        self.floors = [optimality_cuts.floor_cut(study, layout, group) for group in self._groups]
        self.floors.append(zero_cut(layout, cost_part=self._limit_slack_part))

    @property
    def is_accurate(self) -> bool:
        """Whether every cut so far comes from an accurate solve."""
        return self._solver.is_accurate

    def evaluate(self, point: Floats) -> PointEvaluation:
        """Return the cost of operation at `point`, infinite if it is infeasible, and its cuts."""
        point = self._layout.exactly_within_rules(point)

        # 1. The limits come first, since an infeasible point needs no cost.
        check = self._check_limits(self.limit_days, point)
        if check.limit_slack_mva and self.limits_are_hard:
            return PointEvaluation(point, np.inf, check.cuts)

        # 2. The scenarios give the cost and the optimality cuts.
        scenarios, cost_cuts = self._solve_scenarios(point)
        cost = sum(solved.problem.day.weight * solved.solution.objective for solved in scenarios)
        cuts = check.cuts + cost_cuts
        if not self.limits_are_hard:
            slack_cost = check.limit_slack_mva * self._limit_slack_cost_per_mva
            return PointEvaluation(point, cost + slack_cost, cuts)

        # 3. A scenario can violate a limit though the worst days do not. It then joins them.
        new_limit_days = self._add_violated_scenarios(scenarios)
        check = self._check_limits(new_limit_days, point)
        return PointEvaluation(point, np.inf if check.limit_slack_mva else cost, cuts + check.cuts)

    def scenario_solutions(self, point: Floats) -> list[DaySolution]:
        """Return the solution of each scenario at `point`."""
        scenarios = self._solver.solve(self._problems(self._scenarios, point))
        return [solved.solution for solved in scenarios]

    def _check_limits(self, days: list[Day], point: Floats) -> _LimitCheck:
        """Check days without prices, and make the cuts of those that need limit slack."""
        problems = self._problems(days, point)
        days_in_new_state = {problem.day for problem in problems if self._is_new_state(problem)}
        self._checker.try_without_batteries(problems)
        violated_days = self._checker.violations(problems)

        if self.limits_are_hard:
            cuts = self._feeder_cuts(violated_days)
            cuts += self._partly_closed_limit_cuts(violated_days, days_in_new_state)
        else:
            cuts = self._violation_cost_cuts(violated_days)
        limit_slack_mva = sum(solved.solution.objective for solved in violated_days)
        return _LimitCheck(limit_slack_mva, cuts)

    def _feeder_cuts(self, violated_days: list[SolvedDay]) -> list[Cut]:
        """Return a limit cut for each violated feeder, and a site cut if it needs a battery."""
        cuts = []
        for violation in self._feeder_violations(violated_days):
            cuts.append(feasibility_cuts.feeder_limit_cut(self._layout, violation))
            if violation.intercept_mva > self._checker.tolerance_mva:
                cuts.append(feasibility_cuts.site_cut(self._layout, violation))
        return cuts

    def _partly_closed_limit_cuts(
        self, violated_days: list[SolvedDay], days_in_new_state: set[Day]
    ) -> list[Cut]:
        """Check with partly closed lines the days that failed in a new state, for more cuts."""
        problems = [
            self._next_partly_closed_problem(solved.problem)
            for solved in violated_days
            if solved.problem.day in days_in_new_state
        ]
        return [
            feasibility_cuts.partly_closed_limit_cut(self._layout, solved)
            for solved in self._checker.violations(problems)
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

    def _solve_scenarios(self, point: Floats) -> tuple[list[SolvedDay], list[Cut]]:
        """Return the solved scenarios, and a cost cut for each group of them.

        A season whose switch state is new is also solved with partly closed lines, for more cuts.
        """
        problems = self._problems(self._scenarios, point)
        seasons_in_new_state = {
            problem.day.season for problem in problems if self._is_new_state(problem)
        }
        scenarios = self._solver.solve(problems)
        partly_closed = self._solver.solve(
            [
                self._next_partly_closed_problem(problem)
                for problem in problems
                if problem.day.season in seasons_in_new_state
            ]
        )

        cuts = []
        for group in self._groups:
            floor = self.floors[group.cost_part]
            solved_days = group.select(scenarios)
            cuts.append(optimality_cuts.cost_cut(self._layout, group, solved_days, floor))
        for group in self._groups:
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
            is_violated = not self._checker.holds_limits(solved.solution)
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
        return replace(problem, closed_share=np.clip(mean, MIN_CLOSED_SHARE, MAX_CLOSED_SHARE))
