"""The augmented relaxed OPF of Nick, Cherkaoui, Le Boudec and Paolone, IEEE Trans. Automatic Control 63(3), 2018.

The limits that invented losses could help to hold are put on two more sets of flows, which those losses do not reach:
the lossless flows (Ŝ, v̄) and the upper flows (S̄, f̄). Equation numbers are those of the `benders` paper. All are
written as balances at nodes, so they do not depend on which way the tree runs.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.formulations.branch_flow import BranchFlow, Flows
from pp_storage_planning.formulations.edge_cones import OUT_OF_REACH, cones
from pp_storage_planning.grid.radial import RadialGrid

NEGLIGIBLE_SHUNT = 1e-5  # its current, as a share of the limit


class AugmentedFlow(BranchFlow):
    """`least_p` is at most `demand_p`, and leaves out every loss that the solver could overstate.

    `loading_squared` is step by current limit, as a share of the limit, and bounds that of the AC power flow.
    """

    def __init__(
        self,
        grid: RadialGrid,
        demand_p: cp.Expression,
        demand_q: cp.Expression,
        least_p: cp.Expression,
        base_mva: float,
    ) -> None:
        super().__init__(grid, demand_p, demand_q, base_mva)
        by_node, by_edge = self.voltage_squared.shape, self.flow_p.shape
        self.lossless = Flows(
            cp.Variable(by_node), cp.Variable(by_edge), cp.Variable(by_edge), None
        )
        self.physics += [
            *self._balance(self.lossless, least_p, demand_q),
            *self._voltage_drops(self.lossless),
        ]  # (3.a, b)
        self.loading_squared: cp.Expression | None = None
        self._limited_edges: Ints = np.zeros(0, int)
        self._limit_squared: Floats = np.zeros(0)
        if (np.abs(grid.current_limits.by_current) * base_mva > 1 / OUT_OF_REACH).any():
            self._add_upper_flows(demand_p, demand_q)

    @property
    def limits(self) -> list[cp.Constraint]:
        """(4)."""
        grid, nodes = self._grid, np.flatnonzero(np.isfinite(self._grid.max_vm))
        steps = np.ones((self.flow_p.shape[0], 1))
        return [
            self.voltage_squared[:, nodes] >= steps * grid.min_vm[nodes] ** 2,
            self.lossless.voltage_squared[:, nodes] <= steps * grid.max_vm[nodes] ** 2,
            *(
                []
                if self.loading_squared is None
                else [self.loading_squared <= self._presence(self._limited_edges)]
            ),
        ]

    def congestion(self, share: float) -> tuple[cp.Variable, list[cp.Constraint]]:
        """(13.e) to (13.g): the squared current of each rated edge beyond a `share` of its limit."""
        assert self.loading_squared is not None
        edges, column = np.unique(self._limited_edges, return_inverse=True)
        beyond = cp.Variable((self.flow_p.shape[0], len(edges)))
        excess = self.loading_squared - share**2 * self._presence(self._limited_edges)
        return beyond, [
            beyond >= 0,
            beyond[:, column] >= excess @ sp.diags_array(self._limit_squared),
        ]

    def deviation(
        self, nodes: Ints, lowest: float, highest: float
    ) -> tuple[cp.Variable, list[cp.Constraint]]:
        """(13.b) to (13.d): the squared voltage of `nodes` outside a band."""
        beyond = cp.Variable((self.flow_p.shape[0], len(nodes)))
        below, above = (
            lowest**2 - self.voltage_squared[:, nodes],
            self.lossless.voltage_squared[:, nodes] - highest**2,
        )
        return beyond, [beyond >= 0, beyond >= below, beyond >= above]

    def _presence(self, edges: Ints) -> cp.Expression | Floats:
        """How far each of `edges` is closed, step by edge."""
        return np.ones((self.flow_p.shape[0], len(edges)))

    def _add_upper_flows(self, demand_p: cp.Expression, demand_q: cp.Expression) -> None:
        p, q, current = (cp.Variable(self.flow_p.shape) for _ in range(3))
        self._upper, every = Flows(self.voltage_squared, p, q, current), np.arange(p.shape[1])
        self.physics += self._balance(self._upper, demand_p, demand_q)  # (3.c)
        for end in range(2):  # (3.e), (3.d)
            self._bound_current(
                current, every, np.full(len(every), end), np.zeros(len(every), complex)
            )

        edge, side, shunt, self._limit_squared = self._ratings()
        self._limited_edges, has_shunt = edge, np.flatnonzero(shunt)
        # Without a shunt the current at an end is the series current, which f̄ already bounds.
        at_ends = (
            current
            @ sp.eye_array(len(every), format="csc")[:, edge]
            @ sp.diags_array(1.0 * (shunt == 0))
        )
        if len(has_shunt):  # (4.c), (4.d)
            own = cp.Variable((p.shape[0], len(has_shunt)))
            self._bound_current(own, edge[has_shunt], side[has_shunt], shunt[has_shunt])
            at_ends += own @ sp.eye_array(len(edge), format="csr")[has_shunt]
        self.loading_squared = at_ends @ sp.diags_array(1 / self._limit_squared)

    def _ratings(self) -> tuple[Ints, Ints, Complexes, Floats]:
        """Each limit as |I + shunt × V|² <= its square, with the series current, and the voltage at its own side."""
        limits = self._grid.current_limits
        by_current = (
            limits.by_current * self._base_mva
            + limits.side * limits.by_voltage * self._impedance[limits.branch]
        )
        shunt = limits.by_voltage / by_current * (np.abs(limits.by_voltage) > NEGLIGIBLE_SHUNT)
        rows = np.column_stack(
            [limits.branch, limits.side * (shunt != 0), shunt.real, shunt.imag, np.abs(by_current)]
        )
        rows = rows[np.abs(limits.by_current) * self._base_mva > 1 / OUT_OF_REACH]
        # Both ends of a line without shunts have the same limit, and one serves.
        edge, side, real, imaginary, inverse = rows[
            np.unique(rows.round(6), axis=0, return_index=True)[1]
        ].T
        return edge.astype(int), side.astype(int), real + 1j * imaginary, inverse**-2

    def _bound_current(
        self, squared: cp.Expression, edges: Ints, sides: Ints, shunt: Complexes
    ) -> None:
        """`squared` × v is at least the larger of the lossless and the upper P, squared, plus the same for Q."""
        pick, is_far = (
            sp.eye_array(self.flow_p.shape[1], format="csc")[:, edges],
            sp.diags_array(1.0 * sides),
        )
        to_end = (
            self._to_sending @ pick @ sp.diags_array(1.0 - sides) + self._enters.T @ pick @ is_far
        )
        largest = [cp.Variable(squared.shape) for _ in range(2)]
        for flows in (self.lossless, self._upper):
            parts = (flows.p, self._r, shunt.real), (flows.q, self._x, -shunt.imag)
            for bound, (flow, series, drawn) in zip(largest, parts, strict=True):
                power = flow @ pick + flows.voltage_squared @ (to_end @ sp.diags_array(drawn))
                if flows.current_squared is not None:
                    power -= flows.current_squared @ (series @ pick @ is_far)
                self.physics += [bound >= power, bound >= -power]
        v = self.voltage_squared @ to_end
        self.physics.append(cones(squared + v, 2 * largest[0], 2 * largest[1], squared - v))


class SwitchedFlow(AugmentedFlow):
    """For `Switchable.detached`, with the lines at `edges` partly `closed`.

    This is the perspective of each line's equations. It is convex in `closed`, and is `AugmentedFlow` of the radial
    grid where that is whole, so its tangents lie below the cost of every state of the switches.
    """

    def __init__(
        self,
        grid: RadialGrid,
        edges: Ints,
        demand: tuple[cp.Expression, cp.Expression, cp.Expression],
        base_mva: float,
    ) -> None:
        super().__init__(grid, *demand, base_mva)
        self.closed, self._switched = cp.Variable(len(edges)), edges
        own, steps = grid.ends[edges].ravel(), np.ones((self.flow_p.shape[0], 1))
        lowest, highest = grid.min_vm.copy(), grid.max_vm.copy()
        lowest[grid.slack] = highest[grid.slack] = grid.slack_vm
        hosts, closed = grid.hosts[own], self._presence(np.repeat(edges, 2))
        least, most = (steps * limit[hosts] ** 2 for limit in (lowest, np.minimum(highest, 2)))
        for v in (self.voltage_squared, self.lossless.voltage_squared):
            for part, share in ((v[:, own], closed), (v[:, hosts] - v[:, own], 1 - closed)):
                self.physics += [
                    part >= cp.multiply(least, share),
                    part <= cp.multiply(most, share),
                ]

    def _presence(self, edges: Ints) -> cp.Expression:
        is_switched = self._switched[:, None] == edges
        row = cp.reshape(
            self.closed @ sp.csr_array(1.0 * is_switched) + ~is_switched.any(axis=0),
            (1, -1),
            order="C",
        )
        return np.ones((self.flow_p.shape[0], 1)) @ row
