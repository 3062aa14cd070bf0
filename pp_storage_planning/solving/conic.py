"""A second-order cone program with a convex quadratic cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.solving.deadline import NO_DEADLINE, Deadline
from pp_storage_planning.solving.program import (
    CONE,
    CONE_SIZE,
    NONNEGATIVE,
    ZERO,
    Program,
    SparseEntries,
)
from pp_storage_planning.solving.solvers import DISPATCH_SETTINGS, solve
from pp_storage_planning.solving.standard_form import StandardForm

ROWS_PER_COPY = 24


@dataclass(frozen=True)
class ConicSolution:
    """The optimum of a `ConicProgram`, in the units in which the program was stated."""

    values: Floats  # by variable
    duals: Floats  # by row: the cost that raising the row's constant by one would save
    is_accurate: bool


class ConicProgram(Program):
    """A `Program` whose cost may also have convex quadratic terms."""

    def __init__(self) -> None:
        super().__init__()
        self._hessian = SparseEntries()  # variable by variable

    def add_quadratic_cost(self, curvature: ArrayLike, first: Ints, second: Ints) -> None:
        """Add `curvature` × `first` × `second` / 2 to the cost.

        `first` and `second` are variables. All entries together must form a symmetric matrix.
        """
        self._hessian.add(curvature, first, second)

    def add_proximal_cost(self, weight: ArrayLike, variables: Ints, centre: ArrayLike) -> None:
        """Add the proximal term `weight` × (`variables` − `centre`)² / 2, less its constant."""
        self.add_quadratic_cost(weight, variables, variables)
        self.add_cost(-np.multiply(weight, centre), variables)

    def add_copies(self, variables: Ints, count: int) -> Ints:
        """Return `count` rows of variables that all equal `variables`, for use in as many rows.

        A variable in thousands of rows makes the solver's ordering take as long as its iterations.
        So each block of rows gets a copy, unless the variables are fixed and so never solved for.
        """
        if not np.isnan(self._fixed_values()[variables]).any():
            return np.broadcast_to(variables, (count, len(variables)))
        block = np.arange(count) // ROWS_PER_COPY
        copies = self.add_variables(block[-1] + 1, len(variables))
        self.require_zero(0, (1, copies), (-1, variables))
        return copies[block]

    def solve(
        self,
        solver: str,
        *,
        variable_scale: float,
        cost_scale: float,
        deadline: Deadline = NO_DEADLINE,
    ) -> ConicSolution:
        """Minimise the cost, or raise `SolverError`, or `OutOfTimeError` at the deadline.

        The two scales bring the solver's numbers close to 1. The first is the usual size of the
        variables and rows, and the second the usual cost of a variable of that size.
        """
        row_kinds = np.concatenate(self._row_kinds)
        row_order = np.argsort(row_kinds, kind="stable")
        row_counts = np.bincount(row_kinds, minlength=CONE + 1)  # by kind
        hessian = self._hessian.matrix(self._variable_count, self._variable_count)
        scaled_form = StandardForm(
            hessian=hessian * (variable_scale**2 / cost_scale),
            linear_costs=self.linear_costs * (variable_scale / cost_scale),
            matrix=self._constraint_matrix()[row_order],
            constants=np.concatenate(self._row_constants)[row_order] / variable_scale,
            equality_count=int(row_counts[ZERO]),
            inequality_count=int(row_counts[NONNEGATIVE]),
            cone_sizes=np.full(row_counts[CONE] // CONE_SIZE, CONE_SIZE),
        )

        fixed_values = self._fixed_values()
        scaled = solve(
            scaled_form, solver, fixed_values / variable_scale, DISPATCH_SETTINGS, deadline
        )

        # Fixed variables get their values as given, without the rounding of scaling them twice.
        values = np.where(np.isnan(fixed_values), scaled.values * variable_scale, fixed_values)
        scaled_duals = np.zeros(self._row_count)
        scaled_duals[row_order] = scaled.duals
        duals = scaled_duals * (cost_scale / variable_scale)
        return ConicSolution(values, duals, scaled.is_accurate)
