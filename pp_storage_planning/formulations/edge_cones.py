"""What the branch-flow SOCP and the SDP share: a cone on each edge, and its relaxation gap.

With the voltage V and the current I at the sending end of an edge, the variables are

    v = |V|²         voltage_squared, by node
    ℓ = |I|²         current_squared, by edge
    P + jQ = V I*    flow_p_pu and flow_q_pu, by edge

Physics has P² + Q² = v ℓ, which is not convex. The relaxation asks only for

    P² + Q² <= v ℓ

A solution inside this cone has a larger current than its flows need, and so has fictitious losses.
All quantities are per unit, and arrays are step by node or step by edge.
"""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.solving.models import Terms, VariableValues

# A current limit above this is a placeholder for a rating, and would spoil the solver's scaling.
MAX_CURRENT_LIMIT_PU = 1e3
LIMIT_DECIMALS = 10  # two current limits that agree to so many decimals are the same


def cones(bound: cp.Expression, *components: cp.Expression) -> cp.Constraint:
    """Return the constraint `bound` >= √(Σ component²), element by element."""
    vectors = cp.vstack([cp.vec(component, order="C") for component in components])
    return cp.SOC(cp.vec(bound, order="C"), vectors)


def current_cones(
    current_squared: cp.Expression,
    voltage_squared: cp.Expression,
    p_pu: cp.Expression,
    q_pu: cp.Expression,
) -> cp.Constraint:
    """Return the constraint P² + Q² <= v ℓ, as ℓ + v >= ‖(2P, 2Q, ℓ − v)‖."""
    return cones(
        current_squared + voltage_squared, 2 * p_pu, 2 * q_pu, current_squared - voltage_squared
    )


def voltage_limits(
    voltage_squared: cp.Expression, min_vm_pu: Floats, max_vm_pu: Floats
) -> list[cp.Constraint]:
    """Bound a squared voltage that is step by node, at the nodes whose `max_vm_pu` is finite."""
    nodes = np.flatnonzero(np.isfinite(max_vm_pu))
    if not len(nodes):
        return []
    at_every_step = (voltage_squared.shape[0], 1)
    return [
        voltage_squared[:, nodes] >= np.tile(min_vm_pu[nodes] ** 2, at_every_step),
        voltage_squared[:, nodes] <= np.tile(max_vm_pu[nodes] ** 2, at_every_step),
    ]


def is_real_rating(current_factor: Complexes | Floats) -> Bools:
    """Return which limits |a V + b I| <= 1 are ratings and not placeholders, from their b."""
    return np.abs(current_factor) > 1 / MAX_CURRENT_LIMIT_PU


def distinct_rows(columns: list[np.ndarray], decimals: int) -> Ints:
    """Return the position of one of each distinct row of a table, with the rows in sorted order."""
    rounded = np.column_stack(columns).round(decimals)
    _, positions = np.unique(rounded, axis=0, return_index=True)
    return positions


def product_factors(
    first: tuple[Complexes, Complexes], second: tuple[Complexes, Complexes]
) -> list[Complexes]:
    """Return the factors on v, ℓ, P and Q in (a V + b I) (c V + d I)*, from (a, b) and (c, d).

    That product is a c* v + b d* ℓ + (a d* + b c*) P + j (a d* − b c*) Q.
    """
    first_voltage, first_current = first
    second_voltage, second_current = np.conj(second)
    on_power = first_voltage * second_current
    on_conjugate_power = first_current * second_voltage
    return [
        first_voltage * second_voltage,
        first_current * second_current,
        on_power + on_conjugate_power,
        1j * (on_power - on_conjugate_power),
    ]


@dataclass(frozen=True)
class EdgeLayout:
    """How a grid's complex voltages follow from V and I at the edges of a formulation.

    A formulation may have nodes and voltages u of its own. The from node of an edge has u = N V,
    and its to node has u = V − z I.
    """

    own_node: Ints  # by node of the grid
    voltage_per_u: Complexes  # by node of the grid
    ends: Ints  # edge by (from, to), in the formulation's own nodes
    ratio: Complexes  # N by edge
    impedance_pu: Complexes | Floats  # z by edge


class EdgeCones:
    """The variables of a relaxed power flow. A subclass adds the equations that join them.

    `to_sending_end`, node by edge, takes the nodes' squared voltages to v at each edge.
    `impedance_pu`, by edge, is the apparent power that a unit of ℓ loses.
    """

    layout: EdgeLayout

    def __init__(self, step_count: int, to_sending_end: sp.sparray, impedance_pu: Floats) -> None:
        self._step_count = step_count
        self._edge_count = len(impedance_pu)
        self._to_sending_end = to_sending_end
        self._loss_per_current_squared = impedance_pu

        node_count = to_sending_end.shape[0]
        self.voltage_squared = cp.Variable((step_count, node_count))
        self.flow_p_pu = cp.Variable((step_count, self._edge_count))
        self.flow_q_pu = cp.Variable((step_count, self._edge_count))
        self.current_squared = cp.Variable((step_count, self._edge_count))
        self._sending_voltage_squared = self.voltage_squared @ to_sending_end  # step by edge

    def gap(self, solution: VariableValues) -> Floats:
        """Return the fictitious losses Σ |z| (ℓ − (P² + Q²) / v) by step, per unit.

        They are zero where the relaxation is exact.
        """
        flow_pu, voltage_squared = self._solved_sending_end(solution)
        needed_current_squared = np.abs(flow_pu) ** 2 / voltage_squared
        excess = np.maximum(solution[self.current_squared] - needed_current_squared, 0)
        return excess @ self._loss_per_current_squared

    def gap_bound(self, weight: Floats, near: VariableValues | None) -> Terms:
        """Return a linear upper bound on the fictitious losses, with a `weight` by step.

        It puts a tangent in the place of the convex (P² + Q²) / v. With k = (P + jQ) / v at `near`,
        or k = 0 without it, the tangent is 2 Re(k) P + 2 Im(k) Q − |k|² v.
        """
        price = weight[:, None] * self._loss_per_current_squared  # step by edge
        if near is None:
            slope = np.zeros(price.shape, complex)
        else:
            flow_pu, voltage_squared = self._solved_sending_end(near)
            slope = flow_pu / voltage_squared
        return [
            (self.current_squared, price),
            (self.flow_p_pu, -2 * price * slope.real),
            (self.flow_q_pu, -2 * price * slope.imag),
            (self.voltage_squared, (price * np.abs(slope) ** 2) @ self._to_sending_end.T),
        ]

    def _solved_sending_end(self, solution: VariableValues) -> tuple[Complexes, Floats]:
        """Return P + jQ and v, step by edge."""
        flow_pu = solution[self.flow_p_pu] + 1j * solution[self.flow_q_pu]
        voltage_squared = solution[self.voltage_squared] @ self._to_sending_end
        return flow_pu, voltage_squared

    def _edge_cones(self, edges: Ints | slice = slice(None)) -> cp.Constraint:
        """Return P² + Q² <= v ℓ for these edges, or for all."""
        return current_cones(
            self.current_squared[:, edges],
            self._sending_voltage_squared[:, edges],
            self.flow_p_pu[:, edges],
            self.flow_q_pu[:, edges],
        )

    def _current_limits(
        self, edges: Ints, voltage_factor: Complexes, current_factor: Complexes
    ) -> list[cp.Constraint]:
        """Return the limits |a V + b I| <= 1, from arrays by limit of the edge, a and b.

        The square of such a limit is linear in the variables.
        """
        is_rated = is_real_rating(current_factor)
        edges = edges[is_rated]
        loading = (voltage_factor[is_rated], current_factor[is_rated])
        quantities = (
            self._sending_voltage_squared,
            self.current_squared,
            self.flow_p_pu,
            self.flow_q_pu,
        )
        factors = [factor.real for factor in product_factors(loading, loading)]
        terms = list(zip(quantities, factors, strict=True))

        # Both ends of a line without shunts have the same limit, and one row serves.
        kept = distinct_rows([edges, *factors], LIMIT_DECIMALS)
        if not len(kept):
            return []
        to_limits = self._edge_selector(edges[kept])
        loading_squared = sum(
            quantity @ (to_limits @ sp.diags_array(factor[kept])) for quantity, factor in terms
        )
        return [loading_squared <= 1]

    def _edge_selector(self, edges: Ints) -> sp.csc_array:
        """Return the matrix that picks the columns `edges` from an array that is step by edge."""
        return sp.eye_array(self._edge_count, format="csc")[:, edges]

    def _at_every_step(self, values: Floats) -> Floats:
        """Return `values` repeated, with one row for each step."""
        return np.tile(values, (self._step_count, 1))
