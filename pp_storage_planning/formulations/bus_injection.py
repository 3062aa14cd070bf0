"""The semidefinite relaxation of the bus-injection model, for radial and meshed grids.

Let u be each node's voltage over its no-load voltage V⁰. All slacks then have u = 1. Those that the
grid connects are merged into one node. With the admittance matrix Y and W = u uᴴ, at each step

    Σ_j C_ij W_ij + p_i + j q_i = 0      at each node but the slacks, with C_ij = V⁰_i (Y_ij V⁰_j)*
    W is positive semidefinite           relaxed from W being of rank one

With the limits, these are (1) to (3) and (9) to (11) in the `clustering_sdp` paper. W need only be
semidefinite on the cliques of a chordal extension of the grid's graph. A clique of two nodes is a
second-order cone, so on a radial grid this equals `branch_flow`.

The variables are not the entries of W, but the better scaled ones of `voltage_products`:

    Symbol            Name                       Axes
    v = |u|²          voltage_squared            step by node: the free nodes, and then the slacks
    P + jQ = u_i D*   flow_p_pu, flow_q_pu       step by edge
    ℓ = |D|²          current_squared            step by edge
    p, q              demand_p_pu, demand_q_pu   step by node of the grid, positive when drawn

Powers are per unit of `base_mva`. Note that voltages are per unit of V⁰, not of the nominal value.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.formulations.edge_cones import EdgeCones, EdgeLayout, voltage_limits
from pp_storage_planning.formulations.voltage_products import (
    Clique,
    VoltageProducts,
    chordal_extension,
)
from pp_storage_planning.grid.power_flow.limits import OVERLOAD
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.solving.models import ModelSolution, Terms


class BusInjection(EdgeCones):
    """The relaxed power flow of any grid, for a demand that may hold variables.

    The equations and the limits are separate lists of constraints. The limits lie `margin` times
    their tolerance inside the grid's own.

    `slack_voltage_squared`, step by slack and in per unit of the nominal voltage, takes the place
    of the grid's own slack voltages. Merged slacks all follow the first of them, in proportion.
    """

    def __init__(
        self,
        grid: Grid,
        demand_p_pu: cp.Expression,
        demand_q_pu: cp.Expression,
        base_mva: float,
        margin: float = 0,
        slack_voltage_squared: cp.Expression | None = None,
    ) -> None:
        self._grid = grid
        self._free_count = len(grid.non_slack)
        merged_node = _merged_nodes(grid)
        self._merge_slacks = sp.eye_array(merged_node.max() + 1, format="csr")[merged_node]
        no_load = sp.diags_array(grid.no_load_voltage_pu)
        between_nodes_mva = no_load @ (grid.admittance_pu @ no_load).conj()
        coupling_mva = self._merge_slacks.T @ between_nodes_mva @ self._merge_slacks
        coupling_pu = sp.csr_array(coupling_mva) / base_mva  # C, node by node

        self._graph = chordal_extension(coupling_pu)
        self._products = VoltageProducts(self._graph)
        self.cliques = self._graph.cliques

        from_nodes, to_nodes = self._graph.ends.T
        identity = sp.eye_array(self._graph.node_count, format="csr")
        self._to_incidence = identity[to_nodes]  # edge by node
        # A fill-in edge carries no power, so it has no fictitious losses either.
        impedance_pu = np.where(self._graph.is_branch, self._graph.impedance_pu, 0)
        super().__init__(demand_p_pu.shape[0], identity[from_nodes].T, impedance_pu)
        self.layout = EdgeLayout(
            own_node=merged_node,
            voltage_per_u=grid.no_load_voltage_pu,
            ends=self._graph.ends,
            ratio=np.ones(self._edge_count, complex),
            impedance_pu=self._graph.impedance_pu,
        )

        # The order is the one that the rows of `VoltageProducts` have.
        self._variables = (
            self.voltage_squared,
            self.flow_p_pu,
            self.flow_q_pu,
            self.current_squared,
        )
        self._stacked_variables = cp.hstack(self._variables)  # step by stacked variable
        self._injection_rows = self._build_injection_rows(coupling_pu)

        self.equations = [
            *self._power_balance(demand_p_pu, demand_q_pu),
            self._voltage_drops(),
            self._slack_voltages(slack_voltage_squared),
            *self._semidefinite_constraints(),
        ]
        self.limits = [*self._grid_voltage_limits(margin), *self._grid_current_limits(margin)]

    def loss_cost(self, price: Floats) -> Terms:
        """Return the cost of the active losses, at a `price` per unit by step.

        The losses are the sum of the injections at all nodes, the slacks included.
        """
        loss_row = self._injection_rows.real.sum(axis=0)
        stacked_costs = price[:, None] * loss_row  # step by stacked variable
        widths = [variable.shape[1] for variable in self._variables]
        costs = np.split(stacked_costs, np.cumsum(widths)[:-1], axis=1)
        return list(zip(self._variables, costs, strict=True))

    def rank_gap(self, solution: ModelSolution) -> float:
        """Return how far W is from rank one, where the relaxation is exact and this is 0.

        It is the largest ratio of the second eigenvalue to the first, over all cliques and steps.
        """
        stacked_values = np.hstack([solution[variable] for variable in self._variables])
        largest_ratio = 0.0
        for clique in self.cliques:
            entries = stacked_values @ self._products.block(clique).T
            blocks = entries.reshape(-1, len(clique), len(clique))  # step by node by node
            eigenvalues = np.linalg.eigvalsh(blocks)  # in ascending order
            ratios = eigenvalues[:, -2] / eigenvalues[:, -1]
            largest_ratio = max(largest_ratio, float(ratios.max()))
        return largest_ratio

    def _build_injection_rows(self, coupling_pu: sp.csr_array) -> sp.csr_array:
        """Return the complex power fed in at each node, node by stacked variable.

        It is Σ_j C_ij W_ij = (Σ_j C_ij) |u_i|² − Σ_j C_ij u_i (u_i − u_j)*.
        """
        rows = []
        for node in range(self._graph.node_count):
            couplings = coupling_pu[[node]].tocoo()
            # At no load only a slack feeds anything in, so elsewhere Σ_j C_ij is zero.
            no_load_injection_pu = couplings.sum() if node >= self._free_count else 0
            row = self._products.voltage_squared(node) * no_load_injection_pu
            for neighbour, coupling in zip(couplings.col.tolist(), couplings.data, strict=True):
                if neighbour != node and coupling:
                    row = row - coupling * self._products.voltage_times_drop(node, neighbour)
            rows.append(row)
        return sp.csr_array(sp.vstack(rows))

    def _power_balance(
        self, demand_p_pu: cp.Expression, demand_q_pu: cp.Expression
    ) -> list[cp.Constraint]:
        """Return the balance of active and of reactive power at all nodes but the slacks."""
        free_nodes = slice(self._free_count)
        injected_p_pu = self._stacked_variables @ self._injection_rows.real[free_nodes].T
        injected_q_pu = self._stacked_variables @ self._injection_rows.imag[free_nodes].T
        return [
            injected_p_pu + demand_p_pu[:, self._grid.non_slack] == 0,
            injected_q_pu + demand_q_pu[:, self._grid.non_slack] == 0,
        ]

    def _voltage_drops(self) -> cp.Constraint:
        """Return v_j = v_i − 2 s P + s² ℓ for each edge."""
        impedance = sp.diags_array(self._graph.impedance_pu)
        receiving = (
            self._sending_voltage_squared
            - 2 * self.flow_p_pu @ impedance
            + self.current_squared @ (impedance @ impedance)
        )
        return self.voltage_squared @ self._to_incidence.T == receiving

    def _slack_voltages(self, slack_voltage_squared: cp.Expression | None) -> cp.Constraint:
        """Return v = 1 at each merged slack, or what the given voltages make of that."""
        at_slacks = self.voltage_squared[:, self._free_count :]
        if slack_voltage_squared is None:
            return at_slacks == 1
        grid = self._grid
        _, first_slacks = np.unique(self.layout.own_node[grid.slack_nodes], return_index=True)
        to_u_squared = sp.diags_array(np.abs(grid.slack_voltage_pu[first_slacks]) ** -2.0)
        return at_slacks == slack_voltage_squared[:, first_slacks] @ to_u_squared

    def _semidefinite_constraints(self) -> list[cp.Constraint]:
        """Return a cone for each clique of two nodes, and a matrix for each larger one."""
        pairs = [clique for clique in self.cliques if len(clique) == 2]
        constraints = []
        if pairs:
            edges = np.array([self._products.edge_between(*pair) for pair in pairs], int)
            constraints.append(self._edge_cones(edges))
        for clique in self.cliques:
            if len(clique) > 2:
                constraints += self._semidefinite_block(clique)
        return constraints

    def _semidefinite_block(self, clique: Clique) -> list[cp.Constraint]:
        """Return, for each step, the constraint that the clique's block of W is semidefinite.

        A Hermitian matrix is semidefinite if its real form [[Re, −Im], [Im, Re]] is.
        """
        size = len(clique)
        block = self._products.scaled_block(clique)
        rows = sp.csr_array(sp.vstack([block.real, block.imag, -block.imag]))
        real, imaginary, minus_imaginary = np.arange(3 * size**2).reshape(3, size, size)
        real_form = np.block([[real, minus_imaginary], [imaginary, real]])  # positions in `rows`

        entries = self._stacked_variables @ rows[real_form.ravel()].T  # step by entry
        return [
            cp.reshape(entries[step], (2 * size, 2 * size), order="C") >> 0
            for step in range(self._step_count)
        ]

    def _grid_voltage_limits(self, margin: float) -> list[cp.Constraint]:
        """Return the grid's voltage limits, in terms of u."""
        grid = self._grid
        min_vm_pu, max_vm_pu = grid.voltage_band(margin)
        no_load_vm_pu = np.abs(grid.no_load_voltage_pu[grid.non_slack])
        # The slacks come last, and have no limit.
        slack_count = self._graph.node_count - self._free_count
        min_u = np.append(min_vm_pu[grid.non_slack] / no_load_vm_pu, np.zeros(slack_count))
        max_u = np.append(max_vm_pu[grid.non_slack] / no_load_vm_pu, np.full(slack_count, np.inf))
        return voltage_limits(self.voltage_squared, min_u, max_u)

    def _grid_current_limits(self, margin: float) -> list[cp.Constraint]:
        """Return the grid's current limits, in terms of u and D.

        A loading is |a_i u_i + a_j u_j|, which is |(a_i + a_j) u_i − a_j s D|.
        """
        grid = self._grid
        overloads = grid.limits.of_kind[OVERLOAD]
        to_share_of_limit = sp.diags_array(1 / grid.limits.tightened(margin)[overloads])
        no_load = sp.diags_array(grid.no_load_voltage_pu)
        share_per_voltage = to_share_of_limit @ grid.limits.measurement_matrix[overloads]
        factors = sp.csr_array(share_per_voltage @ no_load @ self._merge_slacks)  # a, limit by node
        # A branch between two slacks is left with one node, and has a constant current.
        has_two_nodes = np.diff(factors.indptr) == 2
        factors = factors[has_two_nodes].sorted_indices()

        node_pairs = factors.indices.reshape(-1, 2).tolist()
        edges = np.array([self._products.edge_between(*pair) for pair in node_pairs], int)
        from_factor, to_factor = factors.data.reshape(-1, 2).T
        return self._current_limits(
            edges,
            voltage_factor=from_factor + to_factor,
            current_factor=-to_factor * self._graph.impedance_pu[edges],
        )


def _merged_nodes(grid: Grid) -> Ints:
    """Return the number here of each node of the grid. The merged slacks come last."""
    free_count = len(grid.non_slack)
    merged_node = np.empty(grid.node_count, int)
    merged_node[grid.non_slack] = np.arange(free_count)
    merged_node[grid.slack_nodes] = free_count + grid.island_of_slack
    return merged_node
