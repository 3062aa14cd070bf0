"""Compiles CVXPY constraints once, and solves them again and again with other data and costs.

Data are variables that each solve fixes. CVXPY's own parameters would need memory for every variable times every
parameter, and would keep their values in the model, so that threads could not share it.
"""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.solving.solvers import FOR_NETWORKS, InfeasibleError, StandardForm, solve

Terms = list[tuple[cp.Variable, ArrayLike]]  # values that broadcast to the shape of their variable


@dataclass(frozen=True)
class ModelSolution:
    _columns: dict[int, Ints]
    _values: Floats
    _marginals: Floats
    dual_value: (
        float  # a lower bound on the cost, which the `marginal`s extend to other fixed values
    )

    def __getitem__(self, variable: cp.Variable) -> Floats:
        return self._values[self._columns[variable.id]]

    def marginal(self, variable: cp.Variable) -> Floats:
        """What one unit more of a fixed variable would cost."""
        return self._marginals[self._columns[variable.id]]

    def total(self, terms: Terms) -> float:
        return float(sum(np.multiply(self[variable], factor).sum() for variable, factor in terms))


class CompiledModel:
    """For linear, second-order cone and semidefinite constraints, on variables without attributes such as `nonneg`."""

    def __init__(self, constraints: list[cp.Constraint]) -> None:
        problem = cp.Problem(cp.Minimize(0), constraints)
        data, _, _ = problem.get_problem_data(cp.CLARABEL)
        starts, dims = data["param_prob"].var_id_to_col, data["dims"]
        self._columns = {
            variable.id: starts[variable.id]
            + np.arange(variable.size).reshape(variable.shape, order="F")
            for variable in problem.variables()
        }
        self._matrix, self._constant = sp.csr_array(-data["A"]), data["b"]
        self._matrix.eliminate_zeros()
        self._zeros, self._nonnegatives, self._cones = (
            dims.zero,
            dims.nonneg,
            np.array(dims.soc, int),
        )
        self._matrices = tuple(dims.psd)

    def solve(self, solver: str, fixed: Terms, costs: Terms) -> ModelSolution | None:
        """The least linear cost, or None if there is no solution. NaN in `fixed` leaves an entry free."""
        values, linear = np.full(self._matrix.shape[1], np.nan), np.zeros(self._matrix.shape[1])
        for variable, value in fixed:
            values[self._columns[variable.id]] = value
        for variable, cost in costs:
            linear[self._columns[variable.id]] += cost
        form = StandardForm(
            sp.csc_array((len(values),) * 2),
            linear,
            self._matrix,
            self._constant,
            self._zeros,
            self._nonnegatives,
            self._cones,
            self._matrices,
        )
        given = np.nan_to_num(values)
        try:
            values, duals = solve(form, solver, values, FOR_NETWORKS)
        except InfeasibleError:
            return None
        marginals = linear - self._matrix.T @ duals
        return ModelSolution(
            self._columns, values, marginals, float(marginals @ given - duals @ self._constant)
        )
