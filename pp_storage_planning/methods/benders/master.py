"""The master problem, (12) in the paper: sites, sizes and a radial switch state for each season."""

from __future__ import annotations

import numpy as np

from pp_storage_planning.formulations.reconfiguration import add_radial_states
from pp_storage_planning.methods.benders.point import PointLayout
from pp_storage_planning.methods.site_rules import add_site_variables
from pp_storage_planning.solving.integer import IntegerProgram
from pp_storage_planning.solving.master_problem import Cut, MasterProblem

# The decomposition prefers points near the best one so far. Switching costs nothing, but in that
# distance it counts as this share of a typical site's cost.
SWITCH_DISTANCE = 0.002
SITE_COST_PER_COST_SCALE = 10  # the solver sees costs in tenths of a typical site


def master_problem(
    layout: PointLayout, present_value_factor: float, floors: list[Cut]
) -> MasterProblem:
    """Return the master before any day is solved. Its costs are present values.

    Args:
        layout: That of its point.
        present_value_factor: The present value of batteries that cost 1 a year.
        floors: The first cut on each part of the cost.
    """
    rules = layout.rules
    program = IntegerProgram()
    site_variables = np.concatenate(add_site_variables(program, rules))  # (12.f) to (12.h), (12.k)
    line_variables = np.concatenate(
        [add_radial_states(program, layout.grid) for _ in range(layout.season_count)]
    )

    battery_costs = np.repeat(present_value_factor * rules.variable_costs, layout.candidate_count)
    direct_costs = np.concatenate([battery_costs, np.zeros(len(line_variables))])
    typical_site_cost = present_value_factor * rules.cost_scale
    distance_weights = direct_costs.copy()
    distance_weights[layout.line_positions] = SWITCH_DISTANCE * typical_site_cost

    # Restricted masters solve faster. The first fixes sites and switch states, the second states.
    positions = np.arange(layout.length)
    site_positions = positions[layout.site_positions]
    line_positions = positions[layout.line_positions]
    restrictions = [np.concatenate([site_positions, line_positions])]
    if len(line_positions):
        restrictions.append(line_positions)

    return MasterProblem(
        program=program,
        point_variables=np.concatenate([site_variables, line_variables]),
        direct_costs=direct_costs,
        distance_weights=distance_weights,
        restrictions=restrictions,
        initial_cuts=floors,
        cost_scale=typical_site_cost / SITE_COST_PER_COST_SCALE,
    )
