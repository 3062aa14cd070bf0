"""The second-order cone relaxation of the branch-flow equations, for radial grids.

Symbols of the literature: v is `voltage_squared`, ℓ is `current_squared`, and P and Q are `flow_p` and `flow_q`, where
they enter a branch's series impedance. Arrays are step by node or step by branch, in per unit of `base_mva`.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Complexes, Floats
from pp_storage_planning.grid.radial import RadialGrid
from pp_storage_planning.solving.models import ModelSolution, Terms

# A limit this many times above the base is a placeholder for a rating, and would spoil the scaling.
OUT_OF_REACH = 1e3


def cones(bound: cp.Expression, *parts: cp.Expression) -> cp.Constraint:
    """Element by element, `bound` is at least the norm of `parts`."""
    return cp.SOC(cp.vec(bound, order="C"), cp.vstack([cp.vec(part, order="C") for part in parts]))


class BranchFlow:
    """The power flow for a given demand. `physics` and `limits` are lists of constraints."""

    def __init__(self, grid: RadialGrid, demand_p: cp.Expression, demand_q: cp.Expression, base_mva: float) -> None:
        steps, nodes = demand_p.shape[0], sp.eye_array(grid.node_count, format="csr")
        leaves, enters = nodes[grid.ends[:, 0]], nodes[grid.ends[:, 1]]
        self._impedance, shunt = grid.impedance * base_mva, grid.node_shunt / base_mva
        r, x = sp.diags_array(self._impedance.real), sp.diags_array(self._impedance.imag)
        self.voltage_squared = v = cp.Variable((steps, grid.node_count))
        self.flow_p, self.flow_q, self.current_squared = (cp.Variable((steps, len(grid.ends))) for _ in range(3))
        p, q, current = self.flow_p, self.flow_q, self.current_squared
        self._to_sending = leaves.T @ sp.diags_array(grid.ratio**-2.0)
        self._sending, self._conductance = v @ self._to_sending, shunt.real

        lacking_p = demand_p + p @ (leaves - enters) + current @ (r @ enters) + v @ sp.diags_array(shunt.real)
        lacking_q = demand_q + q @ (leaves - enters) + current @ (x @ enters) - v @ sp.diags_array(shunt.imag)
        free = np.setdiff1d(np.arange(grid.node_count), grid.slack)
        self.import_p = lacking_p[:, grid.slack]  # step by slack
        self.physics = [
            lacking_p[:, free] == 0,
            lacking_q[:, free] == 0,
            v @ enters.T == self._sending - 2 * (p @ r + q @ x) + current @ (r @ r + x @ x),
            v[:, grid.slack] == np.tile(grid.slack_vm**2, (steps, 1)),
            cones(current + self._sending, 2 * p, 2 * q, current - self._sending),
        ]
        self.limits = [*self._voltage_limits(grid), *self._current_limits(grid, base_mva)]

    def loss_cost(self, price: Floats) -> Terms:
        """Of the active losses in series resistances and in shunts, at a `price` per step."""
        return [
            (self.current_squared, price[:, None] * self._impedance.real),
            (self.voltage_squared, price[:, None] * self._conductance),
        ]

    def gap(self, solution: ModelSolution) -> Floats:
        """Per step, the apparent power that the solution loses beyond what its flows would. Zero if it is exact."""
        flow, sending = self._flow(solution)
        return np.maximum(solution[self.current_squared] - np.abs(flow) ** 2 / sending, 0) @ np.abs(self._impedance)

    def gap_bound(self, weight: Floats, near: ModelSolution | None) -> Terms:
        """ℓ less the tangent of |S|² / v, at `near` or else at no flow."""
        price = weight[:, None] * np.abs(self._impedance)
        slope = np.zeros(price.shape, complex) if near is None else np.divide(*self._flow(near))
        return [
            (self.current_squared, price),
            (self.flow_p, -2 * price * slope.real),
            (self.flow_q, -2 * price * slope.imag),
            (self.voltage_squared, (price * np.abs(slope) ** 2) @ self._to_sending.T),
        ]

    def _flow(self, solution: ModelSolution) -> tuple[Complexes, Floats]:
        return solution[self.flow_p] + 1j * solution[self.flow_q], solution[self.voltage_squared] @ self._to_sending

    def _voltage_limits(self, grid: RadialGrid) -> list[cp.Constraint]:
        v, every_step = self.voltage_squared, (self.voltage_squared.shape[0], 1)
        nodes = np.flatnonzero(np.isfinite(grid.max_vm))
        lowest, highest = (np.tile(limit[nodes] ** 2, every_step) for limit in (grid.min_vm, grid.max_vm))
        return [v[:, nodes] >= lowest, v[:, nodes] <= highest]

    def _current_limits(self, grid: RadialGrid, base_mva: float) -> list[cp.Constraint]:
        """The square of an end's current is linear in these variables, shunts and taps included."""
        limits = grid.current_limits
        real = np.abs(limits.by_current) * base_mva > 1 / OUT_OF_REACH
        # Both ends of a line without shunts have the same limit, and one row serves.
        a, b = limits.by_voltage[real], limits.by_current[real] * base_mva
        cross = 2 * a * np.conj(b)
        rows = np.column_stack([limits.branch[real], np.abs(a) ** 2, np.abs(b) ** 2, cross.real, -cross.imag])
        branch, *factors = rows[np.unique(rows.round(10), axis=0, return_index=True)[1]].T
        if not len(branch):
            return []
        pick = sp.eye_array(len(grid.ends), format="csc")[:, branch.astype(int)]
        terms = zip((self._sending, self.current_squared, self.flow_p, self.flow_q), factors, strict=True)
        return [sum(term @ (pick @ sp.diags_array(factor)) for term, factor in terms) <= 1]
