"""Solves the subproblems of many days in parallel, and spares the solves whose answer is known."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from pp_storage_planning.grid.switching import SwitchableGrid
from pp_storage_planning.methods.benders.day_problem import (
    DayAndState,
    DayProblem,
    DaySolution,
    SolvedDay,
)
from pp_storage_planning.methods.benders.point import Sizes
from pp_storage_planning.methods.benders.settings import BendersSettings
from pp_storage_planning.methods.benders.subproblem import DayModel
from pp_storage_planning.solving.parallel import parallel_map
from pp_storage_planning.study.study import Study

MAX_KEPT_MODELS = 25  # compiling a model takes time, and keeping it takes memory
LIMIT_SLACK_TOLERANCE = 1e-5  # of the peak power: a day with no more slack holds the limits


class DaySolver:
    """Solves days, and remembers the latest solution of each day in each radial switch state.

    Attributes:
        is_accurate: Whether the solver has reached its tolerances on every day so far.
    """

    def __init__(self, study: Study, settings: BendersSettings, grid: SwitchableGrid) -> None:
        self.is_accurate = True
        self._study = study
        self._settings = settings
        self._grid = grid
        self._models: dict[object, DayModel] = {}  # the most recently used comes last
        self._latest: dict[DayAndState, SolvedDay] = {}

    def has_seen_state(self, problem: DayProblem) -> bool:
        """Say whether the day has been solved in this switch state before, with any sizes."""
        return problem.day_and_state in self._latest

    def solve(self, problems: list[DayProblem]) -> list[SolvedDay]:
        """Return the problems with their solutions, in the same order."""
        unsolved = [problem for problem in problems if not self._is_latest(problem)]
        tasks = [(self._model_for(problem), problem) for problem in unsolved]
        solutions = parallel_map(_solve_task, tasks, self._study.options.n_jobs)
        for problem, solution in zip(unsolved, solutions, strict=True):
            self._latest[problem.day_and_state] = SolvedDay(problem, solution)
            self.is_accurate &= solution.is_accurate

        solved_days = [self._latest[problem.day_and_state] for problem in problems]
        for problem in problems:
            if problem.is_partly_closed:  # the same shares hardly ever come again
                del self._latest[problem.day_and_state]
        return solved_days

    def _is_latest(self, problem: DayProblem) -> bool:
        latest = self._latest.get(problem.day_and_state)
        return latest is not None and latest.problem.sizes.equals(problem.sizes)

    def _model_for(self, problem: DayProblem) -> DayModel:
        """Return a kept model that fits the problem, or else compile one."""
        state = None if problem.is_partly_closed else problem.closed_share.tobytes()
        key = (state, problem.day.interval_count, problem.day.has_prices)
        model = self._models.pop(key, None)
        if model is None:
            model = DayModel(self._study, self._settings, self._grid, problem)
        self._models[key] = model
        if len(self._models) > MAX_KEPT_MODELS:
            least_recently_used = next(iter(self._models))
            del self._models[least_recently_used]
        return model


class LimitChecker:
    """Finds the days on which given batteries cannot hold the limits.

    A day that holds in some switch state also holds there with larger batteries. So the checker
    remembers the sizes with which each day has held, and does not solve it for larger ones.
    """

    def __init__(self, solver: DaySolver, peak_mva: float) -> None:
        self.tolerance_mva = LIMIT_SLACK_TOLERANCE * peak_mva
        self._solver = solver
        self._sufficient_sizes: dict[DayAndState, list[Sizes]] = defaultdict(list)
        self._ever_violated: set[DayAndState] = set()

    def holds_limits(self, solution: DaySolution) -> bool:
        return bool(solution.limit_slack_mva.sum() <= self.tolerance_mva)

    def violations(self, problems: list[DayProblem]) -> list[SolvedDay]:
        """Return those of the problems that need limit slack, with their solutions."""
        in_doubt = [problem for problem in problems if not self._is_sure_to_hold(problem)]
        violated_days = []
        for solved in self._solver.solve(in_doubt):
            key = solved.problem.day_and_state
            if self.holds_limits(solved.solution):
                self._sufficient_sizes[key].append(solved.problem.sizes)
            else:
                self._ever_violated.add(key)
                violated_days.append(solved)
        return violated_days

    def try_without_batteries(self, problems: list[DayProblem]) -> None:
        """Check without batteries the days that have always held, and would be solved again.

        Such a day may need no battery at all, and is then never solved again.
        """
        trials = []
        for problem in problems:
            if self._has_always_held(problem) and not self._is_sure_to_hold(problem):
                no_batteries = Sizes.zeros(len(problem.sizes.sn_mva))
                trials.append(replace(problem, sizes=no_batteries))
        self.violations(trials)

    def _is_sure_to_hold(self, problem: DayProblem) -> bool:
        sufficient_sizes = self._sufficient_sizes[problem.day_and_state]
        return any(problem.sizes.is_at_least(sizes) for sizes in sufficient_sizes)

    def _has_always_held(self, problem: DayProblem) -> bool:
        key = problem.day_and_state
        return bool(self._sufficient_sizes[key]) and key not in self._ever_violated


def _solve_task(task: tuple[DayModel, DayProblem]) -> DaySolution:
    model, problem = task
    return model.solve(problem)
