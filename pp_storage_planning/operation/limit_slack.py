"""The slack of the limits in one convex problem, and what it costs.

While the limits may yet hold, each MW of slack simply has a high cost. Once the batteries are known
to be too small, three aims follow each other, and each weighs far more than the next:

1. No limit is further exceeded at any step than it is in the base case.
2. The worst excess is as small as possible: that of all limits, and that of each.
3. The sum of the excess is as small as possible.
"""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.operation.linearisation import LimitRows
from pp_storage_planning.operation.problem import DispatchProblem
from pp_storage_planning.solving.conic import ConicProgram

NEGLIGIBLE_SLACK = 0.25  # tolerances
SLACK_COST_UNITS = 10  # the cost of a slack variable of the usual size, in the solver's unit
NEW_VIOLATION_FACTOR = 10  # on the cost of slack, for a limit that holds in the base case

# The weights of the three aims, as factors on the problem's cost of slack.
WORSENING_FACTOR = 100
WORST_OF_ALL_FACTOR = 10
WORST_OF_LIMIT_FACTOR = 2
SUM_FACTOR = 1 / 30


class LimitSlack:
    """Slack variables for each of `rows`, at a cost per MW."""

    def __init__(
        self, program: ConicProgram, problem: DispatchProblem, rows: LimitRows, cost_unit: float
    ) -> None:
        self._program = program
        self._problem = problem
        self._rows = rows
        self._cost_per_unit = SLACK_COST_UNITS * cost_unit / problem.unit_mw
        self._terms: list[tuple[Ints, Floats, Ints]] = []  # rows, MW per unit, and variables

    def add_at_one_cost(self) -> None:
        """Add slack whose cost is high enough that it is only used where nothing else helps."""
        rows = self._rows
        holds_in_base_case = self._problem.timeline.excess[rows.step, rows.limit] <= 1
        factor = np.where(holds_in_base_case, NEW_VIOLATION_FACTOR, 1)
        self._add_scaled_by_cost(factor * self._problem.slack_cost_per_mw[rows.step])

    def add_for_peak_shaving(self) -> None:
        """Add slack with the three aims at the top of this module."""
        program = self._program
        rows = self._rows
        cost_per_mw = self._problem.slack_cost_per_mw[rows.step]
        self._add_scaled_by_cost(WORSENING_FACTOR * cost_per_mw)

        # The slack up to the base case's own excess. A step without a power flow has no such bound.
        base_excess = self._problem.timeline.excess[rows.step, rows.limit]
        violated = np.flatnonzero(~(base_excess <= 1))
        if not len(violated):
            return
        mw_per_tolerance = rows.mw_per_tolerance[violated]
        max_slack_mw = (base_excess - rows.target_excess)[violated] * mw_per_tolerance
        is_bounded = np.isfinite(max_slack_mw)
        slack_mw = program.add_variables(len(violated))
        program.require_nonnegative(0, (1, slack_mw))
        program.require_nonnegative(max_slack_mw[is_bounded], (-1, slack_mw[is_bounded]))
        program.add_cost(SUM_FACTOR * cost_per_mw[violated], slack_mw)
        self._terms.append((violated, np.ones(len(violated)), slack_mw))

        # A worst excess is in tolerances, times a typical MW per tolerance to keep the scale.
        _, limit = np.unique(rows.limit[violated], return_inverse=True)
        limit_scale_mw = np.bincount(limit, mw_per_tolerance) / np.bincount(limit)
        worst_of_limit = program.add_variables(len(limit_scale_mw))
        worst_of_all = program.add_variables(1)
        program.require_nonnegative(
            0, (mw_per_tolerance / limit_scale_mw[limit], worst_of_limit[limit]), (-1, slack_mw)
        )
        program.require_nonnegative(
            0, (limit_scale_mw / limit_scale_mw.max(), worst_of_all), (-1, worst_of_limit)
        )
        program.add_cost(WORST_OF_LIMIT_FACTOR * cost_per_mw.max(), worst_of_limit)
        program.add_cost(WORST_OF_ALL_FACTOR * cost_per_mw.max(), worst_of_all)

    def add_to_bounds(self, bound_rows: Ints) -> None:
        """Raise each limit's bound by its slack. `bound_rows` are the program's rows for them."""
        for rows, mw_per_unit, variables in self._terms:
            self._program.add_to_rows(bound_rows[rows], mw_per_unit, variables)

    def by_step_mw(self, values: Floats) -> Floats:
        """The slack of all limits at each step, in a solution with these values."""
        slack_mw = np.zeros(len(self._rows))
        for rows, mw_per_unit, variables in self._terms:
            slack_mw[rows] += values[variables] * mw_per_unit
        slack_mw[slack_mw < NEGLIGIBLE_SLACK * self._rows.mw_per_tolerance] = 0
        return np.bincount(self._rows.step, slack_mw, len(self._problem.timeline)).astype(float)

    def _add_scaled_by_cost(self, cost_per_mw: Floats) -> None:
        """Count the slack by its cost, or that would dwarf every other number in the solver."""
        variables = self._program.add_variables(len(self._rows))
        self._program.require_nonnegative(0, (1, variables))
        self._program.add_cost(self._cost_per_unit, variables)
        all_rows = np.arange(len(self._rows))
        self._terms.append((all_rows, self._cost_per_unit / cost_per_mw, variables))
