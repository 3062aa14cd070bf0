"""Joins the dispatched elements and a power flow by the demand at each node."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Ints
from pp_storage_planning.formulations.augmented_flow import AugmentedFlow
from pp_storage_planning.formulations.stored_energy import StoredEnergy
from pp_storage_planning.grid.branch_ends import SIDES
from pp_storage_planning.grid.demand import incidence
from pp_storage_planning.optimal_flow.elements import (
    DispatchedPower,
    DispatchedStorage,
    NewBatteries,
    within,
)
from pp_storage_planning.optimal_flow.formulation import NodeDemand, build_flow
from pp_storage_planning.optimal_flow.reading.dispatchable import DEMAND_SIGN, summed_limit
from pp_storage_planning.optimal_flow.reading.preparation import OpfInput


class OpfModel:
    """All variables and constraints of an optimal power flow.

    Attributes:
        powers: Those of each group in `given.dispatchable`.
        storage: The one of them that is the controllable storages, if there is any.
        new_batteries: None if no bus gets one.
        p_balance, q_balance: They define the demand, step by node. Their duals are nodal prices.
        grid_limits: The constraints that an AC power flow of the setpoints could violate.
        constraints: All of them.
    """

    def __init__(self, given: OpfInput, formulation: str) -> None:
        self.given = given
        self.formulation = formulation
        self._shape = given.fixed_demand_mva.shape  # step by node
        self.grid_limits: list[cp.Constraint] = []
        self._other_constraints: list[cp.Constraint] = []

        self._add_elements()
        self._demand = self._add_node_demand()
        self._add_power_flow()
        self._add_slack_balance()
        self._add_exchange()
        self.losses_mw = self._total_losses_mw()
        self.constraints = [*self._other_constraints, *self.grid_limits]

    @property
    def stored_energies(self) -> list[StoredEnergy]:
        """The energy balances of the net's storages and of the new batteries."""
        return [part.energy for part in (self.storage, self.new_batteries) if part is not None]

    def _add_elements(self) -> None:
        given = self.given
        self.powers: list[DispatchedPower] = []
        self.storage: DispatchedStorage | None = None
        for group in given.dispatchable:
            power: DispatchedPower
            if group.element == "storage":
                power = self.storage = DispatchedStorage(group, given)
                self._other_constraints += [power.energy.balance, *power.energy_limits]
            else:
                power = DispatchedPower(group, given.base_mva)
            self.powers.append(power)
            self._add_limits(power.p_limits, are_setpoints=not group.is_slack)
            self._add_limits(power.q_limits, are_setpoints=not group.holds_voltage)

        self.new_batteries = NewBatteries(given) if len(given.candidates) else None
        if self.new_batteries is not None:
            self._other_constraints += self.new_batteries.constraints

    def _add_limits(self, limits: list[cp.Constraint], *, are_setpoints: bool) -> None:
        if are_setpoints:
            self._other_constraints += limits
        else:
            self.grid_limits += limits

    def _add_node_demand(self) -> NodeDemand:
        given = self.given
        fixed_pu = given.fixed_demand_mva / given.base_mva
        p_pu = cp.Constant(fixed_pu.real)
        q_pu = cp.Constant(fixed_pu.imag)
        for power in self.powers:
            if not power.group.is_slack:
                to_demand = DEMAND_SIGN[power.group.element] * self._to_nodes(power.group.nodes)
                p_pu += power.p_pu @ to_demand
                q_pu += power.q_pu @ to_demand
        if self.new_batteries is not None:
            to_demand = self._to_nodes(given.candidates.to_numpy())
            p_pu += self.new_batteries.energy.p_pu @ to_demand
            q_pu += self.new_batteries.energy.q_pu @ to_demand
        ward_nodes = given.held_voltages.ward_nodes
        if len(ward_nodes):
            q_pu += cp.Variable((self._shape[0], len(ward_nodes))) @ self._to_nodes(ward_nodes)

        # As variables, they have one dual each however many equations of a formulation hold them.
        demand_p_pu = cp.Variable(self._shape)
        demand_q_pu = cp.Variable(self._shape)
        self.p_balance = p_pu == demand_p_pu
        self.q_balance = q_pu == demand_q_pu
        self._other_constraints += [self.p_balance, self.q_balance]
        return NodeDemand(demand_p_pu, demand_q_pu, demand_p_pu - self._storage_losses_pu())

    def _storage_losses_pu(self) -> cp.Expression:
        """Step by node: the part of the storages' demand that the lossless flows leave out."""
        losses_pu = cp.Constant(np.zeros(self._shape))
        if self.storage is not None:
            energy = self.storage.energy
            to_nodes = self._to_nodes(self.storage.group.nodes)
            losses_pu += (energy.p_pu - energy.lossless_p_pu) @ to_nodes
        if self.new_batteries is not None:
            energy = self.new_batteries.energy
            to_nodes = self._to_nodes(self.given.candidates.to_numpy())
            losses_pu += (energy.p_pu - energy.lossless_p_pu) @ to_nodes
        return losses_pu

    def _add_power_flow(self) -> None:
        held = self.given.held_voltages
        slack_count = len(self.given.grid.slack_nodes)
        held_squared = cp.Variable(held.min_vm_pu.shape)
        self.flow, self.readings = build_flow(
            self.formulation, self.given, self._demand, held_squared[:, :slack_count]
        )
        self._other_constraints += self.flow.equations
        self._other_constraints += within(held_squared, held.min_vm_pu**2, held.max_vm_pu**2)
        if len(held.nodes) > slack_count:
            at_gens = self.readings.vm_squared(held.nodes[slack_count:])
            self._other_constraints.append(at_gens == held_squared[:, slack_count:])
        self.grid_limits += [limit for limit in self.flow.limits if limit.size]

    def _add_slack_balance(self) -> None:
        """The ext_grids and slack gens at a node feed its demand, its shunts and its branches."""
        given = self.given
        nodes = given.grid.slack_nodes
        shunt_pu = given.grid.node_shunt_pu[nodes] / given.base_mva
        vm_squared = self.readings.vm_squared(nodes)
        drawn_p_pu = self._demand.p_pu[:, nodes] + vm_squared @ sp.diags_array(shunt_pu.real)
        drawn_q_pu = self._demand.q_pu[:, nodes] - vm_squared @ sp.diags_array(shunt_pu.imag)
        ends = given.ends[np.isin(given.ends.nodes[:, 0], nodes)]
        if len(ends):
            to_slacks = self._to_slacks(ends.nodes[:, 0]) / given.base_mva
            drawn_p_pu += self.readings.p_mw(ends) @ to_slacks
            drawn_q_pu += self.readings.q_mvar(ends) @ to_slacks

        slacks = [power for power in self.powers if power.group.is_slack]
        self._infeed_p_pu = sum(each.p_pu @ self._to_slacks(each.group.nodes) for each in slacks)
        infeed_q_pu = sum(each.q_pu @ self._to_slacks(each.group.nodes) for each in slacks)
        self._other_constraints += [self._infeed_p_pu == drawn_p_pu, infeed_q_pu == drawn_q_pu]
        self.import_mw = given.base_mva * cp.sum(self._infeed_p_pu, axis=1)
        self.import_mvar = given.base_mva * cp.sum(infeed_q_pu, axis=1)

    def _add_exchange(self) -> None:
        """Add the limits on the exchange. In the augmented model, no losses help to hold them."""
        base_mva = self.given.base_mva
        limits = self.given.options.limits
        least_infeed_pu = self._infeed_p_pu  # step by slack
        if isinstance(self.flow, AugmentedFlow):
            least_infeed_pu = self.flow.lossless_import_p_pu
            self.grid_limits += self._least_infeed_limits(least_infeed_pu)
        if limits.max_import_mw is not None:
            self.grid_limits.append(self.import_mw / base_mva <= limits.max_import_mw / base_mva)
        if limits.max_export_mw is not None:
            export_pu = -cp.sum(least_infeed_pu, axis=1)
            self.grid_limits.append(export_pu <= limits.max_export_mw / base_mva)

    def _least_infeed_limits(self, infeed_pu: cp.Expression) -> list[cp.Constraint]:
        """Return the `min_p_mw` of the slacks as limits on an infeed that is step by slack."""
        slacks = [group for group in self.given.dispatchable if group.is_slack]
        min_p_mw = summed_limit(slacks, "min_p_mw", self.given.grid.node_count)
        max_p_mw = summed_limit(slacks, "max_p_mw", self.given.grid.node_count)
        # A power that is fixed leaves no room for the losses.
        lowest_mw = np.where(min_p_mw < max_p_mw, min_p_mw, -np.inf)
        lowest_pu = lowest_mw[:, self.given.grid.slack_nodes] / self.given.base_mva
        return within(infeed_pu, lowest_pu, np.array(np.inf))

    def _total_losses_mw(self) -> cp.Expression:
        """By step: those of the branches. What an extended ward loses is part of its demand."""
        ends = self.given.ends
        ends = ends[np.isin(ends.element, list(SIDES))]
        if not len(ends):
            return cp.Constant(np.zeros(self._shape[0]))
        return self.readings.losses_mw(ends, sp.csc_array(np.ones((len(ends), 1))))[:, 0]

    def _to_nodes(self, nodes: Ints) -> sp.csc_array:
        """Return the matrix, element by node, that adds up the elements at these nodes."""
        return sp.csc_array(incidence(nodes, self._shape[1]).T)

    def _to_slacks(self, nodes: Ints) -> sp.csc_array:
        return self._to_nodes(nodes)[:, self.given.grid.slack_nodes]
