"""The watched limits and the losses, as functions of the change in demand, about one AC solution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.gradients import along
from pp_storage_planning.operation.timeline import PRECISION_PU, Slots, Timeline


@dataclass(frozen=True)
class OperatingPoint:
    """The AC solution for a `change` in demand. Steps that have none take that of a smaller demand."""

    change: Complexes
    unsolved: Bools
    demand_mva: Complexes
    voltage_pu: Complexes
    excess: Floats  # step by limit

    @classmethod
    def at(
        cls, timeline: Timeline, change: Complexes, near: OperatingPoint | None = None
    ) -> OperatingPoint:
        grids = timeline.grids
        demand: Complexes = timeline.demand_mva + change
        start = timeline.voltage_pu if near is None else near.voltage_pu
        voltage = (
            grids.power_flow(demand, start, tolerance_pu=PRECISION_PU)
            if change.any()
            else timeline.voltage_pu
        )
        unsolved = np.isnan(voltage[:, 0])
        demand, voltage = grids.solvable_point(demand, voltage)
        return cls(change, unsolved, demand, voltage, grids.excess(voltage))


@dataclass(frozen=True)
class LimitRows:
    """One limit at one step in each row, scaled so that a MW at the most effective node moves it by one.

    A voltage row holds if value <= bound, and a current row if |value + j across| <= bound.
    Both are given for no change in demand.
    """

    step: Ints
    limit: Ints
    is_current: Bools
    mw_per_tolerance: Floats
    target: Floats  # the bound, as an excess in tolerances
    bound: Floats
    value: Floats
    gradient: Complexes  # row by node
    across: Floats  # current rows only
    across_gradient: Complexes

    def __len__(self) -> int:
        return len(self.step)

    def overshoot(self, change: Complexes) -> Floats:
        """By how many MW the model expects each row to miss its bound."""
        value, current = (
            self.value + along(self.gradient, change[self.step]).sum(axis=1),
            self.is_current,
        )
        across = self.across + along(self.across_gradient, change[self.step[current]]).sum(axis=1)
        value[current] = np.hypot(value[current], across)
        return value - self.bound


def target_excess(base_excess: Floats, margin: float) -> Floats:
    """Aim `margin` tolerances inside each limit, but never ask for more than a grid that holds already gives."""
    return np.where(base_excess <= 1, np.maximum(base_excess, -margin), -margin)


def limit_rows(
    timeline: Timeline, point: OperatingPoint, watched: Bools, margin: float
) -> LimitRows:
    limits = timeline.grid.limits
    gradients = partial(
        timeline.grids.reading_gradients, demand_mva=point.demand_mva, voltage_pu=point.voltage_pu
    )
    step, limit = np.nonzero(watched)
    of_readings = gradients(step, limit)
    reading = of_readings.readings
    gradient = of_readings.by_demand
    strongest = np.abs(gradient).max(axis=1, initial=0)
    movable = strongest > 1e-12
    step, limit, reading, gradient = (
        step[movable],
        limit[movable],
        reading[movable],
        gradient[movable],
    )
    to_mw, current = np.sign(limits.scale[limit]) / strongest[movable], limits.is_current[limit]
    across = gradients(step[current], limit[current], across=True).by_demand
    gradient, across = gradient * to_mw[:, None], across * to_mw[current, None]

    moved = point.demand_mva - timeline.demand_mva
    target = target_excess(timeline.excess[step, limit], margin)
    bound = (limits.bound[limit] + target / limits.scale[limit]) * to_mw
    value = reading * to_mw - along(gradient, moved[step]).sum(axis=1)
    return LimitRows(
        step=step,
        limit=limit,
        is_current=current,
        mw_per_tolerance=to_mw / limits.scale[limit],
        target=target,
        bound=np.where(current, bound, 0),
        value=np.where(current, value, value - bound),
        gradient=gradient,
        across=-along(across, moved[step[current]]).sum(axis=1),
        across_gradient=across,
    )


def marginal_prices(
    timeline: Timeline, point: OperatingPoint, slots: Slots | None = None
) -> Complexes:
    """What one more MW and Mvar cost in energy and losses, step by node. Steps of one slot get their mean."""
    slots = slots or timeline.slots(np.ones(len(timeline), bool))
    prices, counted = (
        np.zeros((len(slots.starts), point.demand_mva.shape[1]), complex),
        timeline.intervals.weight[slots.starts] > 0,
    )
    steps, demand, voltage = (
        slots.starts[counted],
        slots.means(point.demand_mva)[counted],
        slots.means(point.voltage_pu)[counted],
    )
    grids = timeline.grids.merged(steps, lambda by_step: slots.means(by_step)[counted])
    gradient = grids.loss_gradient(demand, voltage)
    prices[counted] = timeline.energy_cost[steps, None] + timeline.loss_cost[steps, None] * gradient
    return prices[slots.of_step]


def energy_cost(timeline: Timeline, point: OperatingPoint) -> float:
    """The change in the bill, by AC power flow. Losses count only where both states have a solution."""
    more_losses = np.nan_to_num(
        timeline.grids.losses_mw(point.demand_mva, point.voltage_pu) - timeline.losses_mw
    )
    return float(
        timeline.energy_cost @ point.change.real.sum(axis=1)
        + timeline.loss_cost @ (more_losses * ~point.unsolved)
    )
