"""Builds a program from arrays of variable numbers, for problems that are solved very often."""

from __future__ import annotations

import copy
from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pp_storage_planning.arrays import Floats, Ints

Term = tuple[ArrayLike, Ints]  # coefficients, and the variables that they multiply

ZERO, NONNEGATIVE, CONE = range(3)
CONE_SIZE = 3


class Entries:
    """The entries of a sparse matrix, gathered from arrays that broadcast against each other."""

    def __init__(self) -> None:
        self._parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]

    def __copy__(self) -> Entries:
        twin = Entries()
        twin._parts = list(self._parts)
        return twin

    def add(self, values: ArrayLike, rows: ArrayLike, columns: ArrayLike) -> None:
        values, rows, columns = (
            array.ravel() for array in np.broadcast_arrays(values, rows, columns)
        )
        self._parts.append((values, rows, columns))

    def matrix(self, *shape: int) -> sp.csr_array:
        values, rows, columns = map(np.concatenate, zip(*self._parts, strict=True))
        matrix = sp.csr_array((values, (rows, columns)), shape)
        matrix.eliminate_zeros()
        return matrix


class Program:
    """A row is a constant plus terms. Variables and rows are integer arrays of any shape."""

    def __init__(self) -> None:
        self._variable_count = self._row_count = 0
        self._fixed: list[tuple[Ints, ArrayLike]] = []
        self._constants: list[Floats] = []
        self._kinds: list[Ints] = []
        self._terms, self._linear = Entries(), Entries()

    def copy(self) -> Self:
        """A program that can be extended without changing this one."""
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin

    def variables(self, *shape: int) -> Ints:
        first, self._variable_count = (
            self._variable_count,
            self._variable_count + int(np.prod(shape)),
        )
        return np.arange(first, self._variable_count).reshape(shape)

    def fix(self, variables: Ints, values: ArrayLike) -> None:
        self._fixed.append((variables, values))

    def cost(self, per_unit: ArrayLike, variables: Ints) -> None:
        self._linear.add(per_unit, 0, variables)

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

    @property
    def costs(self) -> Floats:
        return self._linear.matrix(1, self._variable_count).toarray()[0]

    def _fixed_values(self) -> Floats:
        """NaN where a variable is free."""
        fixed = np.full(self._variable_count, np.nan)
        for variables, values in self._fixed:
            fixed[variables] = values
        return fixed

    def _rows(self, kind: int, constant: ArrayLike, terms: tuple[Term, ...]) -> Ints:
        shape = np.broadcast_shapes(
            np.shape(constant), *(np.shape(part) for term in terms for part in term)
        )
        first, self._row_count = self._row_count, self._row_count + int(np.prod(shape))
        rows = np.arange(first, self._row_count).reshape(shape)
        self._constants.append(np.broadcast_to(np.asarray(constant, float), shape).ravel())
        self._kinds.append(np.full(rows.size, kind))
        for coefficients, variables in terms:
            self.add(rows, coefficients, variables)
        return rows
