"""A second-order cone program with a quadratic cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.solving.program import CONE_SIZE, Entries, Program
from pp_storage_planning.solving.solvers import FOR_DISPATCH, StandardForm, solve


@dataclass(frozen=True)
class Solution:
    """Index `values` by variables and `duals` by rows. A dual is what raising the row's constant would save."""

    values: Floats
    duals: Floats


class ConicProgram(Program):
    def __init__(self) -> None:
        super().__init__()
        self._quadratic = Entries()

    def quadratic_cost(self, curvature: ArrayLike, first: Ints, second: Ints) -> None:
        """Adds curvature × first × second / 2. The entries together must be symmetric."""
        self._quadratic.add(curvature, first, second)

    def pull(self, stiffness: ArrayLike, variables: Ints, towards: ArrayLike) -> None:
        """Adds stiffness × (variables − towards)² / 2, less its constant."""
        self.quadratic_cost(stiffness, variables, variables)
        self.cost(-np.multiply(stiffness, towards), variables)

    def solve(self, solver: str, *, unit: float, cost_unit: float) -> Solution:
        """`unit` is the usual size of variables and rows, and `cost_unit` the usual cost of one that size."""
        count, fixed = self._variable_count, self._fixed_values()
        kinds, duals = np.concatenate(self._kinds), np.zeros(self._row_count)
        order, (zeros, nonnegatives, in_cones) = (
            np.argsort(kinds, kind="stable"),
            np.bincount(kinds, minlength=3),
        )
        form = StandardForm(
            quadratic=self._quadratic.matrix(count, count) * (unit**2 / cost_unit),
            linear=self.costs * (unit / cost_unit),
            matrix=self._terms.matrix(self._row_count, count)[order],
            constant=np.concatenate(self._constants)[order] / unit,
            zeros=int(zeros),
            nonnegatives=int(nonnegatives),
            cones=np.full(in_cones // CONE_SIZE, CONE_SIZE),
        )
        primal, duals[order] = solve(form, solver, fixed / unit, FOR_DISPATCH)
        return Solution(np.where(np.isnan(fixed), primal * unit, fixed), duals * (cost_unit / unit))
