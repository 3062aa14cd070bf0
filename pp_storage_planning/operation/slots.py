"""Lets consecutive steps at one price share their setpoints, as long as that costs little.

Such a run of steps is a *slot*. It lasts up to four hours, and up to one near a limit. It holds a
limit at its worst step, so at its other steps the batteries do more than they must. The limit's
shadow price says what that costs, and a slot that costs too much is split into its steps.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from pp_storage_planning.arrays import Bools, Floats
from pp_storage_planning.operation.dispatch_result import COST_ACCURACY, InitialGuess
from pp_storage_planning.operation.linearisation import LimitRows, OperatingPoint
from pp_storage_planning.operation.problem import Dispatch, DispatchProblem
from pp_storage_planning.operation.timeline import Slots, Timeline

REACTIVE_SHARE = 0.8  # of what reactive power can do for a limit; a greater need takes active power
NEIGHBOUR_STEPS = 2  # on each side of a step that needs active power; they get their own too
KEPT_COST_SHARE = 0.5  # of the cost accuracy: what the slots that stay whole may cost together


@dataclass(frozen=True)
class Sharing:
    """Which steps share their setpoints.

    Attributes:
        stands_alone: By step: whether it is a slot by itself.
        has_own_active_power: By step: whether it never shares that with other slots.
        available_q_mvar: By site. Slots whose limits this much reactive power can hold may share
            their active power for four hours. If it is None, P changes as often as Q.
    """

    stands_alone: Bools
    has_own_active_power: Bools
    available_q_mvar: Floats | None

    @property
    def shares_active_power(self) -> bool:
        return self.available_q_mvar is not None

    def without_shared_active_power(self) -> Sharing:
        return replace(self, available_q_mvar=None)

    def slots(self, timeline: Timeline) -> Slots:
        """The slots of reactive power, and of the limits."""
        return timeline.slots(self.stands_alone, hourly=timeline.is_near_a_limit)

    def active_power_slots(self, problem: DispatchProblem, rows: LimitRows) -> Slots:
        """The slots of active power. Each covers one or more of `slots`."""
        timeline = problem.timeline
        fine_slots = self.slots(timeline)
        if self.available_q_mvar is None:
            return fine_slots
        gradient_at_sites = rows.gradient[:, problem.site_nodes]
        reactive_effect_mw = np.abs(gradient_at_sites.imag) @ self.available_q_mvar
        reactive_effect_mw[rows.is_current] = 0
        needs_active_power = self.has_own_active_power.copy()
        needs_active_power[rows.step[rows.need_mw > REACTIVE_SHARE * reactive_effect_mw]] = True
        is_fine = fine_slots.any(maximum_filter1d(needs_active_power, 2 * NEIGHBOUR_STEPS + 1))
        return timeline.slots(
            self.stands_alone & is_fine, hourly=timeline.is_near_a_limit & is_fine
        )


class Split(NamedTuple):
    """The sharing for the next round, and what sharing cost in this one."""

    sharing: Sharing
    sharing_cost: float


def first_sharing(problem: DispatchProblem, guess: InitialGuess) -> Sharing:
    """The sharing of the first round. Steps stand alone where they plainly will have to."""
    timeline = problem.timeline
    is_unsolved = np.isnan(timeline.voltage_pu[:, 0])
    is_critical = np.logical_and(guess.is_known, not guess.covers_all_steps)
    has_own_active_power = is_unsolved | is_critical
    if problem.reserve is not None:
        has_own_active_power |= problem.reserve.is_needed
    stands_alone = has_own_active_power.copy()
    # A whole guess would be lost, and controls are by step, so that each needs its own row.
    if guess.covers_all_steps or problem.controls.kinds:
        stands_alone |= timeline.is_near_a_limit
    # Reactive power is cheap to solve for, and shared it would do more than each step needs.
    if problem.available_q_mvar is not None:
        stands_alone |= timeline.peaks.any(axis=1)
    return Sharing(stands_alone, has_own_active_power, problem.available_q_mvar)


def split_where_costly(
    problem: DispatchProblem,
    sharing: Sharing,
    rows: LimitRows,
    dispatch: Dispatch,
    point: OperatingPoint,
) -> Split:
    """Split the slots in which sharing cost most, and those that have slack or no power flow."""
    slots = sharing.slots(problem.timeline)
    if len(slots.starts) == len(problem.timeline):
        return Split(sharing, 0.0)
    binding = dispatch.binding
    slot_of_row = slots.of_step[binding.step]
    limits, column = np.unique(binding.limit, return_inverse=True)
    mean_excess = slots.means(point.excess[:, limits])[slot_of_row, column]
    unused_tolerances = np.maximum(point.excess[binding.step, binding.limit] - mean_excess, 0)
    row_cost = binding.price_per_mw * unused_tolerances * rows.mw_per_tolerance[binding.row]
    slot_cost = np.bincount(slot_of_row, row_cost, len(slots.starts))

    cheapest_first = np.argsort(slot_cost, kind="stable")
    allowed_cost = KEPT_COST_SHARE * COST_ACCURACY * problem.cost_scale
    is_costly = np.zeros(len(slot_cost), bool)
    is_costly[cheapest_first] = np.cumsum(slot_cost[cheapest_first]) > allowed_cost
    has_trouble = (dispatch.limit_slack_mw > 0) | point.unsolved
    has_trouble |= dispatch.control_values.any(axis=(0, 2))
    stands_alone = sharing.stands_alone | is_costly[slots.of_step] | slots.any(has_trouble)
    return Split(replace(sharing, stands_alone=stands_alone), float(slot_cost.sum()))
