"""Solves the subproblems of many days in parallel, and spares the solves whose answer is known."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from pp_storage_planning.methods.benders.day_problem import (
    DayAndState,
    DayProblem,
    DaySolution,
    SolvedDay,
)
from pp_storage_planning.methods.benders.earnings import with_slopes_from_prices
from pp_storage_planning.methods.benders.point import PointLayout, Sizes
from pp_storage_planning.methods.benders.settings import BendersSettings
from pp_storage_planning.methods.benders.subproblem import Subproblem
from pp_storage_planning.methods.benders.watched_limits import LimitWatch, WatchedLimits
from pp_storage_planning.solving.deadline import Deadline
from pp_storage_planning.solving.parallel import parallel_map
from pp_storage_planning.study.study import Study

MAX_KEPT_MODELS = 25  # compiling a model takes time, and keeping it takes memory
LIMIT_SLACK_TOLERANCE = 1e-5  # of the peak power: a day with no more slack holds the limits


class DaySolver:
    """Solves days, and remembers the latest solution of each day in each radial switch state.

    Attributes:
        is_accurate: Whether the solver has reached its tolerances on every day so far.
    """

    def __init__(self, study: Study, settings: BendersSettings, layout: PointLayout) -> None:
        self.is_accurate = True
        self._study = study
        self._settings = settings
        self._layout = layout
        self._watches: dict[bytes, LimitWatch] = {}  # by radial switch state
        self._models: dict[object, Subproblem] = {}  # the most recently used comes last
        self._latest: dict[DayAndState, SolvedDay] = {}

    def has_seen_state(self, problem: DayProblem) -> bool:
        """Say whether the day has been solved in this switch state before, with any sizes."""
        return problem.day_and_state in self._latest

    def holds_at_rest(self, problem: DayProblem) -> bool:
        """Say whether a power flow shows that the day needs no battery."""
        watch = self._watch_for(problem)
        return watch is not None and watch.holds_at_rest(problem.day)

    def solve(self, problems: list[DayProblem], deadline: Deadline) -> list[SolvedDay]:
        """Return the problems with their solutions, in the same order. They must share their sizes.

        Raises:
            OutOfTimeError: If the deadline passes first.
        """
        unsolved = [problem for problem in problems if not self._is_latest(problem)]
        tasks = [self._task(problem, deadline) for problem in unsolved]
        solutions = parallel_map(operator.call, tasks, self._study.options.n_jobs)
        newly_solved = list(map(SolvedDay, unsolved, solutions))
        for solved in with_slopes_from_prices(self._study.options.battery, newly_solved):
            self._latest[solved.problem.day_and_state] = solved
            self.is_accurate &= solved.solution.is_accurate

        solved_days = [self._latest[problem.day_and_state] for problem in problems]
        for problem in problems:
            if problem.is_partly_closed:  # the same shares hardly ever come again
                del self._latest[problem.day_and_state]
        return solved_days

    def _is_latest(self, problem: DayProblem) -> bool:
        latest = self._latest.get(problem.day_and_state)
        if latest is None or latest.problem.may_grow != problem.may_grow:
            return False
        return latest.problem.sizes.equals(problem.sizes)

    def _task(self, problem: DayProblem, deadline: Deadline) -> Callable[[], DaySolution]:
        """Return the solve of a day, which starts from the limits that its latest solve had."""
        deadline.check()
        watch = self._watch_for(problem)
        watched: WatchedLimits | None = None
        if watch is not None:
            latest = self._latest.get(problem.day_and_state)
            watched = watch.at_rest(problem.day) if latest is None else latest.solution.watched
        return partial(self._model_for(problem).solve, problem, watch, watched, deadline)

    def _watch_for(self, problem: DayProblem) -> LimitWatch | None:
        """Return that of the problem's switch state. Partly closed lines have none."""
        if problem.is_partly_closed:
            return None
        state = problem.is_closed.tobytes()
        if state not in self._watches:
            if len(self._watches) >= MAX_KEPT_MODELS:
                del self._watches[next(iter(self._watches))]
            grid = self._layout.grid.with_line_states(problem.is_closed)
            bus_nodes = self._study.main_case.grid.bus_nodes
            self._watches[state] = LimitWatch(grid, self._settings, bus_nodes)
        return self._watches[state]

    def _model_for(self, problem: DayProblem) -> Subproblem:
        """Return a kept model that fits the problem, or else compile one."""
        state = None if problem.is_partly_closed else problem.closed_share.tobytes()
        key = (state, problem.day.interval_count, problem.day.has_prices)
        model = self._models.pop(key, None)
        if model is None:
            model = Subproblem(self._study, self._settings, self._layout, problem)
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

    def needs_slack(self, solution: DaySolution) -> bool:
        return bool(solution.limit_slack_mva.sum() > self.tolerance_mva)

    def violations(self, problems: list[DayProblem], deadline: Deadline) -> list[SolvedDay]:
        """Return the problems that need limit slack or larger batteries, with their solutions."""
        in_doubt = [problem for problem in problems if not self._is_sure_to_hold(problem)]
        violated_days = []
        for solved in self._solver.solve(in_doubt, deadline):
            sizes = solved.problem.sizes
            added = solved.solution.added_sizes
            has_grown = max(added.sn_mva.max(), added.e_mwh.max()) > self.tolerance_mva
            needs_slack = self.needs_slack(solved.solution)
            if has_grown or needs_slack:
                violated_days.append(solved)
            if not needs_slack:
                sufficient = sizes.plus(added) if has_grown else sizes
                self._sufficient_sizes[solved.problem.day_and_state].append(sufficient)
        return violated_days

    def _is_sure_to_hold(self, problem: DayProblem) -> bool:
        sufficient_sizes = self._sufficient_sizes[problem.day_and_state]
        if any(problem.sizes.is_at_least(sizes) for sizes in sufficient_sizes):
            return True
        return self._solver.holds_at_rest(problem)
