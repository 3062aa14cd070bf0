import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_storage_planning.solving.small_problems import SmallProblems, solve_side_by_side


def random_problems(seed, count, variables, rows):
    """About half of them have rows that cannot all be met."""
    random = np.random.default_rng(seed)
    return SmallProblems(
        weight=10 ** random.uniform(-5, 0, (count, variables)),
        cost=random.normal(0, 1, (count, variables)) * random.integers(2, size=(count, variables)),
        offset=random.normal(0, 0.5, (count, 2, rows)),
        slope=random.normal(0, 0.5, (count, 2, rows, variables)),
        curvature=random.uniform(0, 2, (count, rows)) * random.integers(2, size=(count, rows)),
        penalty=10.0 ** random.choice([1, 3], (count, rows)),
    )


def objective(problems, number, x):
    u, v = (problems.offset[number, part] + problems.slope[number, part] @ x for part in (0, 1))
    rows = u + cp.multiply(problems.curvature[number] / 2, cp.square(u) + cp.square(v))
    own_cost = problems.weight[number] @ cp.square(x) / 2 + problems.cost[number] @ x
    return own_cost + problems.penalty[number] @ cp.pos(rows)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 6))
def test_each_solution_is_as_good_as_a_conic_solvers(seed, variables, rows):
    problems = random_problems(seed, 4, variables, rows)
    for number, ours in enumerate(solve_side_by_side(problems)):
        x = cp.Variable(variables)
        best = cp.Problem(cp.Minimize(objective(problems, number, x)), [cp.abs(x) <= 1]).solve()
        assert np.abs(ours).max() <= 1
        assert objective(problems, number, ours).value == pytest.approx(best, rel=1e-5, abs=1e-4)


def test_a_solution_does_not_depend_on_the_other_problems_or_on_rounding():
    problems = random_problems(0, 600, variables=4, rows=4)
    together = solve_side_by_side(problems)
    is_picked = np.arange(600) % 3 == 0
    picked = problems[is_picked]
    picked.offset[:] *= 1 + 1e-13
    np.testing.assert_allclose(solve_side_by_side(picked), together[is_picked], atol=1e-5)
