"""Solves a dispatch problem in AC, by successive linearisation.

Each round linearises the grid, solves a convex problem and runs the power flow of its solution,
until the two agree. The convex problem starts small, and gains only what a round shows it to lack:

- A row for a limit, once that is violated or close (`watched_limits`).
- Setpoints for each step of a slot, once sharing them costs too much (`slots`).
- An assumed direction, once a battery wastes energy (`directions`).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Bools, Floats
from pp_storage_planning.operation import directions, slots
from pp_storage_planning.operation.convex_step import Iterate, best_dispatch
from pp_storage_planning.operation.dispatch_result import (
    ALLOWED_OVERSHOOT,
    COST_ACCURACY,
    DispatchResult,
    InitialGuess,
    ac_result,
    linearisation_error_cost,
    max_accepted_excess,
)
from pp_storage_planning.operation.linearisation import LimitRows, OperatingPoint, limit_rows
from pp_storage_planning.operation.problem import Directions, Dispatch, DispatchProblem
from pp_storage_planning.operation.reactive_correction import corrected
from pp_storage_planning.operation.watched_limits import LimitSelection
from pp_storage_planning.solving.deadline import OutOfTimeError

MAX_ROUNDS = 25
MAX_REVERSAL_ROUNDS = 8  # after these, a battery is held to the direction that it has
# After these, each round makes a change more expensive, so that the dispatch cannot oscillate.
UNDAMPED_ROUNDS = 3

MAX_CORRECTION_ACCURACIES = 3  # a correction may cost this many times the accuracy of the costs
SLACK_ERROR_FACTOR = 10  # the cost of slack need only be known this many times less accurately
LASTING_SLACK_SHARE = 0.8  # of the last round's slack: if this much remains, it will not vanish
SWING_SHARE = 0.1  # of its rating: how far a battery is expected to move in one round
LEAST_SWING_SHARE = 0.01  # in a damped round: how much further than in the round before

# The proximal weight starts as a share of a step's prices, and grows from round to round.
PROXIMAL_PRICE_FACTOR = 1e3  # brings the regularisation back to the size of a price
FIRST_PROXIMAL_SHARE = 0.02
PROXIMAL_GROWTH = 3.0
MAX_PROXIMAL_GROWTH_ROUNDS = 8
DECISIVE_SLACK_SHARE = 0.1  # of the cost of slack: the price of leaving a decisive guess


@dataclass(frozen=True, kw_only=True)
class EarlyStop:
    """When a caller has learnt enough, though the rounds have not converged.

    Attributes:
        above_cost: Once the cost cannot be expected to fall to this.
        at_lasting_slack: Whether to stop once it is plain that the limits do not hold.
        after_rounds: After this many rounds.
        unless_held_after: After this many, if none of them has held.
    """

    above_cost: float = np.inf
    at_lasting_slack: bool = False
    after_rounds: int = MAX_ROUNDS
    unless_held_after: int = MAX_ROUNDS


def solve_dispatch(
    problem: DispatchProblem, guess: InitialGuess | None = None, stop: EarlyStop = EarlyStop()
) -> DispatchResult:
    """The cheapest dispatch found that holds in AC, or else the one with the least slack.

    Raises:
        OutOfTimeError: If the problem's deadline passes before any dispatch holds.
    """
    rounds = _Rounds(problem, guess)
    best: DispatchResult | None = None
    while rounds.count < stop.after_rounds:
        try:
            last = rounds.solve_next()
        except OutOfTimeError:
            if best is None or not best.holds:
                raise
            return best
        result = last.result
        accuracy = COST_ACCURACY * problem.cost_scale
        if best is None or not best.holds or (result.holds and result.cost <= best.cost + accuracy):
            best = result

        if last.has_converged or (rounds.count >= stop.unless_held_after and not best.holds):
            break
        is_hopeless = last.has_lasting_slack and stop.at_lasting_slack
        if best is result and (is_hopeless or last.cost_floor > stop.above_cost):
            best = replace(result, cost_floor=last.cost_floor)
            break
    assert best is not None
    return replace(best, effort=rounds.effort)


@dataclass(frozen=True, kw_only=True)
class _Round:
    """How one round ended.

    Attributes:
        result: Its dispatch in AC.
        has_converged: Whether another round would change nothing that matters.
        has_lasting_slack: Whether the limits have slack that further rounds will not remove.
        cost_floor: The cost if further rounds halve the slack, and gain all that is uncertain.
    """

    result: DispatchResult
    has_converged: bool
    has_lasting_slack: bool
    cost_floor: float


class _Rounds:
    """The state of the successive linearisation.

    Attributes:
        count: The number of rounds so far.
        effort: As in `DispatchResult`.
    """

    def __init__(self, problem: DispatchProblem, guess: InitialGuess | None) -> None:
        self.count = 0
        self.effort = 0
        self._problem = problem
        self._selection = LimitSelection(problem)
        self._is_enforced = np.logical_not(problem.is_waived)
        self._max_excess = np.where(self._is_enforced, max_accepted_excess(problem), np.inf)
        self._was_exceeded = np.zeros(problem.timeline.excess.shape, bool)  # step by limit
        self._last_cost = np.inf
        self._last_slack_cost = np.inf
        guess = guess or InitialGuess.at_rest(problem)
        decisive_price_per_mw = DECISIVE_SLACK_SHARE * problem.slack_cost_per_mw
        self._least_proximal_weight = guess.is_decisive * decisive_price_per_mw / problem.unit_mw
        self._iterate = self._first_iterate(guess)

    def solve_next(self) -> _Round:
        """Solve one more round, and prepare the one after it."""
        problem = self._problem
        previous = self._iterate
        self.count += 1
        rows, dispatch = self._convex_dispatch()
        self.effort += (len(rows) + len(problem.timeline)) * len(problem.site_nodes)
        change_mva = problem.demand_change_mva(dispatch.power_mva, dispatch.control_values)
        point = OperatingPoint.at(problem.timeline, change_mva, previous.point)
        result = ac_result(problem, dispatch, point)

        split = slots.split_where_costly(problem, previous.sharing, rows, dispatch, point)
        error_cost = (
            linearisation_error_cost(rows, dispatch, point)
            + directions.wrong_efficiency_cost(problem, dispatch)
            + split.sharing_cost
        )
        is_accurate = error_cost <= _accuracy(problem, result) and not result.exceeds_rating
        self._iterate = self._next_iterate(result, point, split.sharing)

        if point.unsolved.any():
            is_late = self.count > 2 * UNDAMPED_ROUNDS
            has_converged = is_late and result.slack_cost > 0 and not result.exceeds_rating
        elif result.slack_cost > 0:
            has_converged = is_accurate and self._has_final_slack(previous, dispatch, point)
        else:
            holding = self._held_in_ac(result, point) if is_accurate else None
            has_converged = holding is not None
            result = holding or result

        has_lasting_slack = (
            not previous.sharing.shares_active_power
            and result.slack_cost > LASTING_SLACK_SHARE * self._last_slack_cost
            and result.slack_cost > 2 * error_cost
        )
        self._last_cost = result.cost
        self._last_slack_cost = result.slack_cost or np.inf
        uncertain_cost = result.slack_cost / 2 + 2 * error_cost + COST_ACCURACY * problem.cost_scale
        return _Round(
            result=result,
            has_converged=has_converged,
            has_lasting_slack=has_lasting_slack,
            cost_floor=result.cost - uncertain_cost,
        )

    def _convex_dispatch(self) -> tuple[LimitRows, Dispatch]:
        """Linearise and solve. A solution that rests on wasted energy only gives directions."""
        problem = self._problem
        problem.deadline.check()
        iterate = self._iterate
        has_row = iterate.watched & self._is_enforced
        rows = limit_rows(problem.timeline, iterate.point, has_row, problem.margin_tolerances)
        dispatch = best_dispatch(problem, iterate, rows)
        if directions.rests_on_waste(dispatch):
            iterate = replace(iterate, directions=directions.next_directions(problem, dispatch))
            dispatch = best_dispatch(problem, iterate, rows)
        return rows, dispatch

    def _held_in_ac(self, result: DispatchResult, point: OperatingPoint) -> DispatchResult | None:
        """The result if it holds as intended, perhaps after a cheap correction. Otherwise None."""
        problem = self._problem
        if not (point.excess > self._max_excess).any():
            return result
        max_change = MAX_CORRECTION_ACCURACIES * _accuracy(problem, result)
        # While the cost is still moving, another round is worth its time.
        if abs(result.cost - self._last_cost) > max_change or not problem.battery.reactive_power:
            return None
        correction = corrected(problem, result.dispatch, point, self._max_excess)
        if correction is None:
            return None
        holding = ac_result(problem, *correction)
        return holding if holding.cost <= result.cost + max_change else None

    def _has_final_slack(self, solved: Iterate, dispatch: Dispatch, point: OperatingPoint) -> bool:
        """Whether the slack is owed to the batteries alone, and AC shows no more than it."""
        if solved.sharing.shares_active_power or solved.shaves_peaks != self._problem.shaves_peaks:
            return False
        is_exceeded = point.excess > self._max_excess
        is_unexpected = is_exceeded[dispatch.limit_slack_mw == 0].any()
        lacked_a_row = (self._was_exceeded & ~solved.watched).any()
        is_worsened = solved.shaves_peaks and (point.excess > self._max_shaved_excess).any()
        return not (is_unexpected or lacked_a_row or is_worsened)

    @property
    def _max_shaved_excess(self) -> Floats:
        """Step by limit: the most that is accepted if limits cannot hold: the base case's."""
        base_excess = np.nan_to_num(self._problem.timeline.excess, nan=np.inf)
        return np.maximum(self._max_excess, base_excess + ALLOWED_OVERSHOOT)

    def _first_iterate(self, guess: InitialGuess) -> Iterate:
        problem = self._problem
        timeline = problem.timeline
        control_values = guess.control_values
        if control_values is None:
            control_values = np.zeros(problem.controls.shape)
        change_mva = problem.demand_change_mva(guess.power_mva, control_values)
        point = OperatingPoint.at(timeline, change_mva)
        sharing = slots.first_sharing(problem, guess)

        swing_mva = np.where(  # step by site
            np.reshape(guess.is_known, (-1, 1)),
            SWING_SHARE * np.abs(guess.power_mva).max(axis=0),
            problem.unit_mw / max(len(problem.site_nodes), 1),
        )
        shared = sharing.slots(timeline)
        exceeded = self._selection.exceeded(point, 1, shared)
        return Iterate(
            power_mva=guess.power_mva,
            control_values=control_values,
            point=point,
            watched=exceeded | self._selection.within_reach(point, swing_mva, shared),
            sharing=sharing,
            directions=guess.directions or Directions.free(*guess.power_mva.shape),
            holds_directions=False,
            shaves_peaks=False,
            limit_prices_per_mw=np.zeros(len(timeline)),
            proximal_weight=self._least_proximal_weight,
        )

    def _next_iterate(
        self, result: DispatchResult, point: OperatingPoint, sharing: slots.Sharing
    ) -> Iterate:
        problem = self._problem
        previous = self._iterate
        dispatch = result.dispatch
        has_slack_again = result.slack_cost > 0 and self.count > 1
        if has_slack_again:
            sharing = sharing.without_shared_active_power()  # sharing must never be the cause
        is_too_small = has_slack_again and not previous.sharing.shares_active_power
        shaves_peaks = previous.shaves_peaks or (is_too_small and problem.shaves_peaks)
        watched = self._next_watched(dispatch, point, sharing, shaves_peaks=shaves_peaks)

        holds_directions = self.count >= MAX_REVERSAL_ROUNDS
        if holds_directions:
            next_directions = directions.final_directions(problem, dispatch)
        else:
            next_directions = directions.next_directions(problem, dispatch)
        limit_prices = np.zeros(len(problem.timeline))
        np.add.at(limit_prices, dispatch.binding.step, dispatch.binding.price_per_mw)
        if shaves_peaks and not previous.shaves_peaks:
            self.count = 1  # the aim has changed, so the next dispatch must be free to move far
            limit_prices[:] = 0
        proximal_weight = _proximal_weight(problem, limit_prices, self.count)
        return Iterate(
            power_mva=dispatch.power_mva,
            control_values=dispatch.control_values,
            point=point,
            watched=watched,
            sharing=sharing,
            directions=next_directions,
            holds_directions=holds_directions,
            shaves_peaks=shaves_peaks,
            limit_prices_per_mw=limit_prices,
            proximal_weight=np.maximum(proximal_weight, self._least_proximal_weight),
        )

    def _next_watched(
        self,
        dispatch: Dispatch,
        point: OperatingPoint,
        sharing: slots.Sharing,
        *,
        shaves_peaks: bool,
    ) -> Bools:
        """Step by limit: those that bind, that were ever exceeded, or that are within reach."""
        selection = self._selection
        shared = sharing.slots(self._problem.timeline)
        self._was_exceeded |= selection.exceeded(point, self._max_excess, shared)
        if shaves_peaks:
            self._was_exceeded |= selection.exceeded(point, self._max_shaved_excess, shared)
        self._was_exceeded &= self._is_enforced

        swing_mva = SWING_SHARE * dispatch.sn_mva
        if self.count >= UNDAMPED_ROUNDS:
            moved_mva = np.abs(dispatch.power_mva - self._iterate.power_mva)
            swing_mva = np.minimum(swing_mva, moved_mva + LEAST_SWING_SHARE * dispatch.sn_mva)
        watched = self._was_exceeded | selection.within_reach(point, swing_mva, shared)
        watched[dispatch.binding.step, dispatch.binding.limit] = True
        return watched


def _accuracy(problem: DispatchProblem, result: DispatchResult) -> float:
    """The error in the cost that is not worth another round."""
    cost_scale = max(problem.cost_scale, result.size_cost)
    return COST_ACCURACY * (cost_scale + SLACK_ERROR_FACTOR * result.slack_cost)


def _proximal_weight(
    problem: DispatchProblem, limit_prices_per_mw: Floats, round_number: int
) -> Floats:
    """By step: the weight on moving away from this round's dispatch, as a cost per MW squared."""
    if round_number < UNDAMPED_ROUNDS:
        return np.zeros(len(problem.timeline))
    price_per_mw = PROXIMAL_PRICE_FACTOR * problem.regularisation_per_mw + limit_prices_per_mw
    growth = PROXIMAL_GROWTH ** min(round_number - UNDAMPED_ROUNDS, MAX_PROXIMAL_GROWTH_ROUNDS)
    return price_per_mw / problem.unit_mw * FIRST_PROXIMAL_SHARE * growth
