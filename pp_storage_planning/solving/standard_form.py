"""The form in which every convex problem reaches a solver."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Floats, Ints


class PrimalDual(NamedTuple):
    """The optimum of a `StandardForm`."""

    values: Floats  # by variable
    duals: Floats  # by row
    is_accurate: bool = True  # if not, it is only near an optimum, and proves no bound


@dataclass(frozen=True, kw_only=True)
class StandardForm:
    """Minimise x · `hessian` · x / 2 + `linear_costs` · x, subject to conic constraints.

    The rows of `constants` + `matrix` · x come in this order:

    1. `equality_count` rows that are zero.
    2. `inequality_count` rows that are not negative.
    3. A second-order cone for each of `cone_sizes`. Its first row is at least the norm of the rest.
    4. A positive semidefinite (PSD) matrix for each of `psd_orders`. Its rows are the upper
       triangle, column by column, with the entries off the diagonal times √2.
    """

    hessian: sp.sparray  # variable by variable
    linear_costs: Floats  # by variable
    matrix: sp.sparray  # row by variable
    constants: Floats  # by row
    equality_count: int
    inequality_count: int
    cone_sizes: Ints
    psd_orders: tuple[int, ...] = ()

    @property
    def linear_row_count(self) -> int:
        """The number of rows before the first cone."""
        return self.equality_count + self.inequality_count

    def without_fixed_variables(
        self, fixed_values: Floats, is_omitted_row: Bools | None = None
    ) -> tuple[StandardForm, Bools]:
        """Return the problem in the free variables alone, and which rows it keeps.

        `fixed_values` is NaN for each free variable. A constraint without any free variable is
        dropped, and is not checked. So is one with a row that `is_omitted_row`.
        """
        is_free = np.isnan(fixed_values)
        fixed_or_zero = np.nan_to_num(fixed_values)
        free_columns = sp.csr_array(self.matrix)[:, is_free]
        free_hessian_rows = sp.csr_array(self.hessian)[is_free]

        # A cone or a PSD matrix is one constraint of several rows, and stays or goes as a whole.
        row_counts = self._rows_per_constraint()
        first_rows = np.cumsum(row_counts) - row_counts
        has_free_variable = np.diff(free_columns.indptr) > 0  # by row
        is_kept = np.logical_or.reduceat(has_free_variable, first_rows)  # by constraint
        if is_omitted_row is not None:
            is_kept &= ~np.logical_or.reduceat(is_omitted_row, first_rows)
        is_kept_row = np.repeat(is_kept, row_counts)

        first_cone = self.linear_row_count
        first_psd = first_cone + len(self.cone_sizes)
        reduced = StandardForm(
            hessian=free_hessian_rows[:, is_free],
            linear_costs=self.linear_costs[is_free] + free_hessian_rows @ fixed_or_zero,
            matrix=free_columns[is_kept_row],
            constants=(self.constants + self.matrix @ fixed_or_zero)[is_kept_row],
            equality_count=int(is_kept[: self.equality_count].sum()),
            inequality_count=int(is_kept[self.equality_count : first_cone].sum()),
            cone_sizes=self.cone_sizes[is_kept[first_cone:first_psd]],
            psd_orders=tuple(itertools.compress(self.psd_orders, is_kept[first_psd:])),
        )
        return reduced, is_kept_row

    def _rows_per_constraint(self) -> Ints:
        psd_sizes = [triangle_size(order) for order in self.psd_orders]
        sizes = np.concatenate([np.ones(self.linear_row_count), self.cone_sizes, psd_sizes])
        return sizes.astype(int)


def triangle_size(order: int) -> int:
    """Return the number of entries on and above the diagonal of a square matrix."""
    return order * (order + 1) // 2


def triangle_to_matrix(order: int) -> Floats:
    """Return the linear map from the rows of a PSD constraint to all entries of its matrix."""
    # The lower triangle by rows has the same order as the upper triangle by columns.
    columns, rows = np.tril_indices(order)
    positions = np.arange(len(rows))
    factors = np.where(rows == columns, 1, 0.5**0.5)

    mapping = np.zeros((order, order, triangle_size(order)))
    mapping[rows, columns, positions] = factors
    mapping[columns, rows, positions] = factors
    return mapping.reshape(order**2, -1)
