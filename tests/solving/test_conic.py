import importlib.util

import numpy as np
import pytest

import pp_storage_planning as psp
from pp_storage_planning.solving import conic, solvers


@pytest.mark.parametrize(
    "route",
    [solvers.solve_with_clarabel, lambda form, *_: solvers.solve_through_cvxpy(form, "CLARABEL")],
)
def test_both_routes_give_the_values_and_duals_of_a_problem_solved_by_hand(route, monkeypatch):
    # Minimise -3x - 4y + z² + w with |(x, y)| <= r = 10, z = 2 and w >= 1.
    monkeypatch.setattr(solvers, "solve_with_clarabel", route)
    program = conic.ConicProgram()
    variables = program.add_variables(5)
    x, y, z, w, r = variables
    program.fix(r, 10)
    program.add_cost([-3, -4, 0, 1, 0], variables)
    program.add_quadratic_cost(2, z, z)
    circle = program.add_cones(np.zeros((1, 3)))
    program.add_to_rows(circle, 1, np.array([r, x, y]))
    rows = [*circle[0], program.require_zero(-2, (1, z)), program.require_nonnegative(-1, (1, w))]
    solution = program.solve("CLARABEL", variable_scale=4, cost_scale=7)
    assert solution.values == pytest.approx([6, 8, 2, 1, 10], abs=1e-3)
    assert solution.duals[rows] == pytest.approx([5, -3, -4, 4, 1], abs=1e-3)


def test_a_missing_mosek_gets_a_plain_message(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(psp.InputError, match="needs the mosek package"):
        solvers.choose_solver("mosek")
