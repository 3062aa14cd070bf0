"""The second-order cone relaxation of the branch-flow equations, for radial grids.

Symbols of the literature: v is `voltage_squared`, ℓ is `current_squared`, and P and Q are `flow_p` and `flow_q`, where
they enter a branch's series impedance. Arrays are step by node or step by branch, in per unit of `base_mva`.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Floats
from pp_storage_planning.formulations.edge_cones import EdgeCones
from pp_storage_planning.grid.radial import RadialGrid
from pp_storage_planning.solving.models import Terms


class BranchFlow(EdgeCones):
    """The power flow for a given demand. `physics` and `limits` are lists of constraints."""

    def __init__(self, grid: RadialGrid, demand_p: cp.Expression, demand_q: cp.Expression, base_mva: float) -> None:
        steps, nodes = demand_p.shape[0], sp.eye_array(grid.node_count, format="csr")
        leaves, enters = nodes[grid.ends[:, 0]], nodes[grid.ends[:, 1]]
        impedance, shunt = grid.impedance * base_mva, grid.node_shunt / base_mva
        super().__init__(steps, leaves.T @ sp.diags_array(grid.ratio**-2.0), np.abs(impedance))
        self._resistance, self._conductance = impedance.real, shunt.real
        r, x = sp.diags_array(impedance.real), sp.diags_array(impedance.imag)
        v, p, q, current = self.voltage_squared, self.flow_p, self.flow_q, self.current_squared

        lacking_p = demand_p + p @ (leaves - enters) + current @ (r @ enters) + v @ sp.diags_array(shunt.real)
        lacking_q = demand_q + q @ (leaves - enters) + current @ (x @ enters) - v @ sp.diags_array(shunt.imag)
        free = np.setdiff1d(np.arange(grid.node_count), grid.slack)
        self.import_p = lacking_p[:, grid.slack]  # step by slack
        self.physics = [
            lacking_p[:, free] == 0,
            lacking_q[:, free] == 0,
            v @ enters.T == self._sending - 2 * (p @ r + q @ x) + current @ (r @ r + x @ x),
            v[:, grid.slack] == np.tile(grid.slack_vm**2, (steps, 1)),
            self._cones(),
        ]
        currents = grid.current_limits
        self.limits = [
            *self._voltage_limits(grid.min_vm, grid.max_vm),
            *self._current_limits(currents.branch, currents.by_voltage, currents.by_current * base_mva),
        ]

    def loss_cost(self, price: Floats) -> Terms:
        """Of the active losses in series resistances and in shunts, at a `price` per step."""
        return [
            (self.current_squared, price[:, None] * self._resistance),
            (self.voltage_squared, price[:, None] * self._conductance),
        ]
