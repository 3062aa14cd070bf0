"""Solves a CVXPY problem in place, so that its variables and constraints get their values.

This is for problems that a user has had a hand in. The package's own go through `models`.
"""

from __future__ import annotations

import warnings

import cvxpy as cp
import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.solving.models import Terms
from pp_storage_planning.solving.solvers import (
    CLARABEL,
    CVXPY_LOCK,
    ClarabelSettings,
    InfeasibleError,
    SolverError,
)

SUITABLE_OBJECTIVE_SIZES = (1.0, 1e4)

COMMON_SETTINGS: ClarabelSettings = {"direct_solve_method": "qdldl", "max_threads": 1}
# An attempt that stalls just short of Clarabel's tolerances of 1e-8 passes if it is within these.
ALMOST_SOLVED: ClarabelSettings = {
    "reduced_tol_feas": 1e-6,
    "reduced_tol_gap_abs": 1e-6,
    "reduced_tol_gap_rel": 1e-6,
}
# Refining each linear solve takes half the time, and is seldom needed without matrices.
QUICK_ATTEMPT = ALMOST_SOLVED | {"iterative_refinement_enable": False, "max_iter": 70}
# With Clarabel's own regularisation of 1e-8, semidefinite problems often stall near the optimum.
CAREFUL_ATTEMPTS = (ALMOST_SOLVED | {"static_regularization_constant": 1e-7}, ALMOST_SOLVED)
ROUGH_ATTEMPTS: tuple[ClarabelSettings, ...] = (
    {"static_regularization_constant": 1e-6, "max_step_fraction": 0.9, "max_iter": 500},
    {"equilibrate_enable": False, "max_step_fraction": 0.9, "max_iter": 500},
)


class UnboundedError(SolverError):
    """The solver says that the objective can fall without end."""


class _LastValues:
    """The values that the last solve left in CVXPY's variables, as `models.VariableValues`."""

    def __getitem__(self, variable: cp.Variable) -> Floats:
        return variable.value


LAST_VALUES = _LastValues()


class SavedValues:
    """The values and the duals that a solve left in a problem, to put back after another."""

    def __init__(self, problem: cp.Problem) -> None:
        self._duals = [(dual, dual.value) for dual in _duals_of(problem)]
        self._values = [(variable, variable.value) for variable in problem.variables()]

    def restore_values(self) -> None:
        for variable, value in self._values:
            variable.save_value(value)

    def restore_duals(self) -> None:
        for dual, value in self._duals:
            dual.save_value(value)


def scale_duals(problem: cp.Problem, factor: float) -> None:
    """Multiply the duals of a solved problem, as for an objective that is so many times larger."""
    for dual in _duals_of(problem):
        if dual.value is not None:
            dual.save_value(factor * dual.value)


def _duals_of(problem: cp.Problem) -> list[cp.Variable]:
    """Return each dual once, even if its constraint is listed twice."""
    by_id = {dual.id: dual for each in problem.constraints for dual in each.dual_variables}
    return list(by_id.values())


def linear_cost(terms: Terms) -> cp.Expression:
    """Return the sum of each variable times its prices."""
    products = (cp.sum(cp.multiply(price, variable)) for variable, price in terms)
    return sum(products, start=cp.Constant(0.0))


def unit_of(objective: cp.Expression) -> float:
    """Return what to divide an objective by, so that its size suits the solver's tolerances.

    Its size is how much it changes as its variables go from 0 to values of about 1.
    """
    random = np.random.default_rng(0)
    values = []
    for highest in (0, 1, 1):
        for variable in objective.variables():
            variable.save_value(random.uniform(0, highest, variable.shape))
        with np.errstate(all="ignore"):
            values.append(float(objective.value))
    size = np.ptp(values)
    if not (np.isfinite(size) and size):
        return 1.0
    return float(size / np.clip(size, *SUITABLE_OBJECTIVE_SIZES))


def solve_in_place(problem: cp.Problem, solver: str) -> bool:
    """Solve, and say whether the solution is accurate.

    Raises:
        SolverError: If there is no solution. Its subclasses tell why, if the solver does.
    """
    statuses = []
    for settings in _attempts(problem, solver):
        status = _status_of_attempt(problem, solver, settings)
        if status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return status == cp.OPTIMAL or settings.items() >= ALMOST_SOLVED.items()
        statuses.append(status)
        if status in (cp.INFEASIBLE, cp.UNBOUNDED):
            break
    if cp.INFEASIBLE in statuses or cp.INFEASIBLE_INACCURATE in statuses:
        raise InfeasibleError(f"{solver} finds the problem infeasible.")
    if cp.UNBOUNDED in statuses or cp.UNBOUNDED_INACCURATE in statuses:
        raise UnboundedError(f"{solver} finds the problem unbounded.")
    raise SolverError(f"{solver} could not solve the problem.")


def _attempts(problem: cp.Problem, solver: str) -> list[ClarabelSettings]:
    if solver != CLARABEL:
        return [{}]
    attempts = [*CAREFUL_ATTEMPTS, *ROUGH_ATTEMPTS]
    if not any(isinstance(constraint, cp.PSD) for constraint in problem.constraints):
        attempts.insert(0, QUICK_ATTEMPT)
    return [COMMON_SETTINGS | settings for settings in attempts]


def _status_of_attempt(problem: cp.Problem, solver: str, settings: ClarabelSettings) -> str:
    try:
        with CVXPY_LOCK, warnings.catch_warnings():
            # The caller says so itself.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=solver, warm_start=False, **settings)
    except cp.SolverError:
        return cp.SOLVER_ERROR
    return problem.status
