"""The choice of conic solver, and the calls to it."""

from __future__ import annotations

import importlib.util
from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Floats
from pp_storage_planning.errors import InputError, PlanningError

CLARABEL, MOSEK = SOLVERS = ("CLARABEL", "MOSEK")
CONE_SIZE = 3
# Problems come scaled by their physics. Clarabel's own scaling and its refinement of each linear solve then only
# cost time, about half of it, so they are the second try.
CLARABEL_TRIES: tuple[dict[str, object], ...] = (
    {"equilibrate_enable": False, "iterative_refinement_enable": False, "tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7},
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9, "max_iter": 500, "tol_infeas_rel": 1e-14},
)


class SolverError(PlanningError):
    """The solver gave up on a problem that has a solution."""


@dataclass(frozen=True)
class StandardForm:
    """Minimise x·quadratic·x / 2 + linear·x, where the rows of `constant + matrix·x` are in turn
    zero, not negative, and second-order cones of three rows each."""

    quadratic: sp.csc_array
    linear: Floats
    matrix: sp.csc_array
    constant: Floats
    zeros: int
    nonnegatives: int

    @property
    def cones(self) -> int:
        return (len(self.constant) - self.zeros - self.nonnegatives) // CONE_SIZE


def choose_solver(name: str | None) -> str:
    solver = CLARABEL if name is None else str(name).upper()
    if solver not in SOLVERS:
        raise InputError(f"solver is {name!r}, but must be 'CLARABEL', 'MOSEK' or None.")
    if solver == MOSEK:
        _check_mosek()
    return solver


def solve(form: StandardForm, solver: str) -> tuple[Floats, Floats]:
    """The optimum and the dual value of each row."""
    return _with_clarabel(form) if solver == CLARABEL else through_cvxpy(form, solver)


def through_cvxpy(form: StandardForm, solver: str) -> tuple[Floats, Floats]:
    import cvxpy as cp  # takes a second, and the default path does without

    x = cp.Variable(len(form.linear))
    rows, first_cone = form.constant + form.matrix @ x, form.zeros + form.nonnegatives
    equal, above = rows[: form.zeros] == 0, rows[form.zeros : first_cone] >= 0
    constraints = [equal] * bool(form.zeros) + [above] * bool(form.nonnegatives)
    if form.cones:
        head, first, second = (rows[first_cone + part :: CONE_SIZE] for part in range(CONE_SIZE))
        constraints.append(cp.SOC(head, cp.vstack([first, second])))
    objective = form.linear @ x + cp.quad_form(x, form.quadratic, assume_PSD=True) / 2
    problem = cp.Problem(cp.Minimize(objective), constraints)
    try:
        problem.solve(solver=solver)
    except cp.SolverError as error:
        raise SolverError(f"{solver} failed: {error}") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"{solver} ended as {problem.status} on a problem that has a solution.")
    duals = np.zeros(len(form.constant))
    if form.zeros:
        duals[: form.zeros] = -equal.dual_value
    if form.nonnegatives:
        duals[form.zeros : first_cone] = above.dual_value
    if form.cones:
        heads, tails = constraints[-1].dual_value
        duals[first_cone:] = np.vstack([np.ravel(heads), np.reshape(tails, (2, -1))]).T.ravel()
    return x.value, duals


def _with_clarabel(form: StandardForm) -> tuple[Floats, Floats]:
    cones = [clarabel.ZeroConeT(form.zeros), clarabel.NonnegativeConeT(form.nonnegatives)]
    cones += [clarabel.SecondOrderConeT(CONE_SIZE)] * form.cones
    upper, nearly = sp.triu(form.quadratic, format="csc"), None
    for changes in CLARABEL_TRIES:
        settings = clarabel.DefaultSettings()
        for name, value in {"verbose": False, "direct_solve_method": "faer", "max_threads": 1, **changes}.items():
            setattr(settings, name, value)
        result = clarabel.DefaultSolver(upper, form.linear, -form.matrix, form.constant, cones, settings).solve()
        if result.status == clarabel.SolverStatus.Solved:
            return np.array(result.x), np.array(result.z)
        if result.status == clarabel.SolverStatus.AlmostSolved:
            nearly = np.array(result.x), np.array(result.z)
            if max(result.r_prim, result.r_dual) < 1e-6:
                break
    if nearly is None:
        raise SolverError(f"Clarabel ended as {result.status} on a problem that has a solution. Please report it.")
    return nearly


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
