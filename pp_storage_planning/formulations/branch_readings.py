"""What a relaxed power flow says of single nodes and branches.

The voltage and the current at the end of a branch are both of the form a V + b I, with V and I of
the edge that the branch belongs to. So their products are linear in the variables of `edge_cones`.
This holds for each of several parallel branches, with its own shunts.
"""

from __future__ import annotations

from typing import Protocol

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.formulations.edge_cones import EdgeCones, product_factors
from pp_storage_planning.grid.branch_ends import BranchEnds

NO_EDGE = -1


class Readings(Protocol):
    """Expressions for the state of a grid. Steps run along the first axis."""

    def vm_squared(self, nodes: Ints) -> cp.Expression:
        """Return the squared voltage at these nodes of the grid, in per unit."""

    def p_mw(self, ends: BranchEnds) -> cp.Expression:
        """Return the active power that flows into the branch at each end."""

    def q_mvar(self, ends: BranchEnds) -> cp.Expression:
        """Return the reactive power, likewise."""

    def loading_squared(self, ends: BranchEnds) -> cp.Expression:
        """Return the square of the current at each end over its rated current."""

    def losses_mw(self, ends: BranchEnds, to_groups: sp.sparray) -> cp.Expression:
        """Return the active losses of groups of whole branches. `to_groups` is end by group."""


class ConeReadings:
    """The `Readings` of a formulation with a cone on each edge. All of them are linear."""

    def __init__(self, flow: EdgeCones) -> None:
        self._flow = flow
        self._layout = flow.layout
        ends = self._layout.ends.tolist()
        self._edge_of_ends = {tuple(pair): edge for edge, pair in enumerate(ends)}

    def vm_squared(self, nodes: Ints) -> cp.Expression:
        voltage_squared = self._flow.voltage_squared
        factor = np.abs(self._layout.voltage_per_u[nodes]) ** 2
        return _weighted_columns(voltage_squared, self._layout.own_node[nodes], factor)

    def p_mw(self, ends: BranchEnds) -> cp.Expression:
        return self._real_product(ends.nodes, _own_voltage(ends), ends.admittance_pu)

    def q_mvar(self, ends: BranchEnds) -> cp.Expression:
        # The imaginary part of a number is the real part of −j times it.
        return self._real_product(ends.nodes, -1j * _own_voltage(ends), ends.admittance_pu)

    def loading_squared(self, ends: BranchEnds) -> cp.Expression:
        loading = ends.admittance_pu / ends.rated_current_pu[:, None]
        return self._real_product(ends.nodes, loading, loading)

    def losses_mw(self, ends: BranchEnds, to_groups: sp.sparray) -> cp.Expression:
        return self.p_mw(ends) @ to_groups

    def _real_product(self, nodes: Ints, first: Complexes, second: Complexes) -> cp.Expression:
        """Return the real part of one phasor times the conjugate of another, step by pair.

        `nodes` has a pair of neighbours in each row. Each phasor is given by its factors on the
        complex voltages of that pair.
        """
        layout = self._layout
        edges, order = self._edges_between(layout.own_node[nodes])
        nodes = np.take_along_axis(nodes, order, axis=1)  # now (from, to)
        has_edge = edges != NO_EDGE
        ratio = np.where(has_edge, layout.ratio[edges], 1)
        impedance_pu = np.where(has_edge, layout.impedance_pu[edges], 0)

        def on_voltage_and_current(factors: Complexes) -> tuple[Complexes, Complexes]:
            on_u = np.take_along_axis(factors, order, axis=1) * layout.voltage_per_u[nodes]
            at_from_node, at_to_node = on_u.T
            return at_from_node * ratio + at_to_node, -at_to_node * impedance_pu

        factors = product_factors(on_voltage_and_current(first), on_voltage_and_current(second))
        on_voltage, on_current, on_p, on_q = (factor.real for factor in factors)
        from_nodes = layout.own_node[nodes[:, 0]]
        flow = self._flow
        return (
            _weighted_columns(flow.voltage_squared, from_nodes, on_voltage / np.abs(ratio) ** 2)
            + _weighted_columns(flow.current_squared, edges, on_current)
            + _weighted_columns(flow.flow_p_pu, edges, on_p)
            + _weighted_columns(flow.flow_q_pu, edges, on_q)
        )

    def _edges_between(self, pairs: Ints) -> tuple[Ints, Ints]:
        """Return the edge of each pair of nodes, and the order that makes the pair (from, to).

        A node that is paired with itself has `NO_EDGE`.
        """
        edge_of_ends = self._edge_of_ends
        forward = np.array([edge_of_ends.get((a, b), NO_EDGE) for a, b in pairs.tolist()], int)
        backward = np.array([edge_of_ends.get((b, a), NO_EDGE) for a, b in pairs.tolist()], int)
        is_reversed = backward != NO_EDGE
        order = np.where(is_reversed[:, None], [1, 0], [0, 1])
        return np.where(is_reversed, backward, forward), order


def _own_voltage(ends: BranchEnds) -> Complexes:
    """Return the factors on the voltages of a branch's two nodes that pick the end's own."""
    return np.tile([1 + 0j, 0j], (len(ends), 1))


def _weighted_columns(variable: cp.Variable, columns: Ints, weights: Floats) -> cp.Expression:
    """Return these columns of `variable`, each times its weight. A weight of 0 needs no column."""
    positions = np.flatnonzero(weights)
    shape = (variable.shape[1], len(weights))
    return variable @ sp.csc_array((weights[positions], (columns[positions], positions)), shape)
