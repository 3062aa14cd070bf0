"""The second-order cone relaxation of the branch-flow equations, for radial grids.

Symbols of the literature: v is `voltage_squared`, ℓ is `current_squared`, and P and Q are `flow_p` and `flow_q`, where
they enter a branch's series impedance. Arrays are step by node or step by branch, in per unit of `base_mva`.
"""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Floats
from pp_storage_planning.formulations.edge_cones import EdgeCones
from pp_storage_planning.grid.radial import RadialGrid
from pp_storage_planning.solving.models import Terms


@dataclass(frozen=True)
class Flows:
    """Without `current_squared`, the series impedances lose nothing."""

    voltage_squared: cp.Variable
    p: cp.Variable
    q: cp.Variable
    current_squared: cp.Variable | None


class BranchFlow(EdgeCones):
    """The power flow for a given demand. `physics` and `limits` are lists of constraints."""

    def __init__(
        self, grid: RadialGrid, demand_p: cp.Expression, demand_q: cp.Expression, base_mva: float
    ) -> None:
        self._grid, self._base_mva, nodes = (
            grid,
            base_mva,
            sp.eye_array(grid.node_count, format="csr"),
        )
        self._leaves, self._enters = nodes[grid.ends[:, 0]], nodes[grid.ends[:, 1]]
        self._to_hosts = nodes[grid.hosts][:, : demand_p.shape[1]]
        self._impedance, self._shunt = grid.impedance * base_mva, grid.node_shunt / base_mva
        super().__init__(
            demand_p.shape[0],
            self._leaves.T @ sp.diags_array(grid.ratio**-2.0),
            np.abs(self._impedance),
        )
        self._r, self._x = (
            sp.diags_array(self._impedance.real),
            sp.diags_array(self._impedance.imag),
        )

        flows = Flows(self.voltage_squared, self.flow_p, self.flow_q, self.current_squared)
        self.import_p = self._lacking(flows, demand_p, demand_q)[0][:, grid.slack]  # step by slack
        self.physics = [
            *self._balance(flows, demand_p, demand_q),
            *self._voltage_drops(flows),
            self._cones(),
        ]

    @property
    def limits(self) -> list[cp.Constraint]:
        grid, currents = self._grid, self._grid.current_limits
        return [
            *self._voltage_limits(grid.min_vm, grid.max_vm),
            *self._current_limits(
                currents.branch, currents.by_voltage, currents.by_current * self._base_mva
            ),
        ]

    def loss_cost(self, price: Floats) -> Terms:
        """Of the active losses in series resistances and in shunts, at a `price` per step."""
        return [
            (self.current_squared, price[:, None] * self._impedance.real),
            (self.voltage_squared, price[:, None] * self._shunt.real),
        ]

    def _lacking(
        self, flows: Flows, demand_p: cp.Expression, demand_q: cp.Expression
    ) -> list[cp.Expression]:
        """The active and the reactive power that each node would have to import."""
        lacking, parts = (
            [],
            (
                (demand_p, flows.p, self._r, self._shunt.real),
                (demand_q, flows.q, self._x, -self._shunt.imag),
            ),
        )
        for demand, flow, series, shunt in parts:
            drawn = flow @ (self._leaves - self._enters) + flows.voltage_squared @ sp.diags_array(
                shunt
            )
            if flows.current_squared is not None:
                drawn += flows.current_squared @ (series @ self._enters)
            lacking.append(demand + drawn @ self._to_hosts)
        return lacking

    def _balance(
        self, flows: Flows, demand_p: cp.Expression, demand_q: cp.Expression
    ) -> list[cp.Constraint]:
        free = np.setdiff1d(self._grid.hosts, self._grid.slack)
        return [part[:, free] == 0 for part in self._lacking(flows, demand_p, demand_q)]

    def _voltage_drops(self, flows: Flows) -> list[cp.Constraint]:
        v, r, x = flows.voltage_squared, self._r, self._x
        arriving = v @ self._to_sending - 2 * (flows.p @ r + flows.q @ x)
        if flows.current_squared is not None:
            arriving += flows.current_squared @ (r @ r + x @ x)
        return [
            v @ self._enters.T == arriving,
            v[:, self._grid.slack] == np.tile(self._grid.slack_vm**2, (v.shape[0], 1)),
        ]
