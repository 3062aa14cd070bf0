"""Compiles CVXPY constraints once, and solves them again and again with other data and costs.

The data of a problem, such as the demand, are variables that each solve fixes. CVXPY's own
parameters would need memory for every variable times every parameter. They would also keep their
values in the model, so that threads could not share it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.solving.deadline import NO_DEADLINE, Deadline
from pp_storage_planning.solving.solvers import NETWORK_SETTINGS, InfeasibleError, solve
from pp_storage_planning.solving.standard_form import StandardForm

# Variables, each with numbers that broadcast to its shape. The numbers are the coefficients of a
# linear cost, the values at which to fix the variable, or a mask.
Terms = list[tuple[cp.Variable, ArrayLike]]


class VariableValues(Protocol):
    """Any solution in which `solution[variable]` is the value of a variable."""

    def __getitem__(self, variable: cp.Variable) -> Floats: ...


@dataclass(frozen=True)
class ModelSolution:
    """The optimum of a `CompiledModel`. `solution[variable]` is the value of a variable."""

    _columns: dict[int, Ints]  # by the id of a variable, in the shape of that variable
    _values: Floats  # by column
    _marginal_costs: Floats  # by column
    # A lower bound on the cost. With the marginal costs as its slopes, it extends to a lower bound
    # for any other values of the fixed variables, which is a Benders cut.
    dual_objective: float
    is_accurate: bool

    def __getitem__(self, variable: cp.Variable) -> Floats:
        return self._values[self._columns[variable.id]]

    def marginal_cost(self, variable: cp.Variable) -> Floats:
        """Return what one unit more of a fixed variable would cost, in the variable's shape."""
        return self._marginal_costs[self._columns[variable.id]]

    def total_cost(self, costs: Terms) -> float:
        """Return the value of a linear cost at this solution."""
        totals = (np.multiply(self[variable], price).sum() for variable, price in costs)
        return float(sum(totals))


class CompiledModel:
    """Linear, second-order cone and semidefinite constraints, as matrices ready for a solver.

    The variables must not have attributes such as `nonneg`, for which CVXPY would replace them.
    """

    def __init__(self, constraints: list[cp.Constraint]) -> None:
        problem = cp.Problem(cp.Minimize(0), constraints)
        compiled, _, _ = problem.get_problem_data(cp.CLARABEL)

        first_columns = compiled["param_prob"].var_id_to_col
        self._columns: dict[int, Ints] = {}
        for variable in problem.variables():
            offsets = np.arange(variable.size).reshape(variable.shape, order="F")
            self._columns[variable.id] = first_columns[variable.id] + offsets

        self._matrix = sp.csr_array(-compiled["A"])  # CVXPY's rows are b − A x
        self._matrix.eliminate_zeros()
        self._has_entry = self._matrix.astype(bool)
        self._constants = compiled["b"]

        dimensions = compiled["dims"]
        self._equality_count = dimensions.zero
        self._inequality_count = dimensions.nonneg
        self._cone_sizes = np.array(dimensions.soc, int)
        self._psd_orders = tuple(dimensions.psd)

    def solve(
        self,
        solver: str,
        fixed: Terms,
        costs: Terms,
        *,
        omitted: Terms | None = None,
        deadline: Deadline = NO_DEADLINE,
    ) -> ModelSolution | None:
        """Minimise a linear cost. Return None if the problem is infeasible.

        NaN in `fixed` leaves that entry of the variable free. True in `omitted` leaves it out,
        with every constraint that it is in, which relaxes the problem. Its value is then 0. Any
        other failure of the solver raises `SolverError`.
        """
        column_count = self._matrix.shape[1]
        fixed_values = np.full(column_count, np.nan)
        for variable, value in fixed:
            fixed_values[self._columns[variable.id]] = value
        is_omitted_row = None
        if omitted:
            is_omitted = np.zeros(column_count, bool)
            for variable, mask in omitted:
                is_omitted[self._columns[variable.id]] |= np.asarray(mask, bool)
            fixed_values[is_omitted] = 0
            is_omitted_row = self._has_entry @ is_omitted
        linear_costs = np.zeros(column_count)
        for variable, price in costs:
            linear_costs[self._columns[variable.id]] += price

        form = StandardForm(
            hessian=sp.csc_array((column_count, column_count)),
            linear_costs=linear_costs,
            matrix=self._matrix,
            constants=self._constants,
            equality_count=self._equality_count,
            inequality_count=self._inequality_count,
            cone_sizes=self._cone_sizes,
            psd_orders=self._psd_orders,
        )
        try:
            optimum = solve(form, solver, fixed_values, NETWORK_SETTINGS, deadline, is_omitted_row)
        except InfeasibleError:
            return None

        # These are the reduced costs. They are zero for free variables.
        marginal_costs = linear_costs - self._matrix.T @ optimum.duals
        dual_value = marginal_costs @ np.nan_to_num(fixed_values) - optimum.duals @ self._constants
        return ModelSolution(
            self._columns, optimum.values, marginal_costs, float(dual_value), optimum.is_accurate
        )
