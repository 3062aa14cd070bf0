"""Every way in which a solver can end gives a result or an error, and only an optimum is one."""

from types import SimpleNamespace

import clarabel
import cvxpy as cp
import highspy
import numpy as np
import pytest
from nets import day, factors, two_buses

import pp_storage_planning as psp
from pp_storage_planning.solving import solvers
from pp_storage_planning.solving.conic import ConicProgram
from pp_storage_planning.solving.integer import IntegerProgram
from pp_storage_planning.solving.solvers import InfeasibleError, SolverError

CLARABEL_STATUSES = [name for name in dir(clarabel.SolverStatus) if name[0].isupper()]
HIGHS_STATUSES = list(highspy.HighsModelStatus.__members__)
CVXPY_STATUSES = [
    *cp.settings.SOLUTION_PRESENT,
    *cp.settings.INF_OR_UNB,
    *cp.settings.ERROR,
]


def make_clarabel_end_as(monkeypatch, name, residual):
    """Let Clarabel solve as usual, but report this status and residual."""
    real_solver = clarabel.DefaultSolver

    def solver(*arguments):
        solution = real_solver(*arguments).solve()
        status = solution.status
        if status == clarabel.SolverStatus.Solved:
            status = getattr(clarabel.SolverStatus, name)
        report = SimpleNamespace(
            status=status, x=solution.x, z=solution.z, r_prim=residual, r_dual=residual
        )
        return SimpleNamespace(solve=lambda: report)

    monkeypatch.setattr(clarabel, "DefaultSolver", solver)


def at_least_two(program):
    """Return `program` with the problem of the least x that is at least 2."""
    variable = program.add_variables(1)
    program.require_nonnegative(-2, (1, variable))
    program.add_cost(1, variable)
    return program


def solve_conic(solver=solvers.CLARABEL):
    return at_least_two(ConicProgram()).solve(solver, variable_scale=1, cost_scale=1)


@pytest.mark.parametrize("name", CLARABEL_STATUSES)
def test_each_status_of_clarabel(name, monkeypatch):
    make_clarabel_end_as(monkeypatch, name, residual=1e-3)
    if name in ("Solved", "AlmostSolved"):
        solution = solve_conic()
        assert solution.values == pytest.approx([2])
        assert solution.is_accurate == (name == "Solved")
    else:
        with pytest.raises(SolverError, match=name) as error:
            solve_conic()
        assert isinstance(error.value, InfeasibleError) == name.endswith("PrimalInfeasible")


@pytest.mark.parametrize("status", sorted(set(CVXPY_STATUSES)))
def test_each_status_of_cvxpy(status, monkeypatch):
    monkeypatch.setattr(cp.Problem, "status", status)
    if status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        assert solve_conic(cp.SCS).is_accurate == (status == cp.OPTIMAL)
    else:
        with pytest.raises(SolverError, match=status) as error:
            solve_conic(cp.SCS)
        assert isinstance(error.value, InfeasibleError) == (status == cp.INFEASIBLE)


@pytest.mark.parametrize("name", HIGHS_STATUSES)
def test_each_status_of_highs(name, monkeypatch):
    status = getattr(highspy.HighsModelStatus, name)
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda self: status)
    is_failure = name.endswith(("Error", "Interrupt", "Notset", "Empty", "MemoryLimit"))
    if is_failure:
        with pytest.raises(SolverError, match=name):
            at_least_two(IntegerProgram()).solve_relaxation()
        return
    proves_infeasible = name in ("kInfeasible", "kUnboundedOrInfeasible", "kObjectiveBound")
    expected_bound = 2 if name == "kOptimal" else np.inf if proves_infeasible else -np.inf
    assert at_least_two(IntegerProgram()).solve_relaxation().lower_bound == expected_bound


@pytest.mark.parametrize("is_small", [True, False])
def test_an_unbounded_problem_is_not_taken_for_an_infeasible_one(is_small):
    program = IntegerProgram()
    count, free = program.add_bounded_variables(2, 1, integer=True)
    program.require_nonnegative(0, (1, free), (-1, count))
    program.add_cost(-1, count)
    assert program.solve(absolute_gap=0, max_nodes=10, is_small=is_small).lower_bound == -np.inf


def test_rows_that_highs_rejects_are_an_error():
    program = at_least_two(IntegerProgram())
    program.require_nonnegative(1, (1e20, np.array([0])))
    with pytest.raises(SolverError, match="numbers this large"):
        program.solve_relaxation()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pp_storage_planning.PlanningWarning")
@pytest.mark.parametrize("method", ["least_cost", "benders", "expected_gain"])
def test_a_plan_from_rough_solves_claims_no_gap(method, monkeypatch):
    profiles = factors(day(0.5, 1.3, [19])[::4], freq="4h")
    profiles.iloc[4, 0] = 1.3
    prices = [20, 20, 80, 80, 900, 80]
    assert psp.plan(two_buses(), profiles, prices=prices, method=method).gap is not None
    make_clarabel_end_as(monkeypatch, "AlmostSolved", residual=1e-3)
    plan = psp.plan(two_buses(), profiles, prices=prices, method=method)
    assert plan.gap is None
    assert solvers.INACCURATE_NOTE in plan.notes
