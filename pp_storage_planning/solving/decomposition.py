"""Benders decomposition: an integer master, and convex subproblems that answer each of its points with cuts.

Plain cuts zigzag, since the master always goes where it knows least. Here the next point is the one nearest to the best
so far that the cuts promise a good part of the possible gain: the level method (de Oliveira, TOP 24, 2016).
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.integer import IntegerProgram, IntegerResult

LEVEL = 0.6  # of the gain that the cuts promise
WORTH_A_STEP = 0.2  # of the gap: a narrower scope has its turn while it promises more
OVERSHOOT = (
    0.05  # of a broken constraint, or the points would close in on it from the wrong side only
)
FIRST_OVERSHOOT = 0.3
NODES_FOR_A_BOUND, NODES_FOR_A_POINT = 2000, 100
FIRST_GAP = 0.05
CUTOFF = 0.4  # of the tolerance: points that promise less are not looked for
NOISE = 1e-6  # of `Master.money`
NEAR = 0.05  # a gap within which whole points cannot zigzag far
LEAST_SECONDS = 2.0  # for the bound after time has run out
REACHED, STALLED, OUT_OF_TIME, INFEASIBLE = "gap", "patience", "time limit", "infeasible"


@dataclass(frozen=True)
class Cut:
    """`constant` + `slope` · point is at most the cost of `part` at every point. With no part, it must not exceed 0."""

    part: int | None
    constant: float
    slope: Floats
    is_whole: bool = False  # it counts whole things, so there is no closing in on it


@dataclass(frozen=True)
class Evaluation:
    point: Floats  # as it was evaluated, which may be tidier than it was proposed
    cost: float  # of all parts; infinite if the point is not feasible
    cuts: list[Cut]


@dataclass(frozen=True, kw_only=True)
class Master:
    """`program` has the constraints on the point, whose variables are `linking`. The arrays are by those."""

    program: IntegerProgram
    linking: Ints
    costs: Floats
    distances: Floats  # of a unit's move
    scopes: Sequence[Ints]  # positions that a step may leave as they are, the longest first
    floors: list[Cut]  # one for each part
    money: float  # the rough size of the costs that the point decides
    is_whole: bool = False


@dataclass(frozen=True)
class Stop:
    gap: float
    patience: float  # iterations in which the gap must halve
    deadline: float  # by time.monotonic


class Decomposition:
    def __init__(
        self, master: Master, evaluate: Callable[[Floats], Evaluation], progress: Progress
    ) -> None:
        self._master, self._evaluate, self._progress = master, evaluate, progress
        self._program = master.program.copy()
        self._parts = self._program.variables(
            len(master.floors)
        )  # above their floors' constants, in `money`
        self._offsets = np.array([cut.constant for cut in master.floors])
        self._constraints: list[Cut] = []
        self._add(master.floors)
        self.lower, self.upper = -np.inf, np.inf
        self.best: Floats | None = None
        self._last: Evaluation | None = None
        self._log: list[list[float]] = []
        self._started = time.monotonic()

    @property
    def gap(self) -> float:
        if self.best is None:
            return np.inf
        width = max(self.upper - self.lower, 0)
        return (
            0.0
            if width <= NOISE * self._master.money
            else width / self._scale
            if self._scale
            else np.inf
        )

    @property
    def point(self) -> Floats:
        """The best, or else the last."""
        assert self._last is not None
        return self._last.point if self.best is None else self.best

    def table(self) -> pd.DataFrame:
        index = pd.RangeIndex(1, len(self._log) + 1, name="iteration")
        return pd.DataFrame(self._log, index, ["cost", "lower", "upper", "gap", "seconds"])

    def visit(self, point: Floats) -> None:
        self._last = result = self._evaluate(point)
        self._add(result.cuts)
        if (cost := float(self._master.costs @ result.point) + result.cost) < self.upper:
            self.best, self.upper = result.point, cost
        self._log.append([cost])
        self._record()

    def reopen(self, *, drop_constraints: bool = False) -> None:
        """Go on with subproblems that have become dearer, or that now price what they forbade."""
        point, self.best, self.upper = self.point, None, np.inf
        if drop_constraints:
            self._constraints, self.lower = [], -np.inf
            for row in self._log:
                row[1:4] = -np.inf, np.inf, np.inf
        self.visit(point)

    def run(self, stop: Stop) -> str:
        """Says why it stopped. Needs a first `visit`."""
        while self.best is None:
            if time.monotonic() > stop.deadline:
                return OUT_OF_TIME
            if (point := self._cheapest_allowed(stop)) is None:
                return OUT_OF_TIME if time.monotonic() > stop.deadline else INFEASIBLE
            self.visit(point)
        reason = self._improve(stop, widest=True)
        if reason == STALLED:
            self._improve(stop, widest=False)
        if reason != REACHED:
            self._lowest(stop, None)
        return REACHED if self.gap <= stop.gap else reason

    @property
    def _scale(self) -> float:
        return max(abs(self.upper), float(self._master.costs @ self.point))

    def _tolerance(self, stop: Stop) -> float:
        return max(stop.gap * self._scale, NOISE * self._master.money)

    def _improve(self, stop: Stop, *, widest: bool) -> str:
        waited, last_width = 0, np.inf
        while waited < stop.patience:
            if time.monotonic() > stop.deadline:
                return OUT_OF_TIME
            if (point := self._next(stop, widest=widest)) is None:
                return REACHED if self.upper - self.lower <= self._tolerance(stop) else STALLED
            self.visit(point)
            width = self.upper - self.lower
            waited, last_width = (0, width) if width < last_width / 2 else (waited + 1, last_width)
        return STALLED

    def _next(self, stop: Stop, *, widest: bool) -> Floats | None:
        tolerance = self._tolerance(stop)
        worth = max(tolerance / 2, WORTH_A_STEP * (self.upper - self.lower) if widest else 0)
        for scope in (*self._master.scopes, *[None] * widest):
            lowest = self._lowest(stop, scope)
            if self.upper - self.lower <= tolerance:
                break
            promise = self.upper - self._total(lowest.cost)
            if lowest.values is not None and promise > (
                CUTOFF * tolerance if scope is None else worth
            ):
                # Early cuts promise gains out of all proportion, which would lead to as large a step.
                gain = min(LEVEL * promise, max(self._scale, self._master.money))
                is_far = promise > NEAR * self._scale or not self._master.is_whole
                nearest = self._nearest(stop, scope, self.upper - gain) if is_far else None
                return (lowest.values if nearest is None else nearest)[self._master.linking]
        return None

    def _lowest(self, stop: Stop, scope: Ints | None) -> IntegerResult:
        """The least cost that the cuts allow. Without a `scope`, that is the lower bound."""
        program, money = self._within(scope, 0), self._master.money
        program.cost(self._master.costs / money, self._master.linking)
        program.cost(1, self._parts)
        width = self.upper - self.lower if np.isfinite(self.lower) else 0
        gap = max(self._tolerance(stop) / 10, width / 4) / money
        cutoff = (self.upper - CUTOFF * self._tolerance(stop) - self._offsets.sum()) / money
        limits = {"relative_gap": 0 if np.isfinite(self.lower) else FIRST_GAP, "cutoff": cutoff}
        result = self._solve(program, stop, gap, NODES_FOR_A_BOUND, **limits)
        if scope is None:
            self.lower = max(self.lower, min(self._total(result.bound), self.upper))
            self._record()
            if self._tolerance(stop) < self.upper - self.lower < width / 3:
                return self._lowest(stop, None)  # the accuracy that was asked for is now too rough
        return result

    def _nearest(self, stop: Stop, scope: Ints | None, level: float) -> Floats | None:
        master, program = self._master, self._within(scope, OVERSHOOT)
        below = program.nonnegative((level - self._offsets.sum()) / master.money)
        program.add(below, -master.costs / master.money, master.linking)
        program.add(below, -1, self._parts)
        self._add_distance(program, 1)
        program.cost(0.1 * master.costs / master.money, master.linking)
        program.cost(0.1, self._parts)
        return self._solve(
            program, stop, (self.upper - level) / master.money / 5, NODES_FOR_A_POINT
        ).values

    def _cheapest_allowed(self, stop: Stop) -> Floats | None:
        """Adding generously to the last point soon gives one that is feasible. Only if that fails is all open."""
        master = self._master
        for adding, overshoot in ((True, FIRST_OVERSHOOT), (False, OVERSHOOT), (False, 0)):
            program = self._within(np.flatnonzero(master.costs == 0) if adding else None, overshoot)
            if adding:
                program.nonnegative(-self.point, (1, master.linking))
            program.cost(master.costs / master.money, master.linking)
            self._add_distance(program, 0.5)
            if (values := self._solve(program, stop, 0.01, NODES_FOR_A_BOUND).values) is not None:
                return values[master.linking]
        return None

    def _add_distance(self, program: IntegerProgram, weight: float) -> None:
        master, moved = self._master, program.variables(len(self.point))
        for sign in (1, -1):
            program.nonnegative(sign * self.point, (-sign, master.linking), (1, moved))
        program.cost(weight * master.distances / master.money, moved)

    def _within(self, scope: Ints | None, overshoot: float) -> IntegerProgram:
        assert self._last is not None
        program, linking = self._program.copy(), self._master.linking
        if scope is not None:
            program.fix(linking[scope], self.point[scope])
        for cut in self._constraints:
            broken_by = (
                max(cut.constant + float(cut.slope @ self._last.point), 0)
                * overshoot
                * (not cut.is_whole)
            )
            scale = max(np.abs(cut.slope).max(), abs(cut.constant)) / 100 or 1
            program.add(
                program.nonnegative(-(cut.constant + broken_by) / scale),
                -cut.slope / scale,
                linking,
            )
        return program

    def _add(self, cuts: list[Cut]) -> None:
        money = self._master.money
        for cut in cuts:
            if cut.part is None:
                self._constraints.append(cut)
            else:
                row = self._program.nonnegative(
                    (self._offsets[cut.part] - cut.constant) / money, (1, self._parts[cut.part])
                )
                self._program.add(row, -cut.slope / money, self._master.linking)

    def _solve(
        self, program: IntegerProgram, stop: Stop, gap: float, nodes: int, **limits: Any
    ) -> IntegerResult:
        seconds = max(stop.deadline - time.monotonic(), LEAST_SECONDS)
        return program.solve(gap=gap, nodes=nodes, seconds=seconds, **limits)

    def _total(self, master_cost: float) -> float:
        return float(master_cost * self._master.money + self._offsets.sum())

    def _record(self) -> None:
        self._log[-1][1:] = self.lower, self.upper, self.gap, time.monotonic() - self._started
        state = (
            f"gap {100 * self.gap:.2f} %" if np.isfinite(self.gap) else "looking for a first plan"
        )
        self._progress.show(f"Iteration {len(self._log)}: {state}")
