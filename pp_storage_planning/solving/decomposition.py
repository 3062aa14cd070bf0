"""Benders decomposition, stabilised by the level method.

The problem is

    minimise  c · x + Σ Q_k(x)    over the points x in X

A point x holds the decisions that all subproblems share, such as sites, sizes and switch states.
X is a mixed-integer set, and c · x is the direct cost, such as the investment. Each part Q_k(x) of
the remaining cost is the optimum of convex subproblems, such as the operation on some days.

Solving the subproblems at one point gives its true cost, and the best of those costs is the upper
bound. Their duals give cuts: planes that lie below Q_k everywhere, or that cut off a point at which
a subproblem is infeasible. The master (`master_problem`) puts the cuts in the place of each Q_k, so
its optimum is the lower bound. The two bounds meet as cuts are added.

Plain Benders evaluates the master's optimum next. That zigzags, since the master always goes where
it knows least. The level method (de Oliveira, TOP 24, 2016) takes a shorter step:

1. Solve the master. Its predicted gain is the upper bound less its optimum.
2. Set a level, which is the upper bound less `LEVEL_SHARE` of the predicted gain.
3. Evaluate the point nearest to the best so far at which the cuts predict at most that level.

Step 1 first tries restricted masters, which keep a part of the best point as it is and are quick to
solve. Only the full master gives a lower bound. That is never cut down to the upper bound: if the
two cross, a cut is wrong, and the run says so. `gap` has what their distance is relative to.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, fields, replace

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.deadline import NO_DEADLINE, Deadline, OutOfTimeError
from pp_storage_planning.solving.gap import SCALE_NOISE, CostChange, relative_gap
from pp_storage_planning.solving.integer import IntegerProgram, IntegerSolution
from pp_storage_planning.solving.master_problem import Cut, CutModel, MasterProblem
from pp_storage_planning.solving.stopping import (
    BOUNDS_CROSSED,
    GAP_REACHED,
    INFEASIBLE,
    OUT_OF_TIME,
    STALLED,
    EvaluationStop,
    StoppingRule,
)

COST_NOISE = 2e-6  # of a cost: the subproblems' solver knows it no better
CROSSING_NOISES = 20  # bounds have crossed once they are this many times as far apart

# Which steps are worth taking. The tolerance is the target gap in the unit of the costs.
CUTOFF_SHARE = 0.4  # of the tolerance: points that predict less gain are not looked for
RESTRICTED_TOLERANCE_SHARE = 0.5  # a restricted master must predict this share of the tolerance,
RESTRICTED_GAP_SHARE = 0.2  # and this share of the gap, or the next master has its turn
RESTRICTED_ITERATION_SHARE = 0.2  # of a run's most iterations: those that follow with fixed sites

# The level step.
LEVEL_SHARE = 0.6  # of the predicted gain
LEVEL_COST_WEIGHT = 0.1  # against the distance, so that the cheaper of two near points wins
# With less than this share of the cost to gain, a master with free integers cannot zigzag far,
# while its level step would take longer than the master itself.
SMALL_GAIN_SHARE = 0.25

# The search for a first feasible point. A margin is a share of a feasibility cut's violation.
FEASIBILITY_MARGIN = 0.05
GENEROUS_FEASIBILITY_MARGIN = 0.3
FEASIBILITY_DISTANCE_WEIGHT = 0.5  # against the direct cost

# The masters are solved only as accurately as the next step needs.
TOLERANCE_PER_MIP_GAP = 10  # for a bound, the MIP gap is a tenth of the tolerance,
GAP_PER_MIP_GAP = 3  # or a third of the gap between the bounds if that is more,
GAP_PER_LAST_MIP_GAP = 20  # or at the very end a twentieth
GAP_SHRINKAGE_TO_REPEAT = 3  # once the gap is this many times smaller, that was too rough
GAIN_PER_MIP_GAP = 5  # for a level step, the MIP gap is a fifth of the gain that it aims at
FIRST_RELATIVE_MIP_GAP = 0.05  # while there is no lower bound yet
FEASIBILITY_MIP_GAP = 0.01  # of the master's cost scale
MAX_NODES_FOR_A_BOUND = 2000
MAX_NODES_FOR_A_STEP = 100
MIN_SOLVE_SECONDS = 0.5  # so that there is a bound even after time has run out


@dataclass(frozen=True)
class PointEvaluation:
    """What the subproblems say about one point."""

    point: Floats  # as it was evaluated, which may be rounded from what the master proposed
    # Σ Q_k, without the direct cost. It is infinite if the point is infeasible, and NaN if the
    # cuts ruled the point out before all its subproblems were solved.
    subproblem_cost: float
    cuts: list[Cut]
    # If Σ Q_k holds a bill that no point could change: by how much this one changes it.
    bill_change: float | None = None


@dataclass
class _Iteration:
    """One row of the table of iterations: the cost of a point, and the bounds after it."""

    cost: float
    lower: float = -np.inf
    upper: float = np.inf
    gap: float = np.inf
    seconds: float = 0.0


class Decomposition:
    """The iterations between a master and its subproblems, which `evaluate` solves for a point.

    Visit one starting point or more, and then run. A later run goes on with all the cuts so far.
    """

    def __init__(
        self,
        master: MasterProblem,
        evaluate: Callable[[Floats, EvaluationStop], PointEvaluation],
        progress: Progress,
        known_cuts: Sequence[Cut] = (),
    ) -> None:
        self.lower_bound = -np.inf  # no point costs less
        self.upper_bound = np.inf  # the cost of the best point
        self.best_point: Floats | None = None  # None until a feasible point is found

        self._master = master
        self._model = CutModel(master)
        self._model.add_cuts(list(known_cuts))
        self._evaluate = evaluate
        self._best_bill_change: float | None = None
        self._progress = progress
        self._last_point: Floats | None = None
        self._iterations: list[_Iteration] = []
        self._start_time = time.monotonic()

    @property
    def current_point(self) -> Floats:
        """The best point, or the last one while none is feasible."""
        assert self._last_point is not None
        return self._last_point if self.best_point is None else self.best_point

    @property
    def relative_gap(self) -> float:
        """The distance between the bounds, relative to what the best point costs or gains."""
        if self.best_point is None:
            return np.inf
        return relative_gap(self.absolute_gap, self.cost_change)

    @property
    def absolute_gap(self) -> float:
        """The upper bound less the lower. Noise aside, it is negative only if a cut is wrong."""
        gap = self.upper_bound - self.lower_bound
        return 0.0 if -CROSSING_NOISES * self._noise <= gap < 0 else gap

    @property
    def cost_change(self) -> CostChange:
        """What the best point changes."""
        direct_cost = float(self._master.direct_costs @ self.current_point)
        operating = self._best_bill_change
        if operating is None:
            operating = self.upper_bound - direct_cost
        return CostChange(direct_cost, operating, self._master.cost_scale)

    @property
    def have_bounds_crossed(self) -> bool:
        """Whether the lower bound, or the cuts at the best point, lie above that point's cost."""
        if self.best_point is None:
            return False
        highest_bound = max(self.lower_bound, self._model.least_cost_at(self.best_point))
        return highest_bound - self.upper_bound > CROSSING_NOISES * self._noise

    @property
    def feasibility_cuts(self) -> list[Cut]:
        return self._model.feasibility_cuts

    def iteration_table(self) -> pd.DataFrame:
        """Return the cost, the bounds, the gap and the seconds so far, by iteration."""
        return pd.DataFrame(
            [astuple(iteration) for iteration in self._iterations],
            index=pd.RangeIndex(1, len(self._iterations) + 1, name="iteration"),
            columns=[field.name for field in fields(_Iteration)],
        )

    def visit(self, point: Floats, deadline: Deadline = NO_DEADLINE) -> None:
        """Do one iteration: solve the subproblems at `point`, and keep their cuts.

        Nothing is learnt if the deadline passes first.
        """
        try:
            evaluation = self._evaluate(point, EvaluationStop(deadline, self._is_ruled_out))
        except OutOfTimeError:
            if self._last_point is None:
                self._last_point = point
            return
        self._last_point = evaluation.point
        self._model.add_cuts(evaluation.cuts)

        total_cost = (
            float(self._master.direct_costs @ evaluation.point) + evaluation.subproblem_cost
        )
        if total_cost < self.upper_bound:
            self.best_point = evaluation.point
            self.upper_bound = total_cost
            self._best_bill_change = evaluation.bill_change
        self._iterations.append(_Iteration(total_cost))
        self._record_bounds()

    def reevaluate(self, deadline: Deadline, *, drop_feasibility_cuts: bool = False) -> None:
        """Evaluate the best point again, after the subproblems have changed.

        If they have only become more expensive, all cuts and the lower bound still hold. If they
        now price what they forbade, drop the feasibility cuts, and the lower bound goes with them.
        """
        point = self.current_point
        self._last_point = point
        self.best_point = None
        self.upper_bound = np.inf
        if drop_feasibility_cuts:
            self._model.drop_feasibility_cuts()
            self.lower_bound = -np.inf
            for iteration in self._iterations:
                iteration.lower = -np.inf
                iteration.upper = np.inf
                iteration.gap = np.inf
        self.visit(point, deadline)

    def run(self, stop: StoppingRule) -> str:
        """Iterate until `stop` says so, and return the reason. A point must have been visited."""
        while self.best_point is None:
            if stop.is_past_deadline():
                return OUT_OF_TIME
            point = self._propose_feasible_point(stop)
            if point is None:
                return OUT_OF_TIME if stop.is_past_deadline() else INFEASIBLE
            self.visit(point, stop.deadline)

        reason = self._improve(stop, with_full_master=True)
        if reason == STALLED:
            # The bounds will not meet, but the restricted masters may still improve the point.
            last_stop = replace(
                stop, max_iterations=RESTRICTED_ITERATION_SHARE * stop.max_iterations
            )
            self._improve(last_stop, with_full_master=False)
        if reason != GAP_REACHED:
            # The lower bound may gain from the last cuts, and from a more accurate solve.
            self._solve_full_master(stop, GAP_PER_LAST_MIP_GAP)
        if self.have_bounds_crossed:
            return BOUNDS_CROSSED
        return GAP_REACHED if self.absolute_gap <= self._tolerance(stop) else reason

    def _is_ruled_out(self, point: Floats, new_cuts: list[Cut]) -> bool:
        return self._model.least_cost_at(point, new_cuts) > self.upper_bound + self._noise

    @property
    def _noise(self) -> float:
        return SCALE_NOISE * self._master.cost_scale + COST_NOISE * abs(self.upper_bound)

    def _tolerance(self, stop: StoppingRule) -> float:
        """Return the absolute gap that is close enough."""
        return max(stop.target_gap * self.cost_change.size, self._noise)

    def _propose_feasible_point(self, stop: StoppingRule) -> Floats | None:
        """Return a cheap point near the last that meets the feasibility cuts, or None.

        Adding generously to the last point soon gives one that is truly feasible. Only if that
        fails may the whole point change, and at last without any margin on the cuts.
        """
        master = self._master
        attempts = (
            (True, GENEROUS_FEASIBILITY_MARGIN),
            (False, FEASIBILITY_MARGIN),
            (False, 0.0),
        )
        for only_adding, margin in attempts:
            if only_adding:
                # What costs nothing, such as a switch state, stays. All else may only grow.
                program = self._constraints(np.flatnonzero(master.direct_costs == 0), margin)
                program.require_nonnegative(-self.current_point, (1, master.point_variables))
            else:
                program = self._constraints(None, margin)
            self._model.add_direct_cost(program)
            self._model.add_distance_cost(program, self.current_point, FEASIBILITY_DISTANCE_WEIGHT)
            solution = program.solve(
                absolute_gap=FEASIBILITY_MIP_GAP,
                max_nodes=MAX_NODES_FOR_A_BOUND,
                time_limit_s=_seconds_left(stop),
            )
            if solution.values is not None:
                return solution.values[master.point_variables]
        return None

    def _improve(self, stop: StoppingRule, *, with_full_master: bool) -> str:
        """Visit new points for as long as the gap keeps halving, and return why that ended."""
        gap_to_halve = np.inf
        iterations_waited = 0
        last_iteration = len(self._iterations) + stop.max_iterations
        while iterations_waited < stop.patience and len(self._iterations) < last_iteration:
            if stop.is_past_deadline():
                return OUT_OF_TIME
            point = self._propose_better_point(stop, with_full_master=with_full_master)
            if point is None:
                return GAP_REACHED if self.absolute_gap <= self._tolerance(stop) else STALLED
            self.visit(point, stop.deadline)
            if self.absolute_gap < gap_to_halve / 2:
                gap_to_halve = self.absolute_gap
                iterations_waited = 0
            else:
                iterations_waited += 1
        return STALLED

    def _propose_better_point(self, stop: StoppingRule, *, with_full_master: bool) -> Floats | None:
        """Return the next point, from the most restricted master that predicts enough gain.

        Return None if the bounds have met, or if no master does.
        """
        tolerance = self._tolerance(stop)
        min_restricted_gain = RESTRICTED_TOLERANCE_SHARE * tolerance
        # For each master: the positions that it fixes.
        masters: list[Ints | None] = list(self._master.restrictions)
        if with_full_master:
            masters.append(None)
            gap_share = RESTRICTED_GAP_SHARE * self.absolute_gap
            min_restricted_gain = max(min_restricted_gain, gap_share)

        for fixed_positions in masters:
            if fixed_positions is None:
                optimum = self._solve_full_master(stop)
                min_gain = CUTOFF_SHARE * tolerance
            else:
                optimum = self._solve_master(stop, fixed_positions)
                min_gain = min_restricted_gain
            if self.absolute_gap <= tolerance:
                return None

            predicted_gain = self.upper_bound - self._model.to_total_cost(optimum.cost)
            if optimum.values is not None and predicted_gain > min_gain:
                level_point = self._level_step(stop, fixed_positions, predicted_gain)
                return (
                    optimum.values[self._master.point_variables]
                    if level_point is None
                    else level_point
                )
        return None

    def _solve_full_master(
        self, stop: StoppingRule, gap_per_mip_gap: float = GAP_PER_MIP_GAP
    ) -> IntegerSolution:
        """Solve the master with nothing fixed, and raise the lower bound to what that proves."""
        while True:
            gap_before = self._finite_gap()
            optimum = self._solve_master(stop, None, gap_per_mip_gap)
            proven_bound = self._model.to_total_cost(optimum.lower_bound)
            self.lower_bound = max(self.lower_bound, proven_bound)
            self._record_bounds()

            # The accuracy of the solve followed from the gap before it.
            was_too_rough = self.absolute_gap < gap_before / GAP_SHRINKAGE_TO_REPEAT
            is_open = self.absolute_gap > self._tolerance(stop) and not stop.is_past_deadline()
            if not (was_too_rough and is_open):
                return optimum

    def _solve_master(
        self,
        stop: StoppingRule,
        fixed_positions: Ints | None,
        gap_per_mip_gap: float = GAP_PER_MIP_GAP,
    ) -> IntegerSolution:
        """Find the least cost that the cuts allow, with some positions kept at the best point."""
        program = self._constraints(fixed_positions, margin=0)
        self._model.add_total_cost(program)

        tolerance = self._tolerance(stop)
        mip_gap = max(tolerance / TOLERANCE_PER_MIP_GAP, self._finite_gap() / gap_per_mip_gap)
        return program.solve(
            absolute_gap=mip_gap / self._master.cost_scale,
            relative_gap=0 if np.isfinite(self.lower_bound) else FIRST_RELATIVE_MIP_GAP,
            cutoff=self._model.to_objective(self.upper_bound - CUTOFF_SHARE * tolerance),
            max_nodes=MAX_NODES_FOR_A_BOUND,
            time_limit_s=_seconds_left(stop),
        )

    def _level_step(
        self, stop: StoppingRule, fixed_positions: Ints | None, predicted_gain: float
    ) -> Floats | None:
        """Return the point nearest to the best for which the cuts predict a share of the gain.

        Return None if no such point is found, or if the master's own optimum is near enough.
        """
        master = self._master
        has_free_integers = master.is_all_integer or fixed_positions is None
        if has_free_integers and predicted_gain <= SMALL_GAIN_SHARE * self.cost_change.size:
            return None
        # Early cuts predict gains out of all proportion, which would lead to as large a step.
        max_gain = max(self.cost_change.size, master.cost_scale)
        level = self.upper_bound - min(LEVEL_SHARE * predicted_gain, max_gain)

        program = self._constraints(fixed_positions, FEASIBILITY_MARGIN)
        self._model.limit_total_cost(program, level)
        self._model.add_distance_cost(program, self.current_point)
        self._model.add_total_cost(program, LEVEL_COST_WEIGHT)
        solution = program.solve(
            absolute_gap=(self.upper_bound - level) / master.cost_scale / GAIN_PER_MIP_GAP,
            max_nodes=MAX_NODES_FOR_A_STEP,
            time_limit_s=_seconds_left(stop),
        )
        return None if solution.values is None else solution.values[master.point_variables]

    def _constraints(self, fixed_positions: Ints | None, margin: float) -> IntegerProgram:
        """Return the master's constraints and cuts, with some positions kept as they are."""
        assert self._last_point is not None
        program = self._model.constraints(self._last_point, margin)
        if fixed_positions is not None:
            program.fix(
                self._master.point_variables[fixed_positions], self.current_point[fixed_positions]
            )
        return program

    def _finite_gap(self) -> float:
        """Return the absolute gap, or 0 while there is no lower bound."""
        return self.absolute_gap if np.isfinite(self.lower_bound) else 0

    def _record_bounds(self) -> None:
        """Write the bounds to the latest iteration, and show the gap."""
        iteration = self._iterations[-1]
        iteration.lower = self.lower_bound
        iteration.upper = self.upper_bound
        iteration.gap = self.relative_gap
        iteration.seconds = time.monotonic() - self._start_time

        if np.isfinite(iteration.gap):
            state = f"gap {100 * iteration.gap:.2f} %"
        else:
            state = "looking for a first plan"
        self._progress.show(f"Iteration {len(self._iterations)}: {state}")


def _seconds_left(stop: StoppingRule) -> float:
    """Return the time limit for one solve of a master."""
    return max(stop.deadline.seconds_left, MIN_SOLVE_SECONDS)
