"""The entries of the matrix W = u uᴴ of `bus_injection`, as linear functions of its variables.

The entries of W differ from each other only in their later digits, which no solver resolves. So the
variables are those of an equivalent basis. With s about the impedance of an edge, the edge from
node i to node j has the scaled current D = (u_i − u_j) / s, and

    v_i = |u_i|²        P + jQ = u_i D*        ℓ = |D|²

Each function of these is given as a complex sparse row over the stacked variables (v, P, Q, ℓ).
Only the entries of W on the edges of a chordal extension of the grid's graph are needed.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import networkx as nx
import numpy as np
import scipy.sparse as sp
from networkx.algorithms.approximation import treewidth_min_fill_in

from pp_storage_planning.arrays import Bools, Floats, Ints

Clique = tuple[int, ...]  # nodes that are all joined to each other, in ascending order


@dataclass(frozen=True)
class ChordalGraph:
    """A grid's graph, with fill-in edges so that each loop of more than three nodes has a chord."""

    node_count: int
    cliques: list[Clique]  # the maximal ones
    ends: Ints  # edge by (lower node, higher node)
    impedance_pu: Floats  # s by edge: that of its branch, or of the shortest path for a fill-in
    is_branch: Bools  # by edge; False for a fill-in


def chordal_extension(admittance_pu: sp.csr_array) -> ChordalGraph:
    """Return a chordal graph with small cliques that holds the graph of a node-by-node matrix."""
    # Each entry is the sum of both directions, so twice the branch's admittance.
    branches = sp.triu(abs(admittance_pu) + abs(admittance_pu).T, k=1).tocoo()
    graph = nx.Graph()
    graph.add_weighted_edges_from(
        zip(branches.row.tolist(), branches.col.tolist(), 2 / branches.data, strict=True)
    )

    cliques = _maximal_cliques(graph)
    edges: set[tuple[int, int]] = set()
    for clique in cliques:
        edges.update(itertools.combinations(clique, 2))
    ends = sorted(edges)

    impedance_pu = []
    for edge in ends:
        if graph.has_edge(*edge):
            impedance_pu.append(graph.edges[edge]["weight"])
        else:
            impedance_pu.append(nx.dijkstra_path_length(graph, *edge))
    return ChordalGraph(
        node_count=admittance_pu.shape[0],
        cliques=cliques,
        ends=np.array(ends),
        impedance_pu=np.array(impedance_pu),
        is_branch=np.array([graph.has_edge(*edge) for edge in ends], bool),
    )


def _maximal_cliques(graph: nx.Graph) -> list[Clique]:
    """Return the maximal cliques of a chordal extension. On a tree, those are its edges."""
    if nx.is_forest(graph):
        return sorted(tuple(sorted(edge)) for edge in graph.edges)
    _, tree_decomposition = treewidth_min_fill_in(graph)
    bags = list(tree_decomposition)
    maximal_bags = [bag for bag in bags if not any(bag < other for other in bags)]
    return sorted(tuple(sorted(bag)) for bag in maximal_bags)


class VoltageProducts:
    """Builds the rows for products of voltages on a chordal graph."""

    def __init__(self, graph: ChordalGraph) -> None:
        self._impedance_pu = graph.impedance_pu
        self._edge_of_ends = {tuple(ends): edge for edge, ends in enumerate(graph.ends.tolist())}

        edge_count = len(graph.ends)
        self._first_p_column = graph.node_count
        self._first_q_column = self._first_p_column + edge_count
        self._first_current_column = self._first_q_column + edge_count
        self._column_count = self._first_current_column + edge_count

    def edge_between(self, first: int, second: int) -> int:
        """Return the number of the edge that joins two nodes."""
        return self._edge_of_ends[min(first, second), max(first, second)]

    def voltage_squared(self, node: int) -> sp.csr_array:
        """Return the row for |u_node|²."""
        return self._unit_row(node)

    def drop_squared(self, first: int, second: int) -> sp.csr_array:
        """Return the row for |u_first − u_second|², which is s² ℓ."""
        edge = self.edge_between(first, second)
        return self._impedance_pu[edge] ** 2 * self._unit_row(self._first_current_column + edge)

    def voltage_times_drop(self, first: int, second: int) -> sp.csr_array:
        """Return the row for u_first (u_first − u_second)*.

        That is s (P + jQ) in the direction of the edge, and s² ℓ − s (P + jQ) against it.
        """
        edge = self.edge_between(first, second)
        flow_p = self._unit_row(self._first_p_column + edge)
        flow_q = self._unit_row(self._first_q_column + edge)
        along_edge = self._impedance_pu[edge] * (flow_p + 1j * flow_q)
        if first < second:
            return along_edge
        return self.drop_squared(first, second) - along_edge

    def block(self, clique: Clique) -> sp.sparray:
        """Return the rows for the clique's block of W, row after row of that block."""
        pairs = itertools.product(clique, repeat=2)
        return sp.vstack([self._entry(first, second) for first, second in pairs])

    def scaled_block(self, clique: Clique) -> sp.csr_array:
        """Return the same block in a well-scaled basis. It is semidefinite if and only if W's is.

        The basis is u at the clique's first node, its root, and D from there to each other node.
        """
        root = clique[0]
        pairs = itertools.product(clique, repeat=2)
        entries = [self._scaled_entry(root, first, second) for first, second in pairs]
        return sp.csr_array(sp.vstack(entries))

    def _entry(self, first: int, second: int) -> sp.csr_array:
        """Return the row for u_first u_second*."""
        if first == second:
            return self.voltage_squared(first)
        return self.voltage_squared(first) - self.voltage_times_drop(first, second)

    def _scaled_entry(self, root: int, first: int, second: int) -> sp.csr_array:
        """Return the row for b_first b_second*, where b is u at the root and D elsewhere."""
        if first == root and second == root:
            return self.voltage_squared(root)
        if second == root:
            return self._scaled_entry(root, root, first).conj()

        second_impedance_pu = self._impedance_pu[self.edge_between(root, second)]
        if first == root:
            return self.voltage_times_drop(root, second) / second_impedance_pu
        if first == second:
            return self.drop_squared(root, second) / second_impedance_pu**2

        # This is (u_root − u_first) (u_root − u_second)*. Its real part is by the law of cosines.
        real_part = (
            self.drop_squared(root, first)
            + self.drop_squared(root, second)
            - self.drop_squared(first, second)
        ) / 2
        imaginary_part = (
            self.voltage_times_drop(root, second)
            - self.voltage_times_drop(root, first)
            - self.voltage_times_drop(first, second)
        ).imag
        first_impedance_pu = self._impedance_pu[self.edge_between(root, first)]
        return (real_part + 1j * imaginary_part) / (first_impedance_pu * second_impedance_pu)

    def _unit_row(self, column: int) -> sp.csr_array:
        return sp.csr_array(([1 + 0j], ([0], [column])), (1, self._column_count))
