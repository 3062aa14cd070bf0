"""The choice of conic solver, and the calls to it."""

from __future__ import annotations

import importlib.util
import itertools
import threading
from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Floats, Ints
from pp_storage_planning.errors import InputError, PlanningError

CLARABEL, MOSEK = SOLVERS = ("CLARABEL", "MOSEK")
# Refining each linear solve takes a third of the time and is seldom needed, so it is the second try.
CLARABEL_TRIES: tuple[dict[str, object], ...] = (
    {"iterative_refinement_enable": False},
    {"equilibrate_enable": True},
    {
        "equilibrate_enable": False,
        "max_step_fraction": 0.9,
        "max_iter": 500,
        "tol_infeas_rel": 1e-14,
    },
)
# A dispatch problem has dense blocks and comes scaled by its physics. A network model is sparse throughout.
FOR_DISPATCH = {
    "direct_solve_method": "faer",
    "equilibrate_enable": False,
    "tol_gap_abs": 1e-7,
    "tol_gap_rel": 1e-7,
}
FOR_NETWORKS = {
    "direct_solve_method": "qdldl",
    "tol_feas": 1e-6,
    "tol_gap_abs": 1e-6,
    "tol_gap_rel": 1e-6,
}
CLOSE_ENOUGH = 100  # times the tolerance for the residuals
CVXPY_LOCK = threading.Lock()  # CVXPY keeps global state while it builds and compiles


class SolverError(PlanningError):
    """The solver gave no solution."""


class InfeasibleError(SolverError):
    """The solver says that there is none."""


@dataclass(frozen=True)
class StandardForm:
    """Minimise x·quadratic·x / 2 + linear·x, where the rows of `constant + matrix·x` are in turn
    zero, not negative, second-order cones of the given sizes, and semidefinite matrices of the given orders.

    A matrix is its upper triangle, column by column, with the entries off the diagonal times √2.
    """

    quadratic: sp.sparray
    linear: Floats
    matrix: sp.sparray
    constant: Floats
    zeros: int
    nonnegatives: int
    cones: Ints
    matrices: tuple[int, ...] = ()

    def with_fixed(self, fixed: Floats) -> tuple[StandardForm, Bools]:
        """The problem in the variables that are NaN in `fixed`, and which rows it keeps: those that hold any."""
        is_free, values, scalars = (
            np.isnan(fixed),
            np.nan_to_num(fixed),
            self.zeros + self.nonnegatives,
        )
        matrix, quadratic = (
            sp.csr_array(self.matrix)[:, is_free],
            sp.csr_array(self.quadratic)[is_free],
        )
        sizes = np.concatenate(
            [np.ones(scalars), self.cones, [_triangle(order) for order in self.matrices]]
        ).astype(int)
        is_live = np.logical_or.reduceat(np.diff(matrix.indptr) > 0, np.cumsum(sizes) - sizes)
        rows = np.repeat(is_live, sizes)
        smaller = StandardForm(
            quadratic=quadratic[:, is_free],
            linear=self.linear[is_free] + quadratic @ values,
            matrix=matrix[rows],
            constant=(self.constant + self.matrix @ values)[rows],
            zeros=int(is_live[: self.zeros].sum()),
            nonnegatives=int(is_live[self.zeros : scalars].sum()),
            cones=self.cones[is_live[scalars : scalars + len(self.cones)]],
            matrices=tuple(itertools.compress(self.matrices, is_live[scalars + len(self.cones) :])),
        )
        return smaller, rows


def choose_solver(name: str | None) -> str:
    solver = CLARABEL if name is None else str(name).upper()
    if solver not in SOLVERS:
        raise InputError(f"solver is {name!r}, but must be 'CLARABEL', 'MOSEK' or None.")
    if solver == MOSEK:
        _check_mosek()
    return solver


def solve(
    form: StandardForm, solver: str, fixed: Floats, tuning: dict[str, object]
) -> tuple[Floats, Floats]:
    """The optimum and the dual of each row. The solver never sees `fixed` values, nor rows that hold only those."""
    values, duals, is_free = fixed.copy(), np.zeros(len(form.constant)), np.isnan(fixed)
    if is_free.any():
        smaller, rows = form.with_fixed(fixed)
        answer = (
            with_clarabel(smaller, tuning) if solver == CLARABEL else through_cvxpy(smaller, solver)
        )
        values[is_free], duals[rows] = answer
    return values, duals


def with_clarabel(form: StandardForm, tuning: dict[str, object]) -> tuple[Floats, Floats]:
    cones = [clarabel.ZeroConeT(form.zeros), clarabel.NonnegativeConeT(form.nonnegatives)]
    cones += map(clarabel.SecondOrderConeT, form.cones.tolist())
    cones += map(clarabel.PSDTriangleConeT, form.matrices)
    data = (
        sp.triu(form.quadratic, format="csc"),
        form.linear,
        sp.csc_array(-form.matrix),
        form.constant,
        cones,
    )
    always = {"verbose": False, "max_threads": 1, **tuning}
    status, best, infeasible = clarabel.SolverStatus, None, 0
    for changes in CLARABEL_TRIES:
        settings = clarabel.DefaultSettings()
        for name, value in {**always, **changes}.items():
            setattr(settings, name, value)
        result = clarabel.DefaultSolver(*data, settings).solve()
        infeasible += result.status in (status.PrimalInfeasible, status.AlmostPrimalInfeasible)
        if result.status in (status.Solved, status.AlmostSolved):
            best = result
            if (
                result.status == status.Solved
                or max(result.r_prim, result.r_dual) < CLOSE_ENOUGH * settings.tol_feas
            ):
                break
        if infeasible > 1:
            break
    if best is None:
        raise (InfeasibleError if infeasible else SolverError)(
            f"Clarabel ended as {result.status}. Please report it."
        )
    return np.array(best.x), np.array(best.z)


def through_cvxpy(form: StandardForm, solver: str) -> tuple[Floats, Floats]:
    import cvxpy as cp  # takes a second, and the default path does without

    with CVXPY_LOCK:
        x = cp.Variable(len(form.linear))
        rows, first_cone = form.constant + form.matrix @ x, form.zeros + form.nonnegatives
        equal, above = rows[: form.zeros] == 0, rows[form.zeros : first_cone] >= 0
        heads, cones = first_cone + np.cumsum(form.cones) - form.cones, []
        for size in np.unique(form.cones):
            places = heads[form.cones == size] + np.arange(size)[:, None]
            cones.append(
                (places, cp.SOC(rows[places[0]], cp.vstack([rows[part] for part in places[1:]])))
            )
        first, matrices = first_cone + int(form.cones.sum()), []
        for order in form.matrices:
            places, unfold = first + np.arange(_triangle(order)), _unfolding(order)
            matrices.append(
                (places, unfold, cp.reshape(unfold @ rows[places], (order, order), order="C") >> 0)
            )
            first += len(places)
        constraints = (
            [equal] * bool(form.zeros)
            + [above] * bool(form.nonnegatives)
            + [cone for _, cone in cones]
        )
        constraints += [matrix for *_, matrix in matrices]
        curved = cp.quad_form(x, form.quadratic, assume_PSD=True) / 2 if form.quadratic.nnz else 0
        problem = cp.Problem(cp.Minimize(form.linear @ x + curved), constraints)
        try:
            problem.solve(solver=solver)
        except cp.SolverError as error:
            raise SolverError(f"{solver} failed: {error}") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        is_infeasible = problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)
        raise (InfeasibleError if is_infeasible else SolverError)(
            f"{solver} ended as {problem.status}."
        )
    duals = np.zeros(len(form.constant))
    if form.zeros:
        duals[: form.zeros] = -equal.dual_value
    if form.nonnegatives:
        duals[form.zeros : first_cone] = above.dual_value
    for places, cone in cones:
        duals[places[0]], duals[places[1:]] = (
            np.ravel(cone.dual_value[0]),
            np.reshape(cone.dual_value[1], places[1:].shape),
        )
    for places, unfold, matrix in matrices:
        duals[places] = unfold.T @ np.ravel(matrix.dual_value)
    return x.value, duals


def _triangle(order: int) -> int:
    return order * (order + 1) // 2


def _unfolding(order: int) -> Floats:
    """From a scaled triangle to all entries of its matrix."""
    unfold, (column, row) = np.zeros((order, order, _triangle(order))), np.tril_indices(order)
    unfold[row, column, np.arange(len(row))] = unfold[column, row, np.arange(len(row))] = np.where(
        row == column, 1, 0.5**0.5
    )
    return unfold.reshape(order**2, -1)


def _check_mosek() -> None:
    if importlib.util.find_spec("mosek") is None:
        raise InputError("solver='MOSEK' needs the mosek package: pip install mosek")
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        raise InputError(
            "MOSEK is installed but has no valid licence. Install one, or leave solver unset to use Clarabel."
        ) from error
