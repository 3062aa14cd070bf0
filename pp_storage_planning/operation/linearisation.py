"""The limits and the losses as functions of the change in demand, about one AC solution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.gradients import along
from pp_storage_planning.operation.timeline import PRECISION_PU, Slots, Timeline

MIN_SENSITIVITY = 1e-12  # per MVA: a reading that responds less to every node cannot be moved


@dataclass(frozen=True)
class OperatingPoint:
    """The AC solution for a change in demand. A step that has none takes that of a smaller demand.

    Attributes:
        change_mva: Step by node: what is added to the timeline's demand.
        unsolved: By step: whether the changed demand has no power flow.
        demand_mva: Step by node: the demand that the solution is of.
        voltage_pu: Step by node.
        excess: Step by limit, in tolerances. Anything above 1 is a violation.
    """

    change_mva: Complexes
    unsolved: Bools
    demand_mva: Complexes
    voltage_pu: Complexes
    excess: Floats

    @classmethod
    def at(
        cls, timeline: Timeline, change_mva: Complexes, near: OperatingPoint | None = None
    ) -> OperatingPoint:
        """Run the power flow, starting from the voltages of `near` or of the base case."""
        grids = timeline.grids
        demand_mva: Complexes = timeline.demand_mva + change_mva
        if change_mva.any():
            start_pu = timeline.voltage_pu if near is None else near.voltage_pu
            voltage_pu = grids.power_flow(demand_mva, start_pu, tolerance_pu=PRECISION_PU)
        else:
            voltage_pu = timeline.voltage_pu
        unsolved = np.isnan(voltage_pu[:, 0])
        demand_mva, voltage_pu = grids.solvable_point(demand_mva, voltage_pu)
        excess = grids.excess(demand_mva, voltage_pu)
        return cls(change_mva, unsolved, demand_mva, voltage_pu, excess)


@dataclass(frozen=True)
class LimitRows:
    """Linearised limits, one limit at one step in each row.

    A row is counted in MW: it is scaled so that a MW at the most effective node moves it by one.
    A current row holds if |value + j across| <= bound, and any other if value <= bound.

    Attributes:
        step: By row.
        limit: By row: its position in the grid's table of limits.
        is_current: By row: whether it limits a current, and not a voltage or the exchange.
        mw_per_tolerance: By row: the size of the limit's tolerance.
        target_excess: By row: the bound, as an excess in tolerances.
        bound_mw: By row. It is 0 unless for a current, as the value then is counted from the bound.
        value_mw: By row: the value if the timeline's demand does not change.
        gradient: Row by node: that of the value.
        across_mw: By current row: the part of the current at right angles to the current at the
            operating point, if the timeline's demand does not change.
        across_gradient: Current row by node: the gradient of that part.
    """

    step: Ints
    limit: Ints
    is_current: Bools
    mw_per_tolerance: Floats
    target_excess: Floats
    bound_mw: Floats
    value_mw: Floats
    gradient: Complexes
    across_mw: Floats
    across_gradient: Complexes

    def __len__(self) -> int:
        return len(self.step)

    @property
    def need_mw(self) -> Floats:
        """By row: how far the value exceeds the bound if the demand does not change."""
        return self.value_mw - self.bound_mw

    def overshoot_mw(self, change_mva: Complexes) -> Floats:
        """By row: how far the model expects it to exceed its bound, for a change step by node."""
        is_current = self.is_current
        value_mw = self.value_mw + along(self.gradient, change_mva[self.step]).sum(axis=1)
        across_by_node_mw = along(self.across_gradient, change_mva[self.step[is_current]])
        across_mw = self.across_mw + across_by_node_mw.sum(axis=1)
        value_mw[is_current] = np.hypot(value_mw[is_current], across_mw)
        return value_mw - self.bound_mw


def target_excess(base_excess: Floats, margin: float) -> Floats:
    """The excess to aim for, which is `margin` tolerances inside each limit.

    Where the base case holds a limit by less than that, no more is asked than it gives.
    """
    return np.where(base_excess <= 1, np.maximum(base_excess, -margin), -margin)


def limit_rows(
    timeline: Timeline, point: OperatingPoint, watched: Bools, margin: float
) -> LimitRows:
    """Linearise the `watched` limits, which are step by limit, about `point`.

    A limit that no demand can move gets no row. `margin` is in tolerances.
    """
    limits = timeline.grid.limits
    gradients_at_point = partial(
        timeline.grids.reading_gradients, demand_mva=point.demand_mva, voltage_pu=point.voltage_pu
    )
    step, limit = np.nonzero(watched)
    linearised = gradients_at_point(step, limit)
    max_sensitivity = np.abs(linearised.by_demand).max(axis=1, initial=0)

    is_movable = max_sensitivity > MIN_SENSITIVITY
    step = step[is_movable]
    limit = limit[is_movable]
    reading = linearised.readings[is_movable]
    is_current = limits.is_current[limit]

    mw_per_reading = np.sign(limits.scale[limit]) / max_sensitivity[is_movable]
    gradient = linearised.by_demand[is_movable] * mw_per_reading[:, None]
    across = gradients_at_point(step[is_current], limit[is_current], quadrature=True)
    across_gradient = across.by_demand * mw_per_reading[is_current, None]

    # The rows are stated for the timeline's demand, so follow the tangents back from the point.
    change_mva = point.demand_mva - timeline.demand_mva
    value_mw = reading * mw_per_reading - along(gradient, change_mva[step]).sum(axis=1)
    across_mw = -along(across_gradient, change_mva[step[is_current]]).sum(axis=1)
    target = target_excess(timeline.excess[step, limit], margin)
    bound_mw = (limits.bound[limit] + target / limits.scale[limit]) * mw_per_reading
    return LimitRows(
        step=step,
        limit=limit,
        is_current=is_current,
        mw_per_tolerance=mw_per_reading / limits.scale[limit],
        target_excess=target,
        bound_mw=np.where(is_current, bound_mw, 0),
        value_mw=np.where(is_current, value_mw, value_mw - bound_mw),
        gradient=gradient,
        across_mw=across_mw,
        across_gradient=across_gradient,
    )


def marginal_prices(
    timeline: Timeline, point: OperatingPoint, slots: Slots | None = None
) -> Complexes:
    """Step by node: what one more MW + j Mvar costs in energy and losses.

    The steps of one slot get the prices of their mean. Steps without weight cost nothing.
    """
    if slots is None:
        slots = timeline.slots(alone=True)
    is_counted = timeline.intervals.weight[slots.starts] > 0  # by slot
    steps = slots.starts[is_counted]
    demand_mva = slots.means(point.demand_mva)[is_counted]
    voltage_pu = slots.means(point.voltage_pu)[is_counted]
    grids = timeline.grids.merged(steps, lambda by_step: slots.means(by_step)[is_counted])
    loss_gradient = grids.loss_gradient(demand_mva, voltage_pu)

    prices = np.zeros((len(slots.starts), point.demand_mva.shape[1]), complex)  # slot by node
    loss_prices = timeline.loss_cost[steps, None] * loss_gradient
    prices[is_counted] = timeline.energy_cost[steps, None] + loss_prices
    return prices[slots.of_step]


def energy_cost(timeline: Timeline, point: OperatingPoint) -> float:
    """The change in the energy bill against the base case, by AC power flow.

    Losses count only at steps where both have a solution. What loads draw more or less for a change
    in their voltage does not count, or batteries would be bought to deliver less to customers.
    """
    losses_mw = timeline.grids.losses_mw(point.demand_mva, point.voltage_pu)
    added_losses_mw = np.nan_to_num(losses_mw - timeline.losses_mw) * ~point.unsolved
    added_demand_mw = point.change_mva.real.sum(axis=1)
    return float(timeline.energy_cost @ added_demand_mw + timeline.loss_cost @ added_losses_mw)
