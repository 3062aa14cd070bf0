import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_storage_planning.solving.integer import IntegerProgram

MOST = 40


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([-0.5, 0.001, 1, 50, np.inf]))
def test_a_cutoff_loses_no_whole_point_below_it(seed, above_the_best):
    random = np.random.default_rng(seed)
    costs, slopes, constants = (
        random.uniform(1, 2, 3),
        random.uniform(0, 5, (4, 3)),
        random.uniform(5, 150, 4),
    )
    points = np.array(list(itertools.product(range(MOST + 1), repeat=3)))
    best = (points @ costs + np.maximum(constants - points @ slopes.T, 0).max(axis=1)).min()

    program = IntegerProgram()
    counts, rest = program.counts(1, 3), program.bounded(1)
    program.nonnegative(MOST, (-1, counts))
    program.add(program.nonnegative(-constants, (1, rest))[:, None], slopes, counts)
    program.cost(costs, counts)
    program.cost(1, rest)
    result = program.solve(gap=1e-7, nodes=10**5, cutoff=best + above_the_best)

    assert result.bound <= best + 1e-5
    if above_the_best > 0:
        assert result.cost == pytest.approx(best, abs=1e-5)
        assert result.values[counts] == pytest.approx(result.values[counts].round(), abs=1e-5)
    else:
        assert result.bound == pytest.approx(best + above_the_best)
