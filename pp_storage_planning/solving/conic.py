"""Builds a second-order cone program from arrays of variable numbers, for problems that are solved very often."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.solving.solvers import FOR_DISPATCH, StandardForm, solve

Term = tuple[ArrayLike, Ints]  # coefficients, and the variables that they multiply

ZERO, NONNEGATIVE, CONE = range(3)
CONE_SIZE = 3


@dataclass(frozen=True)
class Solution:
    """Index `values` by variables and `duals` by rows. A dual is what raising the row's constant would save."""

    values: Floats
    duals: Floats


class _Entries:
    """The entries of a sparse matrix, gathered from arrays that broadcast against each other."""

    def __init__(self) -> None:
        self._parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]

    def add(self, values: ArrayLike, rows: ArrayLike, columns: ArrayLike) -> None:
        values, rows, columns = (array.ravel() for array in np.broadcast_arrays(values, rows, columns))
        self._parts.append((values, rows, columns))

    def matrix(self, *shape: int) -> sp.csr_array:
        values, rows, columns = map(np.concatenate, zip(*self._parts, strict=True))
        matrix = sp.csr_array((values, (rows, columns)), shape)
        matrix.eliminate_zeros()
        return matrix


class ConicProgram:
    """A row is a constant plus terms. Variables and rows are integer arrays of any shape."""

    def __init__(self) -> None:
        self._variable_count = self._row_count = 0
        self._fixed: list[tuple[Ints, ArrayLike]] = []
        self._constants: list[Floats] = []
        self._kinds: list[Ints] = []
        self._terms, self._linear, self._quadratic = _Entries(), _Entries(), _Entries()

    def variables(self, *shape: int) -> Ints:
        first, self._variable_count = self._variable_count, self._variable_count + int(np.prod(shape))
        return np.arange(first, self._variable_count).reshape(shape)

    def fix(self, variables: Ints, values: ArrayLike) -> None:
        """The solver never sees fixed variables, nor rows that hold no others."""
        self._fixed.append((variables, values))

    def cost(self, per_unit: ArrayLike, variables: Ints) -> None:
        self._linear.add(per_unit, 0, variables)

    def quadratic_cost(self, curvature: ArrayLike, first: Ints, second: Ints) -> None:
        """Adds curvature × first × second / 2. The entries together must be symmetric."""
        self._quadratic.add(curvature, first, second)

    def pull(self, stiffness: ArrayLike, variables: Ints, towards: ArrayLike) -> None:
        """Adds stiffness × (variables − towards)² / 2, less its constant."""
        self.quadratic_cost(stiffness, variables, variables)
        self.cost(-np.multiply(stiffness, towards), variables)

    def zero(self, constant: ArrayLike, *terms: Term) -> Ints:
        return self._rows(ZERO, constant, terms)

    def nonnegative(self, constant: ArrayLike, *terms: Term) -> Ints:
        return self._rows(NONNEGATIVE, constant, terms)

    def cones(self, constant: Floats) -> Ints:
        """Along the last axis, the first of three rows is at least the norm of the others. Fill them with `add`."""
        assert constant.shape[-1] == CONE_SIZE
        return self._rows(CONE, constant, ())

    def add(self, rows: Ints, coefficients: ArrayLike, variables: Ints) -> None:
        self._terms.add(coefficients, rows, variables)

    def solve(self, solver: str, *, unit: float, cost_unit: float) -> Solution:
        """`unit` is the usual size of variables and rows, and `cost_unit` the usual cost of one that size."""
        count, fixed = self._variable_count, np.full(self._variable_count, np.nan)
        for variables, values in self._fixed:
            fixed[variables] = values
        kinds, duals = np.concatenate(self._kinds), np.zeros(self._row_count)
        order, (zeros, nonnegatives, in_cones) = np.argsort(kinds, kind="stable"), np.bincount(kinds, minlength=3)
        form = StandardForm(
            quadratic=self._quadratic.matrix(count, count) * (unit**2 / cost_unit),
            linear=self._linear.matrix(1, count).toarray()[0] * (unit / cost_unit),
            matrix=self._terms.matrix(self._row_count, count)[order],
            constant=np.concatenate(self._constants)[order] / unit,
            zeros=int(zeros),
            nonnegatives=int(nonnegatives),
            cones=np.full(in_cones // CONE_SIZE, CONE_SIZE),
        )
        primal, duals[order] = solve(form, solver, fixed / unit, FOR_DISPATCH)
        return Solution(np.where(np.isnan(fixed), primal * unit, fixed), duals * (cost_unit / unit))

    def _rows(self, kind: int, constant: ArrayLike, terms: tuple[Term, ...]) -> Ints:
        shape = np.broadcast_shapes(np.shape(constant), *(np.shape(part) for term in terms for part in term))
        first, self._row_count = self._row_count, self._row_count + int(np.prod(shape))
        rows = np.arange(first, self._row_count).reshape(shape)
        self._constants.append(np.broadcast_to(np.asarray(constant, float), shape).ravel())
        self._kinds.append(np.full(rows.size, kind))
        for coefficients, variables in terms:
            self.add(rows, coefficients, variables)
        return rows
