import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_storage_planning.solving.integer import IntegerProgram

MAX_COUNT = 40


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([-0.5, 0.001, 1, 50, np.inf]))
def test_a_cutoff_loses_no_integer_point_below_it(seed, above_the_best):
    random = np.random.default_rng(seed)
    costs = random.uniform(1, 2, 3)
    slopes = random.uniform(0, 5, (4, 3))  # cut by count
    constants = random.uniform(5, 150, 4)
    points = np.array(list(itertools.product(range(MAX_COUNT + 1), repeat=3)))
    best = (points @ costs + np.maximum(constants - points @ slopes.T, 0).max(axis=1)).min()

    program = IntegerProgram()
    counts = program.add_count_variables(1, 3)
    remaining_cost = program.add_bounded_variables(1)
    program.require_nonnegative(MAX_COUNT, (-1, counts))
    program.add_to_rows(
        program.require_nonnegative(-constants, (1, remaining_cost))[:, None], slopes, counts
    )
    program.add_cost(costs, counts)
    program.add_cost(1, remaining_cost)
    result = program.solve(absolute_gap=1e-7, max_nodes=10**5, cutoff=best + above_the_best)

    assert result.lower_bound <= best + 1e-5
    if above_the_best > 0:
        assert result.cost == pytest.approx(best, abs=1e-5)
        assert result.values[counts] == pytest.approx(result.values[counts].round(), abs=1e-5)
    else:
        assert result.lower_bound == pytest.approx(best + above_the_best)


@pytest.mark.parametrize("seed", range(5))
def test_trying_each_binary_in_turn_finds_the_cheapest_below_the_cutoff(seed):
    # One of these machines must make 1 unit. Each has a fixed cost, a unit cost and a capacity.
    fixed_cost, unit_cost, capacity = np.random.default_rng(seed).uniform(0.5, 2, (3, 8))
    program = IntegerProgram()
    is_used = program.add_bounded_variables(8, upper=1, integer=True)
    output = program.add_bounded_variables(8)
    program.add_to_rows(program.require_zero(-1), 1, is_used)
    program.add_to_rows(program.require_nonnegative(-1), 1, output)
    program.require_nonnegative(0, (capacity, is_used), (-1, output))
    program.add_cost(fixed_cost, is_used)
    program.add_cost(unit_cost, output)
    costs = np.where(capacity >= 1, fixed_cost + unit_cost, np.inf)

    solution = program.solve_for_one_of(is_used, np.inf)
    assert solution.cost == solution.lower_bound == pytest.approx(costs.min())
    assert solution.values[is_used].argmax() == costs.argmin()
    none_below = program.solve_for_one_of(is_used, 0.99 * costs.min())
    assert none_below.values is None
    assert none_below.lower_bound == 0.99 * costs.min()
