"""The best dispatch of one battery of given size, for linearised limits, without a solver.

1. By step: the limits and the inverter's circle leave an interval of active power, once reactive
   power does its best (`power_range`). Within it, the cost of the step is a convex curve.
2. Over time: at a given value of stored energy, each step has a best power. Bisection finds the
   values at which those powers keep the stored energy within its bounds (`stored_value`).

The work grows with the number of steps alone. The battery never charges and discharges at once, as
the stored energy of a step is bounded by that of its interval's ends.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, clipped_running_sum
from pp_storage_planning.formulations import storage
from pp_storage_planning.formulations.stored_value import bisect_stored_value
from pp_storage_planning.operation.power_range import PowerRange
from pp_storage_planning.operation.problem import DispatchProblem

SEGMENT_ENDS = np.array([0, 0.5, 0.9, 1])  # of the way from rest to each end of the interval
BISECTIONS = 34  # the power can answer a millionth of the range of prices
ENERGY_NOISE_SHARE = 1e-9  # of the capacity


class DirectDispatch(NamedTuple):
    """By step: P + jQ, the stored energy at the step's end, and the value of a stored MWh."""

    power_mva: Complexes
    energy_mwh: Floats
    stored_value_per_mwh: Floats


@dataclass(frozen=True)
class StepCosts:
    """By step: a power s costs `price_per_mva` · s + `curvature` |s|² / 2.

    Each MW by which it is below the standby draw also costs `wear_per_mw`.
    """

    price_per_mva: Complexes
    curvature: Floats
    wear_per_mw: Floats
    standby_mw: float

    def best_q_mvar(self, p_mw: Floats, allowed: PowerRange) -> Floats:
        """The cheapest reactive power that is allowed together with this active power."""
        min_q_mvar, max_q_mvar = allowed.reactive_mvar(p_mw)
        return np.clip(-self.price_per_mva.imag / self.curvature, min_q_mvar, max_q_mvar)

    def at(self, p_mw: Floats, allowed: PowerRange) -> Floats:
        """The cost of this active power, with the cheapest reactive power."""
        q_mvar = self.best_q_mvar(p_mw, allowed)
        linear_cost = self.price_per_mva.real * p_mw + self.price_per_mva.imag * q_mvar
        wear_cost = self.wear_per_mw * np.maximum(self.standby_mw - p_mw, 0)
        return linear_cost + self.curvature * (p_mw**2 + q_mvar**2) / 2 + wear_cost


def direct_dispatch(
    problem: DispatchProblem, allowed: PowerRange, costs: StepCosts, max_e_mwh: float
) -> DirectDispatch | None:
    """The cheapest dispatch between the problem's boundary energies, or None if there is none."""
    assert problem.boundary_energy is not None
    battery = problem.battery
    sn_mva = allowed.sn_mva
    hours = problem.timeline.intervals.hours
    (start_mwh,), (end_mwh,) = problem.boundary_energy
    # These two are for the end of each step but the last, whose energy is given.
    floor_mwh = np.zeros(len(hours) - 1)
    ceiling_mwh = np.full(len(hours) - 1, storage.usable_share(battery) * max_e_mwh)
    if problem.reserve is not None:
        floor_mwh += problem.reserve.charge_mwh[:-1, 0]
        ceiling_mwh -= problem.reserve.room_mwh[:-1, 0]

    min_p_mw, max_p_mw = allowed.active_mw
    if np.isnan(min_p_mw).any():
        return None
    least_mwh, most_mwh = reachable_energy_mwh(
        min_gain_mwh=storage.stored_power_mw(battery, min_p_mw, sn_mva) * hours,
        max_gain_mwh=storage.stored_power_mw(battery, max_p_mw, sn_mva) * hours,
        floor_mwh=np.append(start_mwh, floor_mwh),
        ceiling_mwh=np.append(start_mwh, ceiling_mwh),
        end_mwh=end_mwh,
    )
    noise_mwh = ENERGY_NOISE_SHARE * max_e_mwh
    if (least_mwh > most_mwh + noise_mwh).any():
        return None

    curve = _BiddingCurve(problem, allowed, costs)
    # The bisection counts the energy from the floor, whose rise a step must gain as well.
    rise_mwh = np.diff(floor_mwh, prepend=start_mwh, append=end_mwh)
    lowest_value, highest_value = curve.value_range
    value_per_mwh = bisect_stored_value(
        lambda value: (curve.gain_mwh(value[:, 0]) - rise_mwh)[:, None],
        usable_mwh=np.maximum(ceiling_mwh - floor_mwh, 0)[:, None],
        is_same_period=np.ones(len(hours) - 1, bool),
        lowest=np.full((len(hours), 1), lowest_value),
        highest=np.full((len(hours), 1), highest_value),
        bisections=BISECTIONS,
    )[:, 0]

    # Clipping removes what is left of the bisection's error, so every bound holds exactly.
    gain_mwh = curve.gain_mwh(value_per_mwh)
    energy_mwh = clipped_running_sum(start_mwh, gain_mwh, least_mwh[1:], most_mwh[1:])
    stored_mw = np.diff(energy_mwh, prepend=start_mwh) / hours
    p_mw = np.clip(storage.terminal_power_mw(battery, stored_mw, sn_mva), min_p_mw, max_p_mw)
    power_mva = p_mw + 1j * costs.best_q_mvar(p_mw, allowed)
    return DirectDispatch(power_mva, energy_mwh, value_per_mwh)


def reachable_energy_mwh(
    *,
    min_gain_mwh: Floats,
    max_gain_mwh: Floats,
    floor_mwh: Floats,
    ceiling_mwh: Floats,
    end_mwh: float,
) -> tuple[Floats, Floats]:
    """The least and the most stored energy from which all later steps can be held.

    Like the floor and the ceiling, both are for the start of each step. They have one more entry,
    for the end of the last step. Where the least is above the most, no dispatch exists.
    """
    least_mwh = clipped_running_sum(end_mwh, -max_gain_mwh[::-1], floor_mwh[::-1], np.inf)[::-1]
    most_mwh = clipped_running_sum(end_mwh, -min_gain_mwh[::-1], -np.inf, ceiling_mwh[::-1])[::-1]
    return np.append(least_mwh, end_mwh), np.append(most_mwh, end_mwh)


class _BiddingCurve:
    """The energy that each step would store at a given value of stored energy.

    The interval of active power is cut into segments, each of which is taken up as the value passes
    its marginal cost. Arrays are segment by step.
    """

    def __init__(self, problem: DispatchProblem, allowed: PowerRange, costs: StepCosts) -> None:
        min_p_mw, max_p_mw = allowed.active_mw
        rest_mw = np.clip(costs.standby_mw, min_p_mw, max_p_mw)
        below_rest_mw = rest_mw + SEGMENT_ENDS[::-1, None] * (min_p_mw - rest_mw)
        above_rest_mw = rest_mw + SEGMENT_ENDS[1:, None] * (max_p_mw - rest_mw)
        ends_mw = np.vstack([below_rest_mw, above_rest_mw])
        ends_cost = np.array([costs.at(p_mw, allowed) for p_mw in ends_mw])
        hours = problem.timeline.intervals.hours
        ends_mwh = storage.stored_power_mw(problem.battery, ends_mw, allowed.sn_mva) * hours

        self._least_mwh = ends_mwh[0]
        self._width_mwh = np.diff(ends_mwh, axis=0)
        is_used = self._width_mwh > ENERGY_NOISE_SHARE * problem.unit_mw
        width_mwh = np.where(is_used, self._width_mwh, 1)
        mean_cost_per_mwh = np.diff(ends_cost, axis=0) / width_mwh
        # The losses make the marginal cost rise across a segment.
        cost_rise_per_mwh = costs.curvature * np.diff(ends_mw, axis=0) ** 2 / width_mwh
        self._first_cost_per_mwh = mean_cost_per_mwh - cost_rise_per_mwh / 2
        self._mwh_per_cost = np.zeros(width_mwh.shape)
        self._mwh_per_cost[is_used] = width_mwh[is_used] / cost_rise_per_mwh[is_used]
        self._last_cost_per_mwh = self._first_cost_per_mwh + cost_rise_per_mwh

    @property
    def value_range(self) -> tuple[float, float]:
        """The values per MWh beyond which no step changes its power."""
        return float(self._first_cost_per_mwh.min()), float(self._last_cost_per_mwh.max())

    def gain_mwh(self, value_per_mwh: Floats) -> Floats:
        """By step: the energy stored at these values."""
        taken_mwh = (value_per_mwh - self._first_cost_per_mwh) * self._mwh_per_cost
        return self._least_mwh + np.minimum(np.maximum(taken_mwh, 0), self._width_mwh).sum(axis=0)
