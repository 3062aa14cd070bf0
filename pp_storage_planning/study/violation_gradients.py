"""The violated limits of a case, each linearised once about its worst step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.solver import blocks
from pp_storage_planning.study.case import Case


class LinearisedLimits(NamedTuple):
    """Some limits at some steps. An excess is in tolerances.

    Attributes:
        gradients: Limit by node: the excess per MW + j Mvar drawn, at the limit's worst step.
        estimates: Step by limit: the excess that this predicts.
        is_reversed: Step by limit: whether it is a current that flows the other way than there.
    """

    gradients: Complexes
    estimates: Floats
    is_reversed: Bools


def gradients_at(case: Case, steps: Ints, limits: Ints) -> Complexes:
    """Limit by node: the excess per MW + j Mvar drawn, each limit at its own one of `steps`."""
    grids = case.grids[steps]
    demand_mva = case.demand.at(steps)
    readings = grids.reading_gradients(
        np.arange(len(limits)),
        limits,
        demand_mva=demand_mva,
        voltage_pu=grids.power_flow(demand_mva),
    )
    return readings.by_demand * case.grid.limits.scale[limits, None]


def linearised_at_worst(
    case: Case, steps: Ints, limits: Ints, violations: Floats
) -> LinearisedLimits:
    """`violations` are the excess without batteries, one of `steps` by one of `limits`."""
    table = case.grid.limits
    worst_rows = violations.argmax(axis=0)
    gradients = gradients_at(case, steps[worst_rows], limits)

    conjugate = gradients.conj().T
    by_demand = np.vstack(  # step by limit
        [(case.demand.at(steps[rows]) @ conjugate).real for rows in blocks(case.grid, len(steps))]
    )
    at_worst_steps = by_demand[worst_rows, np.arange(len(limits))]
    estimates = violations.max(axis=0) + by_demand - at_worst_steps
    zero_current = -table.bound[limits] * table.scale[limits]
    is_reversed = table.is_current[limits] & (estimates < zero_current)
    return LinearisedLimits(gradients, estimates, is_reversed)
