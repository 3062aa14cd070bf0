"""The reserve for an outage that may begin at any step and last any time.

It comes from a dispatch that holds with the element out all the time. At each step, the batteries
go from that dispatch as far towards charging as the limits allow. A pass backwards over those
powers gives the least charge from which all later steps can be held. The same towards discharging
gives the room. For one battery both are exact, and for several they are enough.

Batteries that follow the rule keep what the rule itself needs in that outage.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from pp_storage_planning.arrays import Bools, Complexes, Floats, clipped_running_sum
from pp_storage_planning.operation.element_controls import control_setpoints
from pp_storage_planning.operation.operator import CaseOperator
from pp_storage_planning.operation.planned_grid import PlannedGrid
from pp_storage_planning.operation.reserve import TOLERANCE_SHARE, Reserve
from pp_storage_planning.operation.rule.batteries import Batteries, Range
from pp_storage_planning.operation.rule.limit_keeping import Task, keep_limits
from pp_storage_planning.operation.rule.operator import RuleCaseOperator
from pp_storage_planning.operation.rule.reserves import reserve_by_step
from pp_storage_planning.operation.rule.step_rule import FAR_RATINGS, StepRule
from pp_storage_planning.study.case import Case

CHARGING = 1
DISCHARGING = -1
FIRST_LOOK_BACK_HOURS = 2


def outage_reserve(operator: CaseOperator) -> Reserve:
    """Step by site: what the outage of this operator needs at the end of each step."""
    if not len(operator.sites):
        return Reserve(operator.schedule.energy_mwh, operator.schedule.energy_mwh)
    if isinstance(operator, RuleCaseOperator):
        run = operator.run
        reserve = reserve_by_step(StepRule.for_horizon(run.case, run.batteries)).at(slice(1, None))
        # A battery that cannot keep its share leaves it to others, which only the run shows.
        if (np.array(reserve) > operator.usable_mwh).any():
            reserve = Reserve.largest([reserve, _reserve_of_dispatch(operator)])
    else:
        reserve = _reserve_of_dispatch(operator)
    # Batteries that are too small for the outage can only keep all that they have.
    return Reserve(*np.minimum(reserve, operator.usable_mwh))


def _reserve_of_dispatch(operator: CaseOperator) -> Reserve:
    case = _with_controls(operator)
    shares = np.ones((2, len(operator.sites)))
    batteries = Batteries.of(operator.study.options.battery, operator.sites, case, shares)
    power_mva = operator.schedule.power_mva
    return Reserve(
        charge_mwh=_kept_free_mwh(case, batteries, power_mva, CHARGING),
        room_mwh=_kept_free_mwh(case, batteries, power_mva, DISCHARGING),
    )


def _with_controls(operator: CaseOperator) -> Case:
    """The case with whatever else the dispatch does, such as load shedding that is allowed."""
    case = operator.case
    setpoints = control_setpoints(operator.study, case, operator.schedule.control_values)
    if not setpoints:
        return case
    planned = PlannedGrid(case, operator.sites[:0], setpoints)
    return replace(case, grids=planned.grids, demand=planned.demand)


def _kept_free_mwh(case: Case, batteries: Batteries, power_mva: Complexes, recovery: int) -> Floats:
    """Step by site: the reserve that batteries build up by going in the direction `recovery`.

    A step matters only if the dispatch draws on that reserve there, or if it is being built up. So
    the steps before those of the first kind are solved, further and further back.
    """
    noise_mwh = TOLERANCE_SHARE * batteries.usable_mwh / 10
    draws_on_it = recovery * batteries.gain_mwh(power_mva.real) < -noise_mwh
    is_open: Bools = np.asarray(draws_on_it.any(axis=1))
    is_solved = np.zeros(len(is_open), bool)
    recovered_mwh = np.tile(batteries.usable_mwh, (len(is_open), 1))  # until a step is solved
    reserve_mwh: Floats = np.zeros(recovered_mwh.shape)
    look_back_steps = case.horizon.steps_in(FIRST_LOOK_BACK_HOURS)
    while is_open.any():
        steps = np.flatnonzero(is_open)
        p_mw = _furthest_mw(case, batteries, steps, power_mva[steps], recovery)
        recovered_mwh[steps] = recovery * batteries.gain_mwh(p_mw)
        is_solved[steps] = True
        reserve_mwh = _needed_later_mwh(recovered_mwh)
        reserve_mwh[reserve_mwh < noise_mwh] = 0
        is_open = reserve_mwh.any(axis=1) & ~is_solved
        is_open = _with_steps_before(is_open, look_back_steps) & ~is_solved
        look_back_steps *= 2
    return reserve_mwh


def _furthest_mw(
    case: Case, batteries: Batteries, steps: np.ndarray, power_mva: Complexes, direction: int
) -> Floats:
    """Step by site: from these powers on in one direction, until a limit or the rating."""
    p_mw = np.clip(power_mva.real, -batteries.sn_mva, batteries.sn_mva)
    rating_mw = np.broadcast_to(direction * batteries.sn_mva, p_mw.shape)
    allowed_mw = Range(np.minimum(p_mw, rating_mw), np.maximum(p_mw, rating_mw))
    task = Task(steps, allowed_mw, FAR_RATINGS * rating_mw, fallback_mva=power_mva)
    furthest_mva, _ = keep_limits(case, batteries, task)
    return furthest_mva.real


def _needed_later_mwh(recovered_mwh: Floats) -> Floats:
    """Step by site: what must be there at the step's end, in a horizon that repeats."""
    twice_backwards_mwh = np.vstack([recovered_mwh, recovered_mwh])[::-1]
    at_starts_mwh = clipped_running_sum(0, -twice_backwards_mwh, 0, np.inf)[::-1]
    return at_starts_mwh[1 : len(recovered_mwh) + 1].copy()


def _with_steps_before(is_marked: Bools, count: int) -> Bools:
    size = min(count + 1, len(is_marked))
    return maximum_filter1d(is_marked, size, origin=-(size // 2), mode="wrap")
