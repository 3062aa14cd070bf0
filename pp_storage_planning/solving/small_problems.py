"""Many small convex problems of one shape, solved side by side.

Each has a few variables x between −1 and 1, and a few rows that should not be above zero:

    minimise      ½ Σ weight · x²  +  cost · x  +  Σ penalty · max(row, 0)
    where         row = u + ½ curvature · (u² + v²),    u and v linear in x

A row without curvature is a half-plane, and one with it is the inside of an ellipse. The penalties
give every problem a solution, also where its rows cannot all be met.

The method is Mehrotra's primal-dual interior-point method (Nocedal and Wright, Numerical
Optimization, 2nd ed., sections 16.6 and 19.3). It is written out here because a solver would take
the problems one call at a time, or as one large problem in which each result depends on the others.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_storage_planning.arrays import Bools, Floats

MAX_ITERATIONS = 60
GAP_TOLERANCE = 1e-11  # of the mean product of a slack and its multiplier
ROW_TOLERANCE = 1e-8
STEP_SHARE = 0.99  # of the way to the nearest bound
MAX_TANGENT_ERROR = 0.25  # of what is still open of the gap and the rows
REGULARISATION = 1e-13  # of the diagonal, so that rounding leaves no matrix singular


@dataclass(frozen=True)
class SmallProblems:
    """The data of the problems. The first axis of each array is the problem.

    Attributes:
        weight: By variable.
        cost: By variable.
        offset: By (u, v) by row: their values where x is zero.
        slope: By (u, v) by row by variable.
        curvature: By row.
        penalty: By row.
    """

    weight: Floats
    cost: Floats
    offset: Floats
    slope: Floats
    curvature: Floats
    penalty: Floats

    def __getitem__(self, is_kept: Bools) -> SmallProblems:
        return SmallProblems(**{name: array[is_kept] for name, array in vars(self).items()})

    def rows_at(self, x: Floats) -> Floats:
        """Problem by row: its value."""
        u, v = self._linear_parts(x)
        return u + self.curvature * (u**2 + v**2) / 2

    def jacobian_at(self, x: Floats) -> Floats:
        """Problem by row by variable."""
        u, v = self._linear_parts(x)
        per_u = 1 + self.curvature * u
        per_v = self.curvature * v
        return per_u[..., None] * self.slope[:, 0] + per_v[..., None] * self.slope[:, 1]

    def hessian_of_rows(self, multipliers: Floats) -> Floats:
        """Problem by variable by variable: that of the rows, summed with these multipliers."""
        scaled = self.slope * (multipliers * self.curvature)[:, None, :, None]
        return self._stacked(scaled).mT @ self._stacked(self.slope)

    def bend_along(self, dx: Floats) -> Floats:
        """Problem by row: by how much it ends above its tangent after this step."""
        change = _times(self._stacked(self.slope), dx).reshape(self.offset.shape)
        return np.asarray(self.curvature * (change**2).sum(axis=1) / 2)

    def _linear_parts(self, x: Floats) -> tuple[Floats, Floats]:
        parts = self.offset + _times(self._stacked(self.slope), x).reshape(self.offset.shape)
        return parts[:, 0], parts[:, 1]

    @staticmethod
    def _stacked(slope: Floats) -> Floats:
        """The rows of u above those of v."""
        return slope.reshape(len(slope), -1, slope.shape[-1])


class _Point(NamedTuple):
    """An iterate, or a step from one. The first axis of each array is the problem.

    The `slacks` are side by side: the room of each row, its miss, and the distance of each variable
    from its lower and from its upper bound. Each has one of the `multipliers`.
    """

    x: Floats
    slacks: Floats
    multipliers: Floats

    @property
    def gap(self) -> Floats:
        """By problem."""
        return np.asarray((self.slacks * self.multipliers).mean(axis=1))

    def free_length(self, step: _Point, share: float) -> Floats:
        """By problem: 1 for the whole `step`, but at most this share of the way to a bound."""
        fastest_fall = np.maximum(-step.slacks / self.slacks, -step.multipliers / self.multipliers)
        return np.asarray(share / np.maximum(fastest_fall.max(axis=1), share))

    def moved(self, step: _Point, length: Floats) -> _Point:
        pairs = zip(self, step, strict=True)
        return _Point(*(own + length[:, None] * change for own, change in pairs))


def solve_side_by_side(problems: SmallProblems) -> Floats:
    """Problem by variable: the solutions. Each depends on its own problem alone."""
    solutions = np.zeros(problems.cost.shape)
    open_problems = np.arange(len(solutions))
    point = _starting_point(problems)
    for _ in range(MAX_ITERATIONS):
        newton = _Newton(problems, point)
        # The predictor aims at a gap of zero. How far it gets sets the aim of the corrector.
        predictor = newton.step(aim=np.zeros(point.slacks.shape))
        centring = (
            point.moved(predictor, point.free_length(predictor, share=1)).gap / point.gap
        ) ** 3
        aim = (centring * point.gap)[:, None] - predictor.slacks * predictor.multipliers
        corrector = newton.step(aim)
        length = np.minimum(
            point.free_length(corrector, STEP_SHARE), newton.trusted_length(corrector)
        )
        point = point.moved(corrector, length)
        solutions[open_problems] = point.x

        is_open = (point.gap > GAP_TOLERANCE * newton.scale) | (newton.row_error > ROW_TOLERANCE)
        if not is_open.any():
            break
        if not is_open.all():
            open_problems = open_problems[is_open]
            problems = problems[is_open]
            point = _Point(*(array[is_open] for array in point))
    return np.clip(solutions, -1, 1)


def _starting_point(problems: SmallProblems) -> _Point:
    x = np.zeros(problems.cost.shape)
    rows = problems.rows_at(x)
    miss = 1 / problems.penalty
    room = np.maximum(-rows, 1)
    to_bounds = np.ones((len(x), 2 * problems.cost.shape[1]))
    return _Point(
        x,
        slacks=np.hstack([room, miss, to_bounds]),
        multipliers=np.hstack([1 / room, problems.penalty - 1 / room, to_bounds]),
    )


class _Newton:
    """The conditions for an optimum, linearised at one point and reduced to the variables."""

    def __init__(self, problems: SmallProblems, point: _Point) -> None:
        self._problems = problems
        self._point = point
        row_count = problems.penalty.shape[1]
        variable_count = problems.cost.shape[1]
        self._stops = np.cumsum([row_count, row_count, variable_count])
        room, miss, _, _ = self._parts(point.slacks)
        of_rows, _, of_lower, of_upper = self._parts(point.multipliers)
        self._jacobian = problems.jacobian_at(point.x)
        self._row_residual = problems.rows_at(point.x) + room - miss
        gradient = problems.weight * point.x + problems.cost
        self._dual_residual = gradient + _times(self._jacobian.mT, of_rows) - of_lower + of_upper
        self.row_error = np.abs(self._row_residual).max(axis=1)
        self.scale = np.maximum(of_rows.max(axis=1), 1)

        self._slack_per_multiplier = point.slacks / point.multipliers
        for_room, for_miss, for_lower, for_upper = self._parts(self._slack_per_multiplier)
        self._row_stiffness = 1 / (for_room + for_miss)
        matrix = (self._jacobian * self._row_stiffness[..., None]).mT @ self._jacobian
        matrix += problems.hessian_of_rows(of_rows)
        diagonal = np.arange(variable_count)
        matrix[:, diagonal, diagonal] += problems.weight + 1 / for_lower + 1 / for_upper
        matrix[:, diagonal, diagonal] *= 1 + REGULARISATION
        self._matrix = matrix

    def step(self, aim: Floats) -> _Point:
        """The step that brings each product of a slack and its multiplier to its `aim`."""
        point = self._point
        # How each slack would have to change if its multiplier stayed.
        slack_change = aim / point.multipliers - point.slacks
        of_room, of_miss, _, _ = self._parts(slack_change)
        _, _, lower_pull, upper_pull = self._parts(slack_change / self._slack_per_multiplier)
        row_gap = self._row_residual + of_room - of_miss
        row_pull = _times(self._jacobian.mT, self._row_stiffness * row_gap)
        right_side = lower_pull - upper_pull - row_pull - self._dual_residual
        dx = np.linalg.solve(self._matrix, right_side[..., None])[..., 0]

        of_rows = self._row_stiffness * (_times(self._jacobian, dx) + row_gap)
        _, _, for_lower, for_upper = self._parts(self._slack_per_multiplier)
        of_lower = lower_pull - dx / for_lower
        of_upper = upper_pull + dx / for_upper
        multipliers = np.hstack([of_rows, -of_rows, of_lower, of_upper])
        return _Point(dx, slack_change - self._slack_per_multiplier * multipliers, multipliers)

    def trusted_length(self, step: _Point) -> Floats:
        """By problem: how much of the step keeps the error of the tangents small.

        Where rows cannot be met, their multipliers grow by leaps. The matrix then has too little of
        their curvature, and whole steps would swing from side to side for ever.
        """
        point = self._point
        of_rows, _, _, _ = self._parts(point.multipliers)
        rise, _, _, _ = self._parts(np.maximum(step.multipliers, 0))
        bend = self._problems.bend_along(step.x)
        still_open = point.gap + (of_rows * np.abs(self._row_residual)).sum(axis=1)
        allowed = MAX_TANGENT_ERROR * still_open
        # The error is (multiplier + length · rise) · length² · bend.
        by_now = np.sqrt((of_rows * bend).sum(axis=1) / allowed)
        by_rise = np.cbrt((rise * bend).sum(axis=1) / allowed)
        return np.asarray(1 / np.maximum(np.maximum(by_now, by_rise), 1))

    def _parts(self, by_slack: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The columns for the rows' room, their miss, the lower bounds and the upper bounds."""
        first, second, third = self._stops
        return (
            by_slack[:, :first],
            by_slack[:, first:second],
            by_slack[:, second:third],
            by_slack[:, third:],
        )


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])
