"""Removes what the linearisation left of a violation, with the inverters' spare reactive power.

Reactive power stores nothing, so each step is corrected by itself and no solver is needed.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_storage_planning.arrays import Bools, Floats
from pp_storage_planning.formulations.storage import reactive_headroom_mvar
from pp_storage_planning.operation.linearisation import LimitRows, OperatingPoint, limit_rows
from pp_storage_planning.operation.problem import Dispatch, DispatchProblem

MAX_CORRECTIONS = 3
PROJECTIONS = 8  # onto a step's worst row in turn, for each linearisation
MIN_EFFECT = 0.02  # MW per Mvar: reactive power that does less for a limit is no remedy


def corrected(
    problem: DispatchProblem, dispatch: Dispatch, point: OperatingPoint, max_excess: Floats
) -> tuple[Dispatch, OperatingPoint] | None:
    """The dispatch and its power flow with no limit beyond `max_excess`, or None if that fails."""
    timeline = problem.timeline
    watched: Bools = point.excess > max_excess
    for _ in range(MAX_CORRECTIONS):
        rows = limit_rows(timeline, point, watched, problem.margin_tolerances)
        q_mvar = _projected_q_mvar(problem, dispatch, rows, rows.overshoot_mw(point.change_mva))
        if q_mvar is None:
            return None
        dispatch = replace(dispatch, power_mva=dispatch.power_mva.real + 1j * q_mvar)
        change_mva = problem.demand_change_mva(dispatch.power_mva, dispatch.control_values)
        point = OperatingPoint.at(timeline, change_mva, point)
        is_exceeded = point.excess > max_excess
        if point.unsolved.any():
            return None
        if not is_exceeded.any():
            return dispatch, point
        watched |= is_exceeded
    return None


def _projected_q_mvar(
    problem: DispatchProblem, dispatch: Dispatch, rows: LimitRows, overshoot_mw: Floats
) -> Floats | None:
    """Step by site: a reactive power close to the present one that holds the rows, or None."""
    max_q_mvar = reactive_headroom_mvar(dispatch.sn_mva, dispatch.power_mva.real)
    q_mvar = dispatch.power_mva.imag.copy()
    mw_per_mvar = rows.gradient[:, problem.site_nodes].imag  # row by site
    for _ in range(PROJECTIONS):
        moved_mvar = (q_mvar - dispatch.power_mva.imag)[rows.step]
        remaining_mw = overshoot_mw + (mw_per_mvar * moved_mvar).sum(axis=1)
        open_rows = np.flatnonzero(remaining_mw > rows.mw_per_tolerance / 4)
        if not len(open_rows):
            break
        worst_first = open_rows[np.argsort(-remaining_mw[open_rows], kind="stable")]
        steps, first_of_step = np.unique(rows.step[worst_first], return_index=True)
        row = worst_first[first_of_step]

        has_room = -np.sign(mw_per_mvar[row]) * q_mvar[steps] < max_q_mvar[steps]
        effect = mw_per_mvar[row] * has_room
        total_effect = np.linalg.norm(effect, axis=1)
        if (total_effect < MIN_EFFECT).any():
            return None
        change_mvar = -(remaining_mw[row] / total_effect**2)[:, None] * effect
        q_mvar[steps] = np.clip(q_mvar[steps] + change_mvar, -max_q_mvar[steps], max_q_mvar[steps])
    return q_mvar
