"""The controls that a dispatch may use besides the batteries, and what each costs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.controls import PowerControl
from pp_storage_planning.grid.power_flow.gradients import Gradient
from pp_storage_planning.operation.element_controls import (
    AbsorbedReactivePower,
    Curtailment,
    ElementControl,
    InjectedReactivePower,
    LoadShedding,
    OtherConsumptionCut,
    OtherInfeedCut,
)
from pp_storage_planning.operation.timeline import Timeline
from pp_storage_planning.study.study import Study

ControlKind = type[ElementControl]
# With all of these, every flow of active power can be turned off.
ACTIVE_POWER_CUTS: tuple[ControlKind, ...] = (
    Curtailment,
    LoadShedding,
    OtherInfeedCut,
    OtherConsumptionCut,
)
# Reactive power is free, but at no price at all every inverter would chase the losses all year.
REACTIVE_PRICE_SHARE = 0.1  # of the usual price of a MWh, per Mvarh
OFFERED_PER_NEED = 2.0  # the solver is offered this many times what a limit needs


def allowed_controls(study: Study) -> dict[ControlKind, float]:
    """The kinds of control that the user allowed, each with its cost per MWh or Mvarh."""
    economics = study.options.economics
    costs: dict[ControlKind, float] = {}
    if economics.curtailment_cost_per_mwh is not None:
        costs[Curtailment] = economics.curtailment_cost_per_mwh
    if economics.lost_load_cost_per_mwh is not None:
        costs[LoadShedding] = economics.lost_load_cost_per_mwh
    if study.inverter_mva is not None:
        cost_per_mvarh = REACTIVE_PRICE_SHARE * study.main_case.price_scale
        costs[AbsorbedReactivePower] = cost_per_mvarh
        costs[InjectedReactivePower] = cost_per_mvarh
    return costs


@dataclass(frozen=True)
class ControlSet:
    """The controls of one dispatch problem. Their values are one array, control by step by node.

    Attributes:
        controls: One of each kind, at rest.
        cost_per_unit: Control by step: the cost of a MW or Mvar, on top of the energy bill.
        node_count: That of the grid.
    """

    controls: tuple[PowerControl, ...]
    cost_per_unit: Floats
    node_count: int

    @classmethod
    def of(cls, study: Study, timeline: Timeline, costs: dict[ControlKind, Floats]) -> ControlSet:
        """The controls of these kinds on a timeline. Each has its cost per unit by step."""
        controls = tuple(
            kind.available(study, timeline.steps_by_case, timeline.at_shared_nodes)
            for kind in costs
        )
        cost_per_unit = np.reshape(list(costs.values()), (len(costs), len(timeline)))
        return cls(controls, cost_per_unit, timeline.grid.node_count)

    @property
    def kinds(self) -> list[type[PowerControl]]:
        return [type(control) for control in self.controls]

    @property
    def shape(self) -> tuple[int, ...]:
        """Control by step by node."""
        return (*self.cost_per_unit.shape, self.node_count)

    @cached_property
    def upper(self) -> Floats:
        """Control by step by node: the most that is available."""
        return np.reshape([control.upper for control in self.controls], self.shape)

    @cached_property
    def demand_per_unit(self) -> Complexes:
        """Control by step by node: the change in complex demand per MW or Mvar of the control."""
        return np.reshape([control.demand_per_unit for control in self.controls], self.shape)

    def restricted_to(self, is_available: Bools) -> ControlSet:
        """The same controls, but only where `is_available`, which is control by step."""
        controls = tuple(
            replace(control, upper=control.upper * at_step[:, None])
            for control, at_step in zip(self.controls, is_available, strict=True)
        )
        return replace(self, controls=controls)

    def demand_change_mva(self, values: Floats) -> Complexes:
        """Step by node: what these values of the controls add to the demand."""
        change_mva = np.zeros(self.shape[1:], complex)
        for control, own_values in zip(self.controls, values, strict=True):
            change_mva += control.with_values(own_values).demand_change_mva()
        return change_mva

    def sensitivities(self, gradient: Gradient) -> Floats:
        """Control by row of `gradient` by node: how much that quantity rises per unit."""
        by_control = [control.sensitivities(gradient) for control in self.controls]
        return np.reshape(by_control, (len(self.controls), *gradient.by_demand.shape))

    def net_cost_per_unit(self, nodal_prices: Complexes) -> Floats:
        """Control by step by node: its own cost, plus its change in demand at `nodal_prices`."""
        bill = Gradient(np.arange(len(nodal_prices)), nodal_prices)
        return self.cost_per_unit[..., None] + self.sensitivities(bill)

    def most_effective(self, steps: Ints, gradient: Complexes, need_mw: Floats) -> Bools:
        """Control by step by node: where it does most for some limits, until their need is met.

        `steps`, `gradient` and `need_mw` have one row for each of those limits.
        """
        is_chosen = np.zeros(self.shape, bool)
        for chosen, control in zip(is_chosen, self.controls, strict=True):
            effect_per_unit = -control.sensitivities(Gradient(steps, gradient))  # row by node
            best_first = np.argsort(-effect_per_unit, axis=1, kind="stable")
            effect_mw = np.take_along_axis(effect_per_unit * control.upper[steps], best_first, 1)
            of_better_nodes_mw = np.cumsum(effect_mw, axis=1) - effect_mw
            is_needed = of_better_nodes_mw < OFFERED_PER_NEED * need_mw[:, None]
            row, rank = np.nonzero((effect_mw > 0) & is_needed)
            chosen[steps[row], best_first[row, rank]] = True
        return is_chosen
