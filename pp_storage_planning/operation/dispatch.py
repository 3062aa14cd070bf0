"""Solves a dispatch problem in AC: linearise, solve, run the power flow, and repeat until the two agree."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.formulations import storage
from pp_storage_planning.grid.power_flow.sensitivities import voltage_response
from pp_storage_planning.operation.convex_step import Iterate, best_dispatch
from pp_storage_planning.operation.linearisation import (
    LimitRows,
    OperatingPoint,
    energy_cost,
    limit_rows,
    target_excess,
)
from pp_storage_planning.operation.problem import Dispatch, DispatchProblem

MAX_ROUNDS = 25
TURNING_ROUNDS = 12
STRAIN = 1 / 300  # of the penalty: only keeping a limit from being missed is worth this much
FREE_ROUNDS = (
    3  # after these, each round makes it dearer to move, so that the schedule cannot keep jumping
)
ACCURACY = 1e-3  # of the stake
SHEDDING = 3e-5  # of the unit: less than this is the solver's noise
ALLOWANCE = 0.5  # tolerances by which the AC result may pass its target


@dataclass(frozen=True)
class DispatchResult:
    dispatch: Dispatch
    energy_cost: float
    cost: float  # sizes, energy, relief and penalties
    violated: Bools  # per step, in AC
    floor: float | None = (
        None  # if it was given up as too dear: the least that going on could have reached
    )

    @property
    def holds(self) -> bool:
        return not self.violated.any()


@dataclass(frozen=True)
class InitialGuess:
    power_mva: Complexes
    control_values: Floats | None = None
    watched: Bools | None = None


def solve_dispatch(
    problem: DispatchProblem, guess: InitialGuess | None = None, give_up_above: float = np.inf
) -> DispatchResult:
    """The cheapest dispatch found that holds in AC, or else the one that misses least."""
    timeline, last = problem.timeline, _first_iterate(problem, guess)
    accepted = np.minimum(target_excess(timeline.excess, problem.margin) + ALLOWANCE, 1)
    # Batteries that mostly rest settle without every limit being watched at every step, which is dear.
    best, calm_rounds = (
        None,
        FREE_ROUNDS + (-1 if problem.reactive_mva is None and len(problem.nodes) else 1),
    )
    for done in range(1, MAX_ROUNDS + 1):
        rows = limit_rows(
            timeline, last.point, last.watched & np.logical_not(problem.waived), problem.margin
        )
        dispatch = best_dispatch(problem, last, rows)
        point = OperatingPoint.at(
            timeline, problem.change(dispatch.power_mva, dispatch.control_values), last.point
        )
        outcome = _judge(problem, dispatch, point)
        if (
            best is None
            or not best.holds
            or (outcome.holds and outcome.cost <= best.cost + ACCURACY * problem.cost_scale)
        ):
            best = outcome

        over = timeline.grid.limits.peaks(point.excess, accepted) & np.logical_not(problem.waived)
        modes, must_turn = _modes(problem, last.modes, dispatch, done)
        error = _cost_of_error(problem, rows, dispatch, point)
        missed = float(problem.slack_cost_per_mw @ dispatch.limit_slack_mw)
        if point.unsolved.any():
            settled = missed > 0 and done > 2 * FREE_ROUNDS
        else:
            as_expected = (
                not over[dispatch.limit_slack_mw == 0].any() and not (over & ~last.watched).any()
            )
            sheds = bool(((modes != 0) & (last.modes == 0)).any())
            settled = (
                as_expected
                and not sheds
                and not must_turn
                and error <= ACCURACY * (problem.cost_scale + 10 * missed)
            )
        # Sharing active power must never be why a limit is missed.
        settled &= last.reactive_mva is None or not missed
        unshare = (missed > 0 and done > 1) or done > 2 * FREE_ROUNDS
        if settled:
            break
        if (
            best is outcome
            and (floor := _expected_cost(outcome, problem, missed) - 2 * error) > give_up_above
        ):
            return replace(outcome, floor=floor)
        limit_prices = np.bincount(
            dispatch.binding.step, dispatch.binding.price, len(timeline)
        ).astype(float)
        last = Iterate(
            power=dispatch.power_mva,
            control_values=dispatch.control_values,
            point=point,
            watched=_watch_more(
                problem, last.watched | over, dispatch, point, everywhere=done >= calm_rounds
            ),
            modes=modes,
            limit_prices=limit_prices,
            stiffness=_stiffness(problem, limit_prices, done),
            reactive_mva=None if unshare else last.reactive_mva,
        )
        last.watched[point.unsolved] |= _weakest(problem, point)
    assert best is not None
    return best


def _first_iterate(problem: DispatchProblem, guess: InitialGuess | None) -> Iterate:
    timeline = problem.timeline
    guess = guess or InitialGuess(np.zeros((len(timeline), len(problem.nodes)), complex))
    control_values = (
        np.zeros(problem.controls.shape) if guess.control_values is None else guess.control_values
    )
    point = OperatingPoint.at(timeline, problem.change(guess.power_mva, control_values))
    watched = timeline.peaks | timeline.grid.limits.peaks(point.excess, 1)
    if guess.watched is not None:
        watched |= guess.watched
    watched[point.unsolved] |= _weakest(problem, point)
    return Iterate(
        power=guess.power_mva,
        control_values=control_values,
        point=point,
        watched=watched,
        modes=np.zeros(guess.power_mva.shape, int),
        limit_prices=np.zeros(len(timeline)),
        stiffness=np.zeros(len(timeline)),
        reactive_mva=problem.reactive_mva,
    )


def _weakest(problem: DispatchProblem, point: OperatingPoint) -> Bools:
    """For each step without a power flow, the limits that were closest when it last had one."""
    excess = point.excess[point.unsolved]
    weakest = problem.timeline.grid.limits.peaks(excess, 0)
    for rows in problem.timeline.grid.limits.of_kind.values():
        if rows.stop > rows.start:
            weakest[np.arange(len(excess)), rows.start + excess[:, rows].argmax(axis=1)] = True
    return weakest


def _judge(problem: DispatchProblem, dispatch: Dispatch, point: OperatingPoint) -> DispatchResult:
    energy = energy_cost(problem.timeline, point)
    relief = float((problem.controls.cost_per_unit * dispatch.control_values.sum(axis=2)).sum())
    sizes = problem.sizes.cost(dispatch.sn_mva, dispatch.max_e_mwh)
    cost = (
        sizes
        + energy
        + relief
        + dispatch.drift_cost
        + float(problem.slack_cost_per_mw @ dispatch.limit_slack_mw)
    )
    return DispatchResult(dispatch, energy, cost, point.unsolved | (point.excess > 1).any(axis=1))


def _expected_cost(outcome: DispatchResult, problem: DispatchProblem, missed: float) -> float:
    return outcome.cost - missed / 2 - ACCURACY * problem.cost_scale


def _cost_of_error(
    problem: DispatchProblem, rows: LimitRows, dispatch: Dispatch, point: OperatingPoint
) -> float:
    """What the gap between the linear model and AC is worth, at the prices of the limits."""
    actual = (point.excess[rows.step, rows.limit] - rows.target) * rows.mw_per_tolerance
    error = np.zeros(point.excess.shape)
    error[rows.step, rows.limit] = np.abs(actual - rows.overshoot(point.change))
    return float(dispatch.binding.price @ error[dispatch.binding.step, dispatch.binding.limit])


def _modes(
    problem: DispatchProblem, modes: Ints, dispatch: Dispatch, done: int
) -> tuple[Ints, bool]:
    """Where a battery shed energy, or would next, it may from now on only keep to its net direction.

    A battery that this keeps idle is turned the other way. The flag says whether a limit depends on that.
    """
    noise = SHEDDING * problem.unit_mw
    p, sheds = dispatch.power_mva.real + dispatch.shed_mw, dispatch.shed_mw > noise
    tempted = sheds | (sheds.any(axis=0) & (dispatch.stored_value < 0))
    chosen = np.where(
        (modes == 0) & tempted, np.where(p >= -noise, storage.CHARGE, storage.DISCHARGE), modes
    )
    if not modes.any() or done > TURNING_ROUNDS:
        return chosen, False
    prices = dispatch.prices[:, problem.nodes].real
    charging, discharging = storage.earnings_per_mw(
        problem.battery, problem.timeline.intervals, prices, dispatch.stored_value
    )
    forgone = np.where(modes == storage.CHARGE, discharging, charging) * (
        (modes != 0) & (np.abs(p) < noise)
    )
    urgent = forgone > STRAIN * problem.slack_cost_per_mw[:, None]
    turns = urgent | (
        (forgone > 10 * problem.regularisation_per_mw[:, None]) & (done <= FREE_ROUNDS)
    )
    return np.where(turns, -modes, chosen), bool(urgent.any())


def _watch_more(
    problem: DispatchProblem,
    watched: Bools,
    dispatch: Dispatch,
    point: OperatingPoint,
    *,
    everywhere: bool,
) -> Bools:
    """Watch a limit at every step at which the batteries could break it, or the schedule just moves there."""
    timeline, limits = problem.timeline, problem.timeline.grid.limits
    roams = (timeline.intervals.weight == 0) | (np.ptp(timeline.price) > 0) | everywhere
    trouble = watched & (point.excess > -problem.margin - 1)
    response = (
        np.abs(limits.meter @ voltage_response(timeline.grid, problem.nodes).T)
        * np.abs(limits.scale)[:, None]
    )
    # Without a price to chase, a battery does not stray far from its last schedule.
    reach = response @ dispatch.sn_mva * np.where(roams, 1.1, 0.02)[:, None]
    origin = np.where(roams[:, None], timeline.excess, point.excess)
    in_period = np.logical_or.reduceat(trouble, timeline.intervals.first_of_period)[
        timeline.intervals.period
    ]
    return watched | (
        in_period
        & (origin + reach > 0)
        & limits.peaks(np.where(in_period, point.excess, -np.inf), -np.inf)
    )


def _stiffness(problem: DispatchProblem, limit_prices: Floats, done: int) -> Floats:
    if done < FREE_ROUNDS:
        return np.zeros(len(problem.timeline))
    return (
        (1e3 * problem.regularisation_per_mw + limit_prices)
        / problem.unit_mw
        * 0.02
        * 3.0 ** min(done - FREE_ROUNDS, 8)
    )
