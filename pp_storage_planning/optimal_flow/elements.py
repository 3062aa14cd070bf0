"""The variables and constraints of all that an optimal power flow dispatches or sizes."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.formulations.daily_storage import DailyBatteries
from pp_storage_planning.formulations.storage import standby_share, unusable_share
from pp_storage_planning.formulations.stored_energy import StoredEnergy
from pp_storage_planning.operation.costs import unit_capital
from pp_storage_planning.optimal_flow.reading.dispatchable import Dispatchable
from pp_storage_planning.optimal_flow.reading.preparation import OpfInput


def within(expression: cp.Expression, lowest: Floats, highest: Floats) -> list[cp.Constraint]:
    """Bound each entry. One without room gets an equality, which suits the solver far better."""
    lowest = np.broadcast_to(lowest, expression.shape)
    highest = np.broadcast_to(highest, expression.shape)
    is_fixed = lowest == highest
    has_lowest = np.isfinite(lowest) & ~is_fixed
    has_highest = np.isfinite(highest) & ~is_fixed
    constraints = []
    if is_fixed.any():
        constraints.append(expression[is_fixed] == lowest[is_fixed])
    if has_lowest.any():
        constraints.append(expression[has_lowest] >= lowest[has_lowest])
    if has_highest.any():
        constraints.append(expression[has_highest] <= highest[has_highest])
    return constraints


class DispatchedPower:
    """The powers of one `Dispatchable`, step by row and with pandapower's signs."""

    def __init__(
        self, group: Dispatchable, base_mva: float, p_pu: cp.Expression | None = None
    ) -> None:
        self.group = group
        shape = group.max_p_mw.shape
        self.p_pu = cp.Variable(shape) if p_pu is None else p_pu
        self.q_pu = cp.Variable(shape)
        self.p_limits = within(self.p_pu, group.min_p_mw / base_mva, group.max_p_mw / base_mva)
        self.q_limits = within(self.q_pu, group.min_q_mvar / base_mva, group.max_q_mvar / base_mva)
        if group.q_per_p is not None:
            self.q_pu += cp.multiply(group.q_per_p, self.p_pu)


class DispatchedStorage(DispatchedPower):
    """The net's controllable storages, with their energy balance."""

    def __init__(self, group: Dispatchable, given: OpfInput) -> None:
        assert given.storages is not None
        data = given.storages
        base_mva = given.base_mva
        self.energy = StoredEnergy(
            len(given.horizon),
            given.horizon.step_hours,
            charge_efficiency=data.charge_efficiency,
            discharge_efficiency=data.discharge_efficiency,
            start_pu=data.start_mwh / base_mva,
        )
        super().__init__(group, base_mva, self.energy.p_pu)
        self.p_limits += [*self.energy.direction_constraints, *self._shared_time(base_mva)]
        self.energy_limits = within(
            self.energy.energy_pu, data.min_e_mwh / base_mva, data.max_e_mwh / base_mva
        )

    def _shared_time(self, base_mva: float) -> list[cp.Constraint]:
        """Charging and discharging cannot both run at full power, which narrows the relaxation."""
        max_charge_pu = np.maximum(self.group.max_p_mw, 0) / base_mva
        max_discharge_pu = np.maximum(-self.group.min_p_mw, 0) / base_mva
        highest_pu = np.maximum(max_charge_pu, max_discharge_pu)
        throughput_pu = self.energy.charge_pu + self.energy.discharge_pu
        return within(throughput_pu, np.array(-np.inf), highest_pu)


class NewBatteries:
    """A battery of free size at each candidate bus. Sizes are by bus, and the rest step by bus."""

    def __init__(self, given: OpfInput) -> None:
        battery = given.options.battery
        base_mva = given.base_mva
        step_count = len(given.horizon)
        self.energy = DailyBatteries(
            battery,
            step_count,
            len(given.candidates),
            given.horizon.step_hours,
            standby_share(battery),
        )
        self.sn_mva = base_mva * self.energy.rating_pu
        self.max_e_mwh = base_mva * self.energy.capacity_pu
        lowest_mwh = cp.outer(np.full(step_count, unusable_share(battery)), self.max_e_mwh)
        self.energy_mwh = lowest_mwh + base_mva * self.energy.energy_pu

        costs = unit_capital(battery)
        self.capital = costs.per_mva * cp.sum(self.sn_mva) + costs.per_mwh * cp.sum(self.max_e_mwh)
        self.constraints = [*self.energy.constraints, *self._size_limits(given)]

    def _size_limits(self, given: OpfInput) -> list[cp.Constraint]:
        siting = given.options.siting
        constraints = self.energy.size_bounds(siting, given.base_mva)
        if siting.min_sn_mva:
            constraints.append(self.energy.rating_pu >= siting.min_sn_mva / given.base_mva)
        if siting.min_e_mwh:
            constraints.append(self.energy.capacity_pu >= siting.min_e_mwh / given.base_mva)
        costs = unit_capital(given.options.battery)
        cost_per_pu = costs.per_size.sum() * given.base_mva
        if siting.budget is not None and cost_per_pu:
            for_sizes = siting.budget - costs.per_site * len(given.candidates)
            constraints.append(self.capital / cost_per_pu <= for_sizes / cost_per_pu)
        return constraints
