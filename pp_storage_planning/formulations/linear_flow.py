"""The power flow of `linearised_flow`, as constraints in CVXPY, for radial and meshed grids.

Write each voltage as V = V⁰ (1 + δ), with the no-load voltage V⁰. Multiplied by the admittance
matrix Y, equation (6) of the `expected_gain` paper becomes sparse:

    V⁰ (Y V⁰ δ)* + p + jq = 0        at each node but the slacks

    Symbol   Name                       Axes
    δ        _change                    step by node for its real part, and then its imaginary part
    p, q     demand_p_pu, demand_q_pu   step by node, per unit of `base_mva`, positive when drawn

Squared voltages and powers are to first order in δ, so the flows carry no losses but those at no
load. Squared currents and the losses themselves are convex and quadratic.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.formulations.edge_cones import is_real_rating
from pp_storage_planning.grid.branch_ends import BranchEnds
from pp_storage_planning.grid.power_flow.limits import OVERLOAD
from pp_storage_planning.grid.power_flow.model import Grid


class LinearFlow:
    """The linearised power flow for a demand that may hold variables, with its `Readings`.

    `slack_voltage_squared` is step by slack.
    """

    def __init__(
        self,
        grid: Grid,
        demand_p_pu: cp.Expression,
        demand_q_pu: cp.Expression,
        base_mva: float,
        slack_voltage_squared: cp.Expression,
    ) -> None:
        self._grid = grid
        self._step_count = demand_p_pu.shape[0]
        self._change = cp.Variable((self._step_count, 2 * grid.node_count))
        self.equations = [
            self.vm_squared(grid.slack_nodes) == slack_voltage_squared,
            self._change[:, grid.node_count + grid.slack_nodes] == 0,  # their angles stay
        ]
        self.limits: list[cp.Constraint] = []
        if len(grid.non_slack):
            self.equations += self._power_balance(demand_p_pu, demand_q_pu, base_mva)
            self.limits += [*self._voltage_limits(), *self._current_limits(base_mva)]

    def vm_squared(self, nodes: Ints) -> cp.Expression:
        no_load_squared = np.abs(self._grid.no_load_voltage_pu[nodes]) ** 2
        rise = self._change[:, nodes] @ sp.diags_array(2 * no_load_squared)
        return self._at_every_step(no_load_squared) + rise

    def p_mw(self, ends: BranchEnds) -> cp.Expression:
        return self._real_power(ends, turned_by=1)

    def q_mvar(self, ends: BranchEnds) -> cp.Expression:
        # The imaginary part of a number is the real part of −j times it.
        return self._real_power(ends, turned_by=-1j)

    def loading_squared(self, ends: BranchEnds) -> cp.Expression:
        to_loading = sp.diags_array(1 / ends.rated_current_pu) @ self._to_currents(ends)
        return cp.square(self._real_part(to_loading)) + cp.square(self._real_part(-1j * to_loading))

    def losses_mw(self, ends: BranchEnds, to_groups: sp.sparray) -> cp.Expression:
        # Each end stands for half its branch. A negative resistance would not be convex.
        weight = np.sqrt(np.maximum(ends.resistance_pu, 0) / 2)
        rows = sp.diags_array(weight) @ self._to_currents(ends)
        real_part = self._real_change(rows)
        imaginary_part = self._real_change(-1j * rows)
        return (self.p_mw(ends) + cp.square(real_part) + cp.square(imaginary_part)) @ to_groups

    def _power_balance(
        self, demand_p_pu: cp.Expression, demand_q_pu: cp.Expression, base_mva: float
    ) -> list[cp.Constraint]:
        grid = self._grid
        nodes = grid.non_slack
        conjugate_no_load = sp.diags_array(np.conj(grid.no_load_voltage_pu[nodes]))
        to_conjugate_injection = conjugate_no_load @ grid.admittance_pu[nodes] / base_mva
        return [
            self._real_change(to_conjugate_injection) + demand_p_pu[:, nodes] == 0,
            self._real_change(1j * to_conjugate_injection) + demand_q_pu[:, nodes] == 0,
        ]

    def _voltage_limits(self) -> list[cp.Constraint]:
        min_vm_pu, max_vm_pu = self._grid.voltage_band()
        nodes = np.flatnonzero(np.isfinite(max_vm_pu))
        if not len(nodes):
            return []
        return [
            self.vm_squared(nodes) >= self._at_every_step(min_vm_pu[nodes] ** 2),
            self.vm_squared(nodes) <= self._at_every_step(max_vm_pu[nodes] ** 2),
        ]

    def _current_limits(self, base_mva: float) -> list[cp.Constraint]:
        grid = self._grid
        overloads = grid.limits.of_kind[OVERLOAD]
        to_share_of_limit = sp.diags_array(1 / grid.limits.bound[overloads])
        rows = sp.csr_array(to_share_of_limit @ grid.limits.measurement_matrix[overloads])
        if not rows.shape[0]:
            return []
        # The admittance at a limit's node is about that of its branch.
        nodes = grid.limits.rows["node"].to_numpy()[overloads]
        admittance_pu = np.abs(grid.admittance_pu.diagonal()[nodes]) / base_mva
        share_per_current = abs(rows).max(axis=1).toarray().ravel() / admittance_pu
        rows = rows[is_real_rating(share_per_current)]
        if not rows.shape[0]:
            return []
        parts = [self._real_part(rows), self._real_part(-1j * rows)]
        vectors = cp.vstack([cp.vec(part, order="C") for part in parts])
        return [cp.norm(vectors, axis=0) <= 1]

    def _real_power(self, ends: BranchEnds, turned_by: complex) -> cp.Expression:
        """Return the real part of `turned_by` × V I* at each end, as V I⁰* + V⁰ (I − I⁰)*."""
        no_load_pu = self._grid.no_load_voltage_pu
        own_nodes = ends.nodes[:, 0]
        to_currents = self._to_currents(ends)
        to_voltages = sp.eye_array(self._grid.node_count, format="csr")[own_nodes]
        by_voltage = sp.diags_array(turned_by * np.conj(to_currents @ no_load_pu)) @ to_voltages
        by_current = sp.diags_array(np.conj(turned_by * no_load_pu[own_nodes])) @ to_currents
        return self._real_part(by_voltage) + self._real_change(by_current)

    def _to_currents(self, ends: BranchEnds) -> sp.csr_array:
        """Return the matrix from the voltages to the currents into the branches, end by node."""
        rows = np.repeat(np.arange(len(ends)), 2)
        shape = (len(ends), self._grid.node_count)
        return sp.csr_array((ends.admittance_pu.ravel(), (rows, ends.nodes.ravel())), shape)

    def _real_part(self, rows: sp.sparray) -> cp.Expression:
        """Return Re(`rows` V), step by row."""
        at_no_load: Complexes = rows @ self._grid.no_load_voltage_pu
        return self._at_every_step(at_no_load.real) + self._real_change(rows)

    def _real_change(self, rows: sp.sparray) -> cp.Expression:
        """Return Re(`rows` (V − V⁰)), step by row."""
        on_change = rows @ sp.diags_array(self._grid.no_load_voltage_pu)
        return self._change @ sp.csc_array(sp.hstack([on_change.real, -on_change.imag]).T)

    def _at_every_step(self, values: Floats) -> Floats:
        return np.tile(values, (self._step_count, 1))
