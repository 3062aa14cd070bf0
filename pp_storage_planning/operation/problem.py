"""What a dispatch problem is, and what solving it gives. Sizing and operating share both."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.sensitivities import loss_curvature
from pp_storage_planning.operation.controls import ControlSet
from pp_storage_planning.operation.timeline import Timeline
from pp_storage_planning.options import Battery
from pp_storage_planning.solving.conic import ConicProgram


class Sizes(Protocol):
    def declare(self, program: ConicProgram) -> tuple[Ints, Ints]:
        """The variables for each site's MVA and MWh, with their bounds and costs."""

    def cost(self, rating: Floats, capacity: Floats) -> float: ...


@dataclass(frozen=True)
class FixedSizes:
    sn_mva: Floats
    max_e_mwh: Floats

    def declare(self, program: ConicProgram) -> tuple[Ints, Ints]:
        variables = program.add_variables(2, len(self.sn_mva))
        program.fix(variables, [self.sn_mva, self.max_e_mwh])
        return variables[0], variables[1]

    def cost(self, rating: Floats, capacity: Floats) -> float:
        return 0.0


@dataclass(frozen=True, kw_only=True)
class DispatchProblem:
    """Hold the limits on `timeline` at the least cost. A limit that cannot be held is missed at a `slack_cost_per_mw`."""

    timeline: Timeline
    battery: Battery
    nodes: Ints
    sizes: Sizes
    controls: ControlSet
    slack_cost_per_mw: Floats  # per step, for each MW by which a limit is missed
    margin: float  # tolerances to stay inside each limit
    unit_mw: float  # the rough size of the batteries
    cost_scale: float  # the rough size of the costs, by which to judge when to stop
    solver: str
    limits_cycles: bool
    reactive_mva: Floats | None = (
        None  # by site, if steps that it can hold may share their active power
    )
    waived: Bools | bool = False  # step by limit: not to be tried for
    levels: tuple[Floats, Floats] | None = (
        None  # stored energy at the start and the end, if not left to the chain
    )

    @cached_property
    def loss_curvature(self) -> Floats:
        """Site by node."""
        return loss_curvature(self.timeline.grid, self.nodes)

    @cached_property
    def regularisation_per_mw(self) -> Floats:
        """A token cost per MW at each step, so that a battery rests where nothing asks it to work."""
        timeline = self.timeline
        counted = 1e-3 * timeline.price_scale * timeline.intervals.weighted_hours
        return np.where(counted > 0, counted, 2e-4 * self.cost_scale / self.unit_mw / len(timeline))

    def change(self, power: Complexes, control_values: Floats) -> Complexes:
        """The change in demand, step by node."""
        change = self.controls.demand_change_mva(control_values)
        np.add.at(change.T, self.nodes, power.T)
        return change


@dataclass(frozen=True)
class Binding:
    """The limits that cost something, each as need + gradient · change <= 0."""

    step: Ints
    limit: Ints
    price: Floats  # per MW of need
    need: Floats
    gradient: Complexes  # row by node


@dataclass(frozen=True, kw_only=True)
class Dispatch:
    """Arrays are step by site. No battery charges and discharges at once, and the energy follows the power."""

    sn_mva: Floats
    max_e_mwh: Floats
    power_mva: Complexes
    energy_mwh: Floats  # above the lowest state of charge, at the end of each step
    control_values: Floats
    drift_cost: float
    shed_mw: Floats  # what the convex battery lost by charging and discharging at once; `power` is without it
    limit_slack_mw: Floats  # per step, as the linear model expects it
    watched: Bools  # step by limit
    # The dual side.
    energy_prices: Complexes  # step by node, per MW and Mvar: energy and losses
    binding: Binding
    stored_value: Floats
    cycle_value: Floats

    @cached_property
    def prices(self) -> Complexes:
        """Step by node, limits included."""
        prices = self.energy_prices.copy()
        np.add.at(prices, self.binding.step, self.binding.price[:, None] * self.binding.gradient)
        return prices
