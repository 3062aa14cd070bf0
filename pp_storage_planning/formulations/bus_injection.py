"""The semidefinite relaxation of the bus-injection model, W = V Vᴴ, for radial and meshed grids.

W need only be semidefinite on the cliques of a chordal extension of the grid's graph. A clique of two is a cone.

The entries of W differ from each other only in their later digits, which no solver resolves. So the variables are
those of an equivalent basis. With u the voltage over the no-load voltage, and s about an edge's impedance, the
edge from i to j has the "current" D = (u_i − u_j) / s, and its variables are |D|² and u_i D*. All slacks have u = 1,
and are one node.
"""

from __future__ import annotations

import itertools

import cvxpy as cp
import networkx as nx
import numpy as np
import scipy.sparse as sp
from networkx.algorithms.approximation import treewidth_min_fill_in

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.formulations.edge_cones import EdgeCones
from pp_storage_planning.grid.power_flow.limits import OVERLOAD
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.solving.models import ModelSolution, Terms


class BusInjection(EdgeCones):
    """The power flow for a given demand, step by node. `limits` lie `margin` tolerances inside the grid's."""

    def __init__(
        self,
        grid: Grid,
        demand_p: cp.Expression,
        demand_q: cp.Expression,
        base_mva: float,
        margin: float = 0,
    ) -> None:
        steps, free, no_load = demand_p.shape[0], grid.free, sp.diags_array(grid.no_load_voltage)
        self._count, self._base_mva = len(free) + 1, base_mva
        place = np.full(grid.node_count, len(free))
        place[free] = np.arange(len(free))
        self._merge = sp.eye_array(self._count, format="csr")[place]
        # The power fed in at i is the sum over j of coupling[i, j] u_i u_j*.
        coupling = (
            sp.csr_array(self._merge.T @ no_load @ (grid.admittance @ no_load).conj() @ self._merge)
            / base_mva
        )
        self.cliques, self._ends, self._scale, is_real = _chordal_graph(coupling)
        self._edge = {
            (first, second): edge for edge, (first, second) in enumerate(self._ends.tolist())
        }
        starts, stops = (sp.eye_array(self._count, format="csr")[end] for end in self._ends.T)
        super().__init__(steps, starts.T, self._scale * is_real)
        self._variables = self.voltage_squared, self.flow_p, self.flow_q, self.current_squared
        self._stacked, s = cp.hstack(self._variables), sp.diags_array(self._scale)

        self._fed_in = sp.csr_array(
            sp.vstack([self._injection(coupling, node) for node in range(self._count)])
        )
        self.physics = [
            self._stacked @ self._fed_in.real[:-1].T + demand_p[:, free] == 0,
            self._stacked @ self._fed_in.imag[:-1].T + demand_q[:, free] == 0,
            self.voltage_squared @ stops.T
            == self._sending - 2 * self.flow_p @ s + self.current_squared @ (s @ s),
            self.voltage_squared[:, -1] == 1,
            *self._semidefinite(steps),
        ]
        self.limits = self._limits(grid, margin)

    def loss_cost(self, price: Floats) -> Terms:
        """Of the active losses, which are the sum of all that is fed in, at a `price` per step."""
        losses = price[:, None] * self._fed_in.real.sum(axis=0)
        parts = np.split(
            losses, np.cumsum([variable.shape[1] for variable in self._variables])[:-1], axis=1
        )
        return list(zip(self._variables, parts, strict=True))

    def rank_gap(self, solution: ModelSolution) -> float:
        """The largest ratio of second to first eigenvalue, in any clique's block of W at any step; 0 at rank one."""
        values, worst = np.hstack([solution[variable] for variable in self._variables]), 0.0
        for clique in self.cliques:
            entries = sp.vstack(
                [self._product(first, second) for first in clique for second in clique]
            )
            eigenvalues = np.linalg.eigvalsh(
                (values @ entries.T).reshape(-1, len(clique), len(clique))
            )
            worst = max(worst, float((eigenvalues[:, -2] / eigenvalues[:, -1]).max()))
        return worst

    # Each of these is a complex row over the stacked variables.

    def _row(self, part: int, position: int) -> sp.csr_array:
        column = position + (0 if part == 0 else self._count + (part - 1) * len(self._ends))
        return sp.csr_array(([1 + 0j], ([0], [column])), (1, self._count + 3 * len(self._ends)))

    def _toward(self, first: int, second: int) -> tuple[sp.csr_array, sp.csr_array]:
        """u_first (u_first − u_second)*, and |u_first − u_second|²."""
        edge = self._edge[min(first, second), max(first, second)]
        flow = self._scale[edge] * (self._row(1, edge) + 1j * self._row(2, edge))
        squared = self._scale[edge] ** 2 * self._row(3, edge)
        return (flow if first < second else squared - flow), squared

    def _product(self, first: int, second: int) -> sp.csr_array:
        """u_first u_second*."""
        return (
            self._row(0, first)
            if first == second
            else self._row(0, first) - self._toward(first, second)[0]
        )

    def _injection(self, coupling: sp.csr_array, node: int) -> sp.csr_array:
        row = coupling[[node]].tocoo()
        # At no load nothing is fed in but at the slacks, so there alone the row does not add up to zero.
        total = self._row(0, node) * (row.sum() if node == self._count - 1 else 0)
        for other, value in zip(row.col.tolist(), row.data, strict=True):
            if other != node and value:
                total = total - value * self._toward(node, other)[0]
        return total

    def _semidefinite(self, steps: int) -> list[cp.Constraint]:
        pairs = np.array([self._edge[clique] for clique in self.cliques if len(clique) == 2], int)
        constraints = [self._cones(pairs)] if len(pairs) else []
        for clique in (clique for clique in self.cliques if len(clique) > 2):
            size, block = len(clique), self._block(clique)
            place = np.arange(size**2).reshape(size, size)
            # A Hermitian matrix is semidefinite if its real form [[Re, −Im], [Im, Re]] is.
            real_form = sp.csr_array(sp.vstack([block.real, block.imag, -block.imag]))
            entries = (
                self._stacked
                @ real_form[
                    np.block([[place, place + 2 * size**2], [place + size**2, place]]).ravel()
                ].T
            )
            constraints += [
                cp.reshape(entries[step], (2 * size,) * 2, order="C") >> 0 for step in range(steps)
            ]
        return constraints

    def _block(self, clique: tuple[int, ...]) -> sp.csr_array:
        """The clique's block of W, row after row, in the basis of its first u and the currents from there."""
        root, scale = (
            clique[0],
            {other: self._scale[self._edge[clique[0], other]] for other in clique[1:]},
        )

        def entry(first: int, second: int) -> sp.csr_array:
            if second == root:
                return self._row(0, root) if first == root else entry(root, first).conj()
            flow, squared = self._toward(root, second)
            if first in (root, second):
                return flow / scale[second] if first == root else squared / scale[second] ** 2
            (own_flow, own_squared), (between, apart) = (
                self._toward(root, first),
                self._toward(first, second),
            )
            cross = (own_squared + squared - apart) / 2 + 1j * (flow - own_flow - between).imag
            return cross / (scale[first] * scale[second])

        return sp.csr_array(
            sp.vstack([entry(first, second) for first in clique for second in clique])
        )

    def _limits(self, grid: Grid, margin: float) -> list[cp.Constraint]:
        lowest, highest = (
            limit[grid.free] / np.abs(grid.no_load_voltage[grid.free])
            for limit in grid.voltage_band(margin)
        )
        rows = grid.limits.of_kind[OVERLOAD]
        per_limit = sp.diags_array(1 / grid.limits.tightened(margin)[rows])
        meter = sp.csr_array(
            per_limit @ grid.limits.meter[rows] @ sp.diags_array(grid.no_load_voltage) @ self._merge
        )
        meter = meter[np.diff(meter.indptr) == 2].sorted_indices()
        edge = np.array(
            [self._edge[first, second] for first, second in meter.indices.reshape(-1, 2).tolist()],
            int,
        )
        at_start, at_stop = meter.data.reshape(-1, 2).T
        return [
            *self._voltage_limits(np.append(lowest, 0), np.append(highest, np.inf)),
            *self._current_limits(edge, at_start + at_stop, -at_stop * self._scale[edge]),
        ]


def _chordal_graph(coupling: sp.csr_array) -> tuple[list[tuple[int, ...]], Ints, Floats, Floats]:
    """The maximal cliques; and for each edge its ends, its impedance or that of a path, and whether it is real."""
    links, graph = sp.triu(abs(coupling) + abs(coupling).T, k=1).tocoo(), nx.Graph()
    graph.add_weighted_edges_from(
        zip(links.row.tolist(), links.col.tolist(), 2 / links.data, strict=True)
    )
    if nx.is_forest(graph):
        cliques = sorted(tuple(sorted(edge)) for edge in graph.edges)
    else:
        bags = list(treewidth_min_fill_in(graph)[1])
        cliques = sorted(
            tuple(sorted(bag)) for bag in bags if not any(bag < other for other in bags)
        )
    ends = sorted({pair for clique in cliques for pair in itertools.combinations(clique, 2)})
    is_real = [graph.has_edge(*pair) for pair in ends]
    scale = [
        graph.edges[pair]["weight"] if real else nx.dijkstra_path_length(graph, *pair)
        for pair, real in zip(ends, is_real, strict=True)
    ]
    return cliques, np.array(ends), np.array(scale), np.array(is_real, float)
