"""What a dispatch problem is, and what solving it gives. Sizing and operation share both."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.sensitivities import loss_curvature
from pp_storage_planning.operation.controls import ControlSet
from pp_storage_planning.operation.reserve import Reserve
from pp_storage_planning.operation.timeline import Timeline
from pp_storage_planning.options import Battery
from pp_storage_planning.solving.conic import ConicProgram
from pp_storage_planning.solving.deadline import NO_DEADLINE, Deadline

REGULARISATION_PRICE_SHARE = 1e-3  # of the usual price, at steps that count in the costs
REGULARISATION_COST_SHARE = 2e-4  # of the cost scale, spread over all steps, at the others


class Sizes(Protocol):
    """The batteries' ratings and capacities in a convex problem, be they given or to be chosen."""

    def declare(self, program: ConicProgram) -> tuple[Ints, Ints]:
        """Add the variables for each site's MVA and MWh, with their bounds and costs."""

    def cost(self, sn_mva: Floats, max_e_mwh: Floats) -> float:
        """What is paid for these sizes, which are by site."""


@dataclass(frozen=True)
class FixedSizes:
    """Given ratings and capacities, by site. They cost nothing, as no dispatch can change them."""

    sn_mva: Floats
    max_e_mwh: Floats

    def declare(self, program: ConicProgram) -> tuple[Ints, Ints]:
        variables = program.add_variables(2, len(self.sn_mva))
        program.fix(variables, [self.sn_mva, self.max_e_mwh])
        sn_mva, max_e_mwh = variables
        return sn_mva, max_e_mwh

    def cost(self, sn_mva: Floats, max_e_mwh: Floats) -> float:
        return 0.0


class BoundaryEnergy(NamedTuple):
    """By site: the stored energy before the first step and after the last."""

    start_mwh: Floats
    end_mwh: Floats


@dataclass(frozen=True, kw_only=True)
class DispatchProblem:
    """The problem of holding the limits on a timeline at the least cost.

    Each limit has a slack variable with a high cost, so there is a solution even where the limit
    cannot be held.

    Attributes:
        timeline: The steps, with their grid, demand and prices.
        battery: The technology of all sites.
        site_nodes: By site: its node.
        sizes: The ratings and capacities.
        controls: What may act besides the batteries, such as curtailment and load shedding.
        slack_cost_per_mw: By step: the cost of each MW of a limit's slack.
        margin_tolerances: How many tolerances to stay inside each limit.
        unit_mw: The rough size of the batteries.
        cost_scale: The rough size of the costs, by which to judge when to stop.
        solver: The name of the conic solver.
        has_cycle_limit: Whether the battery's limit on its cycles applies.
        available_q_mvar: By site. If it is given, steps whose limits this much reactive power can
            hold may share their active power, which makes the problem smaller.
        is_waived: Step by limit: where no attempt is made to hold the limit.
        shaves_peaks: Whether limits that cannot be held are to be missed as `limit_slack` says.
        deadline: When to stop solving.
        boundary_energy: If it is None, the end conditions of the timeline's periods apply.
        reserve: Step by site: what is kept for outages, as far as the limits allow.
    """

    timeline: Timeline
    battery: Battery
    site_nodes: Ints
    sizes: Sizes
    controls: ControlSet
    slack_cost_per_mw: Floats
    margin_tolerances: float
    unit_mw: float
    cost_scale: float
    solver: str
    has_cycle_limit: bool
    available_q_mvar: Floats | None = None
    is_waived: Bools | bool = False
    shaves_peaks: bool = False
    deadline: Deadline = NO_DEADLINE
    boundary_energy: BoundaryEnergy | None = None
    reserve: Reserve | None = None

    @cached_property
    def loss_curvature(self) -> Floats:
        """Site by node: the second derivative of the losses by the demand, per MW."""
        return loss_curvature(self.timeline.grid, self.site_nodes)

    @cached_property
    def regularisation_per_mw(self) -> Floats:
        """By step: a token cost per MW, so that a battery rests where nothing asks it to work."""
        timeline = self.timeline
        price_per_mwh = REGULARISATION_PRICE_SHARE * timeline.price_scale
        if_counted = price_per_mwh * timeline.intervals.weighted_hours
        if_not_counted = REGULARISATION_COST_SHARE * self.cost_scale / self.unit_mw / len(timeline)
        return np.where(if_counted > 0, if_counted, if_not_counted)

    def demand_change_mva(self, power_mva: Complexes, control_values: Floats) -> Complexes:
        """Step by node: what the batteries' power and the controls add to the demand."""
        change_mva = self.controls.demand_change_mva(control_values)
        np.add.at(change_mva.T, self.site_nodes, power_mva.T)
        return change_mva


@dataclass(frozen=True)
class BindingLimits:
    """The limits that have a shadow price, one limit at one step in each row.

    Each row requires that need_mw + gradient · (the change in demand) <= 0.

    Attributes:
        row: By row: its position among the `LimitRows` that it was picked from.
        step: By row.
        limit: By row: its position in the grid's table of limits.
        price_per_mw: By row: the shadow price of a MW of need.
        need_mw: By row: how far the limit is exceeded if the demand does not change.
        gradient: Row by node.
    """

    row: Ints
    step: Ints
    limit: Ints
    price_per_mw: Floats
    need_mw: Floats
    gradient: Complexes


class Directions(NamedTuple):
    """Which way the batteries are taken to run, step by site. `directions` says why.

    Attributes:
        assumed: `CHARGE` or `DISCHARGE` for the efficiency that applies, or 0 for both.
        opposing_cost_per_mw: For running against the other batteries. If it is positive, it is
            paid for discharging, and if it is negative, its size is paid for charging.
    """

    assumed: Ints
    opposing_cost_per_mw: Floats

    @classmethod
    def free(cls, step_count: int, site_count: int) -> Directions:
        shape = (step_count, site_count)
        return cls(np.zeros(shape, int), np.zeros(shape))

    @property
    def without_waste(self) -> Ints:
        """The direction whose efficiency applies in effect, once that cost is counted."""
        common = np.sign(self.opposing_cost_per_mw).astype(int)
        return np.where(common == 0, self.assumed, common)

    def at(self, steps: Ints | slice, sites: Ints | Bools | slice = slice(None)) -> Directions:
        return Directions(self.assumed[steps][:, sites], self.opposing_cost_per_mw[steps][:, sites])


@dataclass(frozen=True, kw_only=True)
class Dispatch:
    """The solution of one convex problem, with its dual values.

    No battery charges and discharges at once, and the stored energy follows the power exactly.

    Attributes:
        sn_mva: By site: the rating.
        max_e_mwh: By site: the capacity.
        power_mva: Step by site: P + jQ, positive when drawn.
        energy_mwh: Step by site: the energy above the lowest state of charge, at the step's end.
        control_values: Control by step by node, in MW or Mvar.
        end_energy_cost: The cost of ending the periods with another charge than they began with.
        wasted_mw: Step by site: what the convex battery lost by charging and discharging at once.
            It is not part of `power_mva`.
        limit_slack_mw: By step: the slack of all limits, as the linear model expects it.
        directions: Those that were assumed.
        energy_prices: Step by node: the cost in energy and losses, per MW + j Mvar drawn.
        binding: The limits that have a shadow price.
        stored_value_per_mwh: Step by site: the dual value of the energy balance.
        cycle_value: By site: the dual value of the cycle limit, per MWh a day.
        is_accurate: Whether the solver reached its tolerances. If not, the duals prove nothing.
    """

    sn_mva: Floats
    max_e_mwh: Floats
    power_mva: Complexes
    energy_mwh: Floats
    control_values: Floats
    end_energy_cost: float
    wasted_mw: Floats
    limit_slack_mw: Floats
    directions: Directions
    energy_prices: Complexes
    binding: BindingLimits
    stored_value_per_mwh: Floats
    cycle_value: Floats
    is_accurate: bool

    @property
    def modelled_p_mw(self) -> Floats:
        """Step by site: the active power that the linearised grid was given."""
        return self.power_mva.real + self.wasted_mw

    @cached_property
    def nodal_prices(self) -> Complexes:
        """Step by node: `energy_prices` plus the shadow prices of the limits."""
        binding = self.binding
        prices = self.energy_prices.copy()
        np.add.at(prices, binding.step, binding.price_per_mw[:, None] * binding.gradient)
        return prices
