"""Solves a CVXPY problem in place, so that its variables and constraints get their values.

This is for problems that a user has had a hand in. The package's own go through `models`.
"""

from __future__ import annotations

import warnings

import cvxpy as cp

from pp_storage_planning.arrays import Floats
from pp_storage_planning.solving.solvers import (
    CLARABEL,
    CVXPY_LOCK,
    ClarabelSettings,
    InfeasibleError,
    SolverError,
)

COMMON_SETTINGS: ClarabelSettings = {"direct_solve_method": "qdldl", "max_threads": 1}
# With Clarabel's own regularisation of 1e-8, semidefinite problems often stall near the optimum.
CLARABEL_ATTEMPTS: tuple[ClarabelSettings, ...] = (
    {"static_regularization_constant": 1e-7},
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
        duals = [dual for constraint in problem.constraints for dual in constraint.dual_variables]
        self._duals = [(dual, dual.value) for dual in duals]
        self._values = [(variable, variable.value) for variable in problem.variables()]

    def restore_values(self) -> None:
        for variable, value in self._values:
            variable.save_value(value)

    def restore_duals(self) -> None:
        for dual, value in self._duals:
            dual.save_value(value)


def solve_in_place(problem: cp.Problem, solver: str) -> bool:
    """Solve, and say whether the solution has the solver's full accuracy.

    Raises:
        SolverError: If there is no solution. Its subclasses tell why, if the solver does.
    """
    attempts = (
        [COMMON_SETTINGS | each for each in CLARABEL_ATTEMPTS] if solver == CLARABEL else [{}]
    )
    for settings in attempts:
        try:
            with CVXPY_LOCK, warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=solver, warm_start=False, **settings)
        except cp.SolverError:
            continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return problem.status == cp.OPTIMAL
        if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            raise InfeasibleError(f"{solver} finds the problem infeasible.")
        if problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            raise UnboundedError(f"{solver} finds the problem unbounded.")
    raise SolverError(f"{solver} could not solve the problem.")
