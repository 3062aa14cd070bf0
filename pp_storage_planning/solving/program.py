"""Builds an optimisation problem from index arrays, for problems that are solved very often.

A variable is its column number, and a constraint is its row number. Both come as integer arrays of
any shape, which can be sliced like the quantities that they stand for. Each row is

    constant + sum of coefficient × variable

and must be zero, must not be negative, or is part of a second-order cone. Constants, coefficients,
variables and rows broadcast against each other as NumPy arrays do.
"""

from __future__ import annotations

import copy
from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pp_storage_planning.arrays import Floats, Ints

Term = tuple[ArrayLike, Ints]  # coefficients, and the variables that they multiply

# The kinds of row, numbered in the order in which a conic solver takes them.
ZERO = 0
NONNEGATIVE = 1
CONE = 2
CONE_SIZE = 3  # rows in each cone, which is enough for a circle in P and Q


class SparseEntries:
    """The entries of a sparse matrix, gathered in batches. Entries at the same place add up."""

    def __init__(self) -> None:
        # Each batch holds values, rows and columns. The empty one lets an empty matrix be built.
        self._batches = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]

    def __copy__(self) -> SparseEntries:
        duplicate = SparseEntries()
        duplicate._batches = list(self._batches)
        return duplicate

    def add(self, values: ArrayLike, rows: ArrayLike, columns: ArrayLike) -> None:
        """Add a batch of entries, from arrays that broadcast against each other."""
        values, rows, columns = np.broadcast_arrays(values, rows, columns)
        self._batches.append((values.ravel(), rows.ravel(), columns.ravel()))

    def matrix(self, row_count: int, column_count: int) -> sp.csr_array:
        """Return the matrix, without stored zeros."""
        values, rows, columns = map(np.concatenate, zip(*self._batches, strict=True))
        matrix = sp.csr_array((values, (rows, columns)), (row_count, column_count))
        matrix.eliminate_zeros()
        return matrix


class Program:
    """Variables, constraint rows and a linear cost to minimise. The subclasses solve it."""

    def __init__(self) -> None:
        self._variable_count = 0
        self._row_count = 0
        self._fixed: list[tuple[Ints, ArrayLike]] = []  # variables and their values
        self._row_constants: list[Floats] = []
        self._row_kinds: list[Ints] = []
        self._coefficients = SparseEntries()  # row by variable
        self._linear_costs = SparseEntries()  # one row, by variable

    def copy(self) -> Self:
        """Return a program that can be extended without changing this one."""
        duplicate = copy.copy(self)
        # The arrays can be shared, since a program only ever appends to its lists of them.
        for name, value in vars(self).items():
            setattr(duplicate, name, copy.copy(value))
        return duplicate

    def add_variables(self, *shape: int) -> Ints:
        """Add unbounded variables, and return their numbers in an array of this shape."""
        first = self._variable_count
        self._variable_count += int(np.prod(shape))
        return np.arange(first, self._variable_count).reshape(shape)

    def fix(self, variables: Ints, values: ArrayLike) -> None:
        """Hold `variables` at `values`. If a variable is fixed twice, the later value counts."""
        self._fixed.append((variables, values))

    def add_cost(self, coefficients: ArrayLike, variables: Ints) -> None:
        """Add the sum of `coefficients` × `variables` to the cost."""
        self._linear_costs.add(coefficients, 0, variables)

    def require_zero(self, constant: ArrayLike, *terms: Term) -> Ints:
        """Require `constant` + `terms` = 0, element by element, and return the new rows."""
        return self._add_rows(ZERO, constant, terms)

    def require_nonnegative(self, constant: ArrayLike, *terms: Term) -> Ints:
        """Require `constant` + `terms` >= 0, element by element, and return the new rows."""
        return self._add_rows(NONNEGATIVE, constant, terms)

    def add_cones(self, constant: Floats) -> Ints:
        """Add second-order cones, and return their rows in the shape of `constant`.

        The last axis holds the three rows (t, x, y) of one cone, which requires t >= √(x² + y²).
        The rows start as constants, and the caller adds their terms.
        """
        assert constant.shape[-1] == CONE_SIZE
        return self._add_rows(CONE, constant, ())

    def add_to_rows(self, rows: Ints, coefficients: ArrayLike, variables: Ints) -> None:
        """Add `coefficients` × `variables` to existing `rows`. A repeated row gets the sum."""
        self._coefficients.add(coefficients, rows, variables)

    @property
    def linear_costs(self) -> Floats:
        """The linear cost of each variable."""
        return self._linear_costs.matrix(1, self._variable_count).toarray()[0]

    def _fixed_values(self) -> Floats:
        """Return the value of each fixed variable, and NaN for each free one."""
        fixed_values = np.full(self._variable_count, np.nan)
        for variables, values in self._fixed:
            fixed_values[variables] = values
        return fixed_values

    def _constraint_matrix(self) -> sp.csr_array:
        """Return the coefficients, row by variable."""
        return self._coefficients.matrix(self._row_count, self._variable_count)

    def _add_rows(self, kind: int, constant: ArrayLike, terms: tuple[Term, ...]) -> Ints:
        """Add one row for each element of the shape that all the arrays broadcast to."""
        shapes = [np.shape(constant)]
        for coefficients, variables in terms:
            shapes += [np.shape(coefficients), np.shape(variables)]
        shape = np.broadcast_shapes(*shapes)

        first = self._row_count
        self._row_count += int(np.prod(shape))
        rows = np.arange(first, self._row_count).reshape(shape)

        self._row_constants.append(np.broadcast_to(np.asarray(constant, float), shape).ravel())
        self._row_kinds.append(np.full(rows.size, kind))
        for coefficients, variables in terms:
            self.add_to_rows(rows, coefficients, variables)
        return rows
