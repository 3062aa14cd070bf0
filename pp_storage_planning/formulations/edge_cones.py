"""What the branch-flow SOCP and the SDP share: a cone on each edge, and how far a solution is inside it."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.solving.models import ModelSolution, Terms

# A limit this many times above the base is a placeholder for a rating, and would spoil the scaling.
OUT_OF_REACH = 1e3


def cones(bound: cp.Expression, *parts: cp.Expression) -> cp.Constraint:
    """Element by element, `bound` is at least the norm of `parts`."""
    return cp.SOC(cp.vec(bound, order="C"), cp.vstack([cp.vec(part, order="C") for part in parts]))


class EdgeCones:
    """With a voltage V and a current I at the start of each edge: |V|², |I|² and V I* = `flow_p` + j `flow_q`.

    Arrays are step by node or step by edge. `to_sending` takes the nodes' squared voltages to the edges' |V|².
    `impedance` is the power that a unit of |I|² loses.
    """

    def __init__(self, steps: int, to_sending: sp.sparray, impedance: Floats) -> None:
        self._to_sending, self._gap_weight = to_sending, impedance
        self.voltage_squared = cp.Variable((steps, to_sending.shape[0]))
        self.flow_p, self.flow_q, self.current_squared = (
            cp.Variable((steps, len(impedance))) for _ in range(3)
        )
        self._sending = self.voltage_squared @ to_sending

    def gap(self, solution: ModelSolution) -> Floats:
        """Per step, the apparent power that the solution loses beyond what its flows would. Zero if it is exact."""
        flow, sending = self._flow(solution)
        return (
            np.maximum(solution[self.current_squared] - np.abs(flow) ** 2 / sending, 0)
            @ self._gap_weight
        )

    def gap_bound(self, weight: Floats, near: ModelSolution | None) -> Terms:
        """|I|² less the tangent of |V I*|² / |V|², at `near` or else at no flow."""
        price = weight[:, None] * self._gap_weight
        slope = np.zeros(price.shape, complex) if near is None else np.divide(*self._flow(near))
        return [
            (self.current_squared, price),
            (self.flow_p, -2 * price * slope.real),
            (self.flow_q, -2 * price * slope.imag),
            (self.voltage_squared, (price * np.abs(slope) ** 2) @ self._to_sending.T),
        ]

    def _flow(self, solution: ModelSolution) -> tuple[Complexes, Floats]:
        return solution[self.flow_p] + 1j * solution[self.flow_q], solution[
            self.voltage_squared
        ] @ self._to_sending

    def _cones(self, edges: Ints | slice = slice(None)) -> cp.Constraint:
        current, sending = self.current_squared[:, edges], self._sending[:, edges]
        return cones(
            current + sending,
            2 * self.flow_p[:, edges],
            2 * self.flow_q[:, edges],
            current - sending,
        )

    def _voltage_limits(self, lowest: Floats, highest: Floats) -> list[cp.Constraint]:
        nodes, v = np.flatnonzero(np.isfinite(highest)), self.voltage_squared
        least, most = (np.tile(limit[nodes] ** 2, (v.shape[0], 1)) for limit in (lowest, highest))
        return [v[:, nodes] >= least, v[:, nodes] <= most]

    def _current_limits(
        self, edge: Ints, by_voltage: Complexes, by_current: Complexes
    ) -> list[cp.Constraint]:
        """|by_voltage × V + by_current × I| <= 1, whose square is linear in these variables."""
        real = np.abs(by_current) > 1 / OUT_OF_REACH
        a, b = by_voltage[real], by_current[real]
        cross = 2 * a * np.conj(b)
        rows = np.column_stack(
            [edge[real], np.abs(a) ** 2, np.abs(b) ** 2, cross.real, -cross.imag]
        )
        # Both ends of a line without shunts have the same limit, and one row serves.
        edges, *factors = rows[np.unique(rows.round(10), axis=0, return_index=True)[1]].T
        if not len(edges):
            return []
        pick = sp.eye_array(len(self._gap_weight), format="csc")[:, edges.astype(int)]
        terms = zip(
            (self._sending, self.current_squared, self.flow_p, self.flow_q), factors, strict=True
        )
        return [sum(term @ (pick @ sp.diags_array(factor)) for term, factor in terms) <= 1]
