"""Builds a second-order cone program from arrays of variable numbers, for problems that are solved very often."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.solving.solvers import CONE_SIZE, StandardForm, solve

Term = tuple[ArrayLike, Ints]  # coefficients, and the variables that they multiply

ZERO, NONNEGATIVE, CONE = range(3)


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
        values, is_free = np.zeros(self._variable_count), np.ones(self._variable_count, bool)
        for variables, fixed in self._fixed:
            values[variables], is_free[variables] = fixed, False
        matrix = self._terms.matrix(self._row_count, len(values))
        quadratic = self._quadratic.matrix(len(values), len(values))
        linear = self._linear.matrix(1, len(values)).toarray()[0] + quadratic @ values
        constant, kinds = np.concatenate(self._constants) + matrix @ values, np.concatenate(self._kinds)
        matrix = matrix[:, is_free]
        rows = np.flatnonzero((np.diff(matrix.indptr) > 0) | (kinds == CONE))
        rows = rows[np.argsort(kinds[rows], kind="stable")]
        duals = np.zeros(self._row_count)
        if is_free.any():
            form = StandardForm(
                quadratic=sp.csc_array(quadratic[is_free][:, is_free] * (unit**2 / cost_unit)),
                linear=linear[is_free] * (unit / cost_unit),
                matrix=sp.csc_array(matrix[rows]),
                constant=constant[rows] / unit,
                zeros=int((kinds[rows] == ZERO).sum()),
                nonnegatives=int((kinds[rows] == NONNEGATIVE).sum()),
            )
            primal, dual = solve(form, solver)
            values[is_free], duals[rows] = primal * unit, dual * (cost_unit / unit)
        return Solution(values, duals)

    def _rows(self, kind: int, constant: ArrayLike, terms: tuple[Term, ...]) -> Ints:
        shape = np.broadcast_shapes(np.shape(constant), *(np.shape(part) for term in terms for part in term))
        first, self._row_count = self._row_count, self._row_count + int(np.prod(shape))
        rows = np.arange(first, self._row_count).reshape(shape)
        self._constants.append(np.broadcast_to(np.asarray(constant, float), shape).ravel())
        self._kinds.append(np.full(rows.size, kind))
        for coefficients, variables in terms:
            self.add(rows, coefficients, variables)
        return rows
