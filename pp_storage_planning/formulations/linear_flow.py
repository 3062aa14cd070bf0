"""The power flow of `linearised_flow`, as constraints in CVXPY, for radial and meshed grids.

Write each voltage as V = V⁰ (1 + δ), with the no-load voltage V⁰. Multiplied by the admittance
matrix Y, equation (6) of the `expected_gain` paper becomes sparse:

    V⁰ (Y V⁰ δ)* + p + jq = 0        at each node but the slacks
    δ_i − δ_j = s D                  for the neighbours i and j, with s about their impedance

Neighbours' voltages differ only in their later digits, which no solver resolves. So every such
difference is written with the scaled current D, as in `voltage_products`.

    Symbol   Name                       Axes
    δ, D     _real, _imaginary          step by node, and then by pair of neighbours
    p, q     demand_p_pu, demand_q_pu   step by node, per unit of `base_mva`, positive when drawn

Squared voltages and powers are to first order in δ, so the flows carry no losses but those at no
load. Squared currents and the losses themselves are convex and quadratic.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.formulations.edge_cones import is_real_rating, voltage_limits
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
        neighbours = sp.triu(abs(grid.admittance_pu), k=1).tocoo()
        self._pairs = np.column_stack([neighbours.row, neighbours.col])
        self._impedance_pu = base_mva / neighbours.data  # s by pair
        self._pair_number = {tuple(pair): n for n, pair in enumerate(self._pairs.tolist())}

        shape = (self._step_count, grid.node_count + len(self._pairs))
        self._real = cp.Variable(shape)
        self._imaginary = cp.Variable(shape)
        self.equations = [
            self.vm_squared(grid.slack_nodes) == slack_voltage_squared,
            self._imaginary[:, grid.slack_nodes] == 0,  # their angles stay
        ]
        self.limits: list[cp.Constraint] = []
        if len(self._pairs):
            self.equations += self._voltage_drops()
            vm_squared = self.vm_squared(np.arange(grid.node_count))
            self.limits += voltage_limits(vm_squared, *grid.voltage_band())
            self.limits += self._current_limits()
        if len(grid.non_slack):
            self.equations += self._power_balance(demand_p_pu, demand_q_pu, base_mva)

    def vm_squared(self, nodes: Ints) -> cp.Expression:
        no_load_squared = np.abs(self._grid.no_load_voltage_pu[nodes]) ** 2
        rise = self._real[:, nodes] @ sp.diags_array(2 * no_load_squared)
        return self._at_every_step(no_load_squared) + rise

    def p_mw(self, ends: BranchEnds) -> cp.Expression:
        return self._real_power(ends, turned_by=1)

    def q_mvar(self, ends: BranchEnds) -> cp.Expression:
        # The imaginary part of a number is the real part of −j times it.
        return self._real_power(ends, turned_by=-1j)

    def loading_squared(self, ends: BranchEnds) -> cp.Expression:
        rows = sp.diags_array(1 / ends.rated_current_pu) @ self._to_currents(ends)
        nodes = ends.nodes[:, 0]
        return self._real_part(rows, nodes) ** 2 + self._real_part(-1j * rows, nodes) ** 2

    def losses_mw(self, ends: BranchEnds, to_groups: sp.sparray) -> cp.Expression:
        # Each end stands for half its branch. A negative resistance would not be convex.
        weight = np.sqrt(np.maximum(ends.resistance_pu, 0) / 2)
        rows = sp.diags_array(weight) @ self._to_currents(ends)
        nodes = ends.nodes[:, 0]
        by_load_mw = self._real_change(rows, nodes) ** 2 + self._real_change(-1j * rows, nodes) ** 2
        return (self.p_mw(ends) + by_load_mw) @ to_groups

    def _voltage_drops(self) -> list[cp.Constraint]:
        node_count = self._grid.node_count
        first_nodes, second_nodes = self._pairs.T
        impedance = sp.diags_array(self._impedance_pu)
        return [
            part[:, first_nodes] - part[:, second_nodes] == part[:, node_count:] @ impedance
            for part in (self._real, self._imaginary)
        ]

    def _power_balance(
        self, demand_p_pu: cp.Expression, demand_q_pu: cp.Expression, base_mva: float
    ) -> list[cp.Constraint]:
        grid = self._grid
        nodes = grid.non_slack
        conjugate_no_load = sp.diags_array(np.conj(grid.no_load_voltage_pu[nodes]))
        to_conjugate_injection = conjugate_no_load @ grid.admittance_pu[nodes] / base_mva
        return [
            self._real_change(to_conjugate_injection, nodes) + demand_p_pu[:, nodes] == 0,
            self._real_change(1j * to_conjugate_injection, nodes) + demand_q_pu[:, nodes] == 0,
        ]

    def _current_limits(self) -> list[cp.Constraint]:
        limits = self._grid.limits
        overloads = limits.of_kind[OVERLOAD]
        nodes = limits.rows["node"].to_numpy(int)[overloads]
        rows = sp.diags_array(1 / limits.bound[overloads]) @ limits.measurement_matrix[overloads]
        on_currents = self._on_variables(rows, nodes)[:, self._grid.node_count :]
        is_rated = is_real_rating(on_currents.sum(axis=1))
        if not is_rated.any():
            return []
        rows = sp.csr_array(rows)[is_rated]
        parts = [self._real_part(turn * rows, nodes[is_rated]) for turn in (1, -1j)]
        vectors = cp.vstack([cp.vec(part, order="C") for part in parts])
        return [cp.norm(vectors, axis=0) <= 1]

    def _real_power(self, ends: BranchEnds, turned_by: complex) -> cp.Expression:
        """Return the real part of `turned_by` × V I* at each end, as V I⁰* + V⁰ (I − I⁰)*."""
        no_load_pu = self._grid.no_load_voltage_pu
        nodes = ends.nodes[:, 0]
        to_currents = self._to_currents(ends)
        to_voltages = sp.eye_array(self._grid.node_count, format="csr")[nodes]
        by_voltage = sp.diags_array(turned_by * np.conj(to_currents @ no_load_pu)) @ to_voltages
        by_current = sp.diags_array(np.conj(turned_by * no_load_pu[nodes])) @ to_currents
        return self._real_part(by_voltage, nodes) + self._real_change(by_current, nodes)

    def _to_currents(self, ends: BranchEnds) -> sp.csr_array:
        """Return the matrix from the voltages to the currents into the branches, end by node."""
        rows = np.repeat(np.arange(len(ends)), 2)
        shape = (len(ends), self._grid.node_count)
        return sp.csr_array((ends.admittance_pu.ravel(), (rows, ends.nodes.ravel())), shape)

    def _real_part(self, rows: sp.sparray, nodes: Ints) -> cp.Expression:
        """Return Re(`rows` V), step by row. Each row reads one of `nodes` and its neighbours."""
        at_no_load = rows @ self._grid.no_load_voltage_pu
        return self._at_every_step(at_no_load.real) + self._real_change(rows, nodes)

    def _real_change(self, rows: sp.sparray, nodes: Ints) -> cp.Expression:
        """Likewise for Re(`rows` (V − V⁰))."""
        factors = self._on_variables(rows, nodes).T
        # CVXPY 1.7 cannot take a view of a complex matrix.
        return self._real @ factors.real.copy() - self._imaginary @ factors.imag.copy()

    def _on_variables(self, rows: sp.sparray, nodes: Ints) -> sp.csr_array:
        """Return `rows` (V − V⁰) in terms of δ at the row's own node, and D to its neighbours."""
        on_change = (rows @ sp.diags_array(self._grid.no_load_voltage_pu)).tocoo()
        own_nodes = nodes[on_change.row]
        shape = (len(nodes), self._real.shape[1])
        on_own_node = sp.csr_array((on_change.data, (on_change.row, own_nodes)), shape)

        is_neighbour = on_change.col != own_nodes
        own_and_other = np.column_stack([own_nodes, on_change.col])[is_neighbour]
        sorted_pairs = np.sort(own_and_other, axis=1).tolist()
        pairs = np.array([self._pair_number[tuple(pair)] for pair in sorted_pairs], int)
        # The neighbour has δ − s D if it is the second of its pair, and else δ + s D.
        sign = np.sign(own_and_other[:, 0] - own_and_other[:, 1])
        on_current = on_change.data[is_neighbour] * sign * self._impedance_pu[pairs]
        positions = (on_change.row[is_neighbour], self._grid.node_count + pairs)
        return on_own_node + sp.csr_array((on_current, positions), shape)

    def _at_every_step(self, values: Floats) -> Floats:
        return np.tile(values, (self._step_count, 1))
