"""Solves a dispatch problem in AC, by successive linearisation.

Each round linearises the grid, solves a convex problem and runs the power flow of its solution,
until the two agree. Only the *watched* limits are in the convex problem: those that have been
violated, or that the batteries could violate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.formulations import storage
from pp_storage_planning.grid.power_flow.limits import is_violation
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
MAX_REVERSAL_ROUNDS = 12  # after these, a battery that is held to one direction stays so
# After these, each round makes a change more expensive, so that the dispatch cannot oscillate.
UNDAMPED_ROUNDS = 3

COST_ACCURACY = 1e-3  # of the cost scale
SLACK_ERROR_FACTOR = 10  # the cost of slack need only be known this many times less accurately
NOISE_SHARE = 3e-5  # of `unit_mw`: a smaller power is the solver's noise
ALLOWED_OVERSHOOT = 0.5  # tolerances by which the AC result may pass its target
CONGESTION_SHARE = 1 / 300  # of the cost of slack: only holding a limit is worth this much
MIN_REVERSAL_GAIN = 10  # times the regularisation: a smaller gain is not worth a reversal

# How far a battery's power may move, as a share of its rating.
FREE_SWING_SHARE = 1.1  # from rest, where prices vary or the step has no cost
SMALL_SWING_SHARE = 0.02  # from the last dispatch, elsewhere

# The proximal weight starts as a share of a step's prices, and grows from round to round.
PROXIMAL_PRICE_FACTOR = 1e3  # brings the regularisation back to the size of a price
FIRST_PROXIMAL_SHARE = 0.02
PROXIMAL_GROWTH = 3.0
MAX_PROXIMAL_GROWTH_ROUNDS = 8


@dataclass(frozen=True)
class DispatchResult:
    """A dispatch, and what its AC power flow shows.

    Attributes:
        dispatch: The setpoints, sizes and dual values.
        energy_cost: The change in the energy bill, losses included.
        cost: That of the sizes, the energy, the controls and the limits' slack.
        violated: By step: whether a limit is violated, or there is no power flow.
        cost_floor: If the solution was given up as too expensive, the least cost that further
            rounds could have reached.
    """

    dispatch: Dispatch
    energy_cost: float
    cost: float
    violated: Bools
    cost_floor: float | None = None

    @property
    def holds(self) -> bool:
        return not self.violated.any()


@dataclass(frozen=True)
class InitialGuess:
    """A dispatch about which the first round linearises.

    Attributes:
        power_mva: Step by site.
        control_values: Control by step by node. Without them, the controls are at rest.
        watched: Step by limit: those to watch from the start, besides the violated ones.
    """

    power_mva: Complexes
    control_values: Floats | None = None
    watched: Bools | None = None


def solve_dispatch(
    problem: DispatchProblem, guess: InitialGuess | None = None, give_up_above: float = np.inf
) -> DispatchResult:
    """The cheapest dispatch found that holds in AC, or else the one with the least slack.

    The rounds end early once the cost cannot be expected to fall to `give_up_above`.
    """
    timeline = problem.timeline
    previous = _first_iterate(problem, guess)
    is_enforced = np.logical_not(problem.is_waived)
    target = target_excess(timeline.excess, problem.margin_tolerances)
    max_excess = np.minimum(target + ALLOWED_OVERSHOOT, 1)
    # Watching each limit at every step is expensive. Batteries that mostly rest converge without.
    if problem.available_q_mvar is None and len(problem.site_nodes):
        watch_everywhere_from = UNDAMPED_ROUNDS - 1
    else:
        watch_everywhere_from = UNDAMPED_ROUNDS + 1

    best: DispatchResult | None = None
    for round_number in range(1, MAX_ROUNDS + 1):
        has_row = previous.watched & is_enforced
        rows = limit_rows(timeline, previous.point, has_row, problem.margin_tolerances)
        dispatch = best_dispatch(problem, previous, rows)
        change_mva = problem.demand_change_mva(dispatch.power_mva, dispatch.control_values)
        point = OperatingPoint.at(timeline, change_mva, previous.point)
        result = _ac_result(problem, dispatch, point)
        if (
            best is None
            or not best.holds
            or (result.holds and result.cost <= best.cost + COST_ACCURACY * problem.cost_scale)
        ):
            best = result

        exceeded = timeline.grid.limits.peaks(point.excess, max_excess) & is_enforced
        modes, must_reverse = _next_modes(problem, previous.modes, dispatch, round_number)
        error_cost = _linearisation_error_cost(problem, rows, dispatch, point)
        slack_cost = float(problem.slack_cost_per_mw @ dispatch.limit_slack_mw)
        is_late_round = round_number > 2 * UNDAMPED_ROUNDS
        if point.unsolved.any():
            has_converged = slack_cost > 0 and is_late_round
        else:
            max_error_cost = COST_ACCURACY * (problem.cost_scale + SLACK_ERROR_FACTOR * slack_cost)
            exceeds_without_slack = exceeded[dispatch.limit_slack_mw == 0].any()
            exceeds_unwatched = (exceeded & ~previous.watched).any()
            has_new_modes = ((modes != 0) & (previous.modes == 0)).any()
            has_converged = error_cost <= max_error_cost and not (
                exceeds_without_slack or exceeds_unwatched or has_new_modes or must_reverse
            )
        # Sharing active power between steps must never be why a limit has slack.
        if has_converged and (previous.available_q_mvar is None or not slack_cost):
            break
        stops_sharing = (slack_cost > 0 and round_number > 1) or is_late_round

        if best is result:
            cost_floor = _optimistic_cost(result, problem, slack_cost) - 2 * error_cost
            if cost_floor > give_up_above:
                return replace(result, cost_floor=cost_floor)

        binding = dispatch.binding
        limit_prices = np.bincount(binding.step, binding.price_per_mw, len(timeline)).astype(float)
        everywhere = round_number >= watch_everywhere_from
        watched = previous.watched | exceeded
        watched = _watch_more(problem, watched, dispatch, point, everywhere=everywhere)
        watched[point.unsolved] |= _closest_limits(problem, point)
        previous = Iterate(
            power_mva=dispatch.power_mva,
            control_values=dispatch.control_values,
            point=point,
            watched=watched,
            modes=modes,
            limit_prices_per_mw=limit_prices,
            proximal_weight=_proximal_weight(problem, limit_prices, round_number),
            available_q_mvar=None if stops_sharing else previous.available_q_mvar,
        )
    assert best is not None
    return best


def _first_iterate(problem: DispatchProblem, guess: InitialGuess | None) -> Iterate:
    """The start of the first round: the guess, or else everything at rest."""
    timeline = problem.timeline
    if guess is None:
        guess = InitialGuess(np.zeros((len(timeline), len(problem.site_nodes)), complex))
    control_values = guess.control_values
    if control_values is None:
        control_values = np.zeros(problem.controls.shape)
    point = OperatingPoint.at(timeline, problem.demand_change_mva(guess.power_mva, control_values))

    watched = timeline.peaks | timeline.grid.limits.peaks(point.excess, 1)
    if guess.watched is not None:
        watched |= guess.watched
    watched[point.unsolved] |= _closest_limits(problem, point)
    return Iterate(
        power_mva=guess.power_mva,
        control_values=control_values,
        point=point,
        watched=watched,
        modes=np.zeros(guess.power_mva.shape, int),
        limit_prices_per_mw=np.zeros(len(timeline)),
        proximal_weight=np.zeros(len(timeline)),
        available_q_mvar=problem.available_q_mvar,
    )


def _closest_limits(problem: DispatchProblem, point: OperatingPoint) -> Bools:
    """Unsolved step by limit: those that are closest at the smaller demand that has a solution."""
    limits = problem.timeline.grid.limits
    excess = point.excess[point.unsolved]
    is_closest = limits.peaks(excess, 0)
    for of_kind in limits.of_kind.values():
        if of_kind.stop > of_kind.start:
            worst_limit = of_kind.start + excess[:, of_kind].argmax(axis=1)
            is_closest[np.arange(len(excess)), worst_limit] = True
    return is_closest


def _ac_result(
    problem: DispatchProblem, dispatch: Dispatch, point: OperatingPoint
) -> DispatchResult:
    """The cost and the violations of a dispatch, whose power flow is `point`."""
    bill = energy_cost(problem.timeline, point)
    control_totals = dispatch.control_values.sum(axis=2)  # control by step
    control_cost = float((problem.controls.cost_per_unit * control_totals).sum())
    size_cost = problem.sizes.cost(dispatch.sn_mva, dispatch.max_e_mwh)
    slack_cost = float(problem.slack_cost_per_mw @ dispatch.limit_slack_mw)
    return DispatchResult(
        dispatch=dispatch,
        energy_cost=bill,
        cost=size_cost + bill + control_cost + dispatch.end_energy_cost + slack_cost,
        violated=point.unsolved | is_violation(point.excess).any(axis=1),
    )


def _optimistic_cost(result: DispatchResult, problem: DispatchProblem, slack_cost: float) -> float:
    """The cost if further rounds halve the slack, and gain all that the accuracy leaves open."""
    return result.cost - slack_cost / 2 - COST_ACCURACY * problem.cost_scale


def _linearisation_error_cost(
    problem: DispatchProblem, rows: LimitRows, dispatch: Dispatch, point: OperatingPoint
) -> float:
    """What the gap between the linear model and AC is worth, at the limits' shadow prices."""
    above_target = point.excess[rows.step, rows.limit] - rows.target_excess
    ac_overshoot_mw = above_target * rows.mw_per_tolerance
    error_mw = np.zeros(point.excess.shape)  # step by limit
    error_mw[rows.step, rows.limit] = np.abs(ac_overshoot_mw - rows.overshoot_mw(point.change_mva))
    binding = dispatch.binding
    return float(binding.price_per_mw @ error_mw[binding.step, binding.limit])


def _next_modes(
    problem: DispatchProblem, modes: Ints, dispatch: Dispatch, round_number: int
) -> tuple[Ints, bool]:
    """The modes of the next round, step by site, and whether a limit depends on reversing one.

    Where a battery wasted energy by charging and discharging at once, or would do so next, it is
    from now on held to its net direction. Where that keeps it idle, the direction is reversed.
    """
    noise_mw = NOISE_SHARE * problem.unit_mw
    net_p_mw = dispatch.power_mva.real + dispatch.wasted_mw
    wastes = dispatch.wasted_mw > noise_mw
    gains_by_wasting = wastes.any(axis=0) & (dispatch.stored_value_per_mwh < 0)
    needs_mode = (modes == 0) & (wastes | gains_by_wasting)
    net_direction = np.where(net_p_mw >= -noise_mw, storage.CHARGE, storage.DISCHARGE)
    new_modes = np.where(needs_mode, net_direction, modes)
    if not modes.any() or round_number > MAX_REVERSAL_ROUNDS:
        return new_modes, False

    prices_per_mw = dispatch.nodal_prices[:, problem.site_nodes].real
    by_charging, by_discharging = storage.earnings_per_mw(
        problem.battery, problem.timeline.intervals, prices_per_mw, dispatch.stored_value_per_mwh
    )
    is_held_idle = (modes != 0) & (np.abs(net_p_mw) < noise_mw)
    forgone_per_mw = np.where(modes == storage.CHARGE, by_discharging, by_charging) * is_held_idle
    helps_a_limit = forgone_per_mw > CONGESTION_SHARE * problem.slack_cost_per_mw[:, None]
    pays = forgone_per_mw > MIN_REVERSAL_GAIN * problem.regularisation_per_mw[:, None]
    reverses = helps_a_limit | (pays & (round_number <= UNDAMPED_ROUNDS))
    return np.where(reverses, -modes, new_modes), bool(helps_a_limit.any())


def _watch_more(
    problem: DispatchProblem,
    watched: Bools,
    dispatch: Dispatch,
    point: OperatingPoint,
    *,
    everywhere: bool,
) -> Bools:
    """Step by limit: `watched`, and each tight limit wherever the batteries could violate it.

    Otherwise the next dispatch would only move the violation to another step of the period.
    """
    timeline = problem.timeline
    limits = timeline.grid.limits
    intervals = timeline.intervals
    is_tight = watched & (point.excess > -problem.margin_tolerances - 1)
    is_tight_by_period = np.logical_or.reduceat(is_tight, intervals.first_of_period)
    is_tight_in_period = is_tight_by_period[intervals.period]

    voltage_per_mva = voltage_response(timeline.grid, problem.site_nodes)  # site by node
    reading_per_mva = limits.readings(voltage_per_mva).T
    reading_per_mva[limits.is_exchange] = 1
    excess_per_mva = reading_per_mva * np.abs(limits.scale)[:, None]  # limit by site
    # Without a price to follow, a battery does not move far from its last dispatch.
    moves_freely = (intervals.weight == 0) | (np.ptp(timeline.price) > 0) | everywhere  # by step
    swing_share = np.where(moves_freely, FREE_SWING_SHARE, SMALL_SWING_SHARE)
    max_added_excess = excess_per_mva @ dispatch.sn_mva * swing_share[:, None]
    start_excess = np.where(moves_freely[:, None], timeline.excess, point.excess)
    can_be_violated = start_excess + max_added_excess > 0

    is_peak = limits.peaks(np.where(is_tight_in_period, point.excess, -np.inf), -np.inf)
    return watched | (is_tight_in_period & can_be_violated & is_peak)


def _proximal_weight(
    problem: DispatchProblem, limit_prices_per_mw: Floats, round_number: int
) -> Floats:
    """By step: the weight on moving away from this round's dispatch, as a cost per MW squared."""
    if round_number < UNDAMPED_ROUNDS:
        return np.zeros(len(problem.timeline))
    price_per_mw = PROXIMAL_PRICE_FACTOR * problem.regularisation_per_mw + limit_prices_per_mw
    growth = PROXIMAL_GROWTH ** min(round_number - UNDAMPED_ROUNDS, MAX_PROXIMAL_GROWTH_ROUNDS)
    return price_per_mw / problem.unit_mw * FIRST_PROXIMAL_SHARE * growth
