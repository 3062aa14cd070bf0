"""The kinds of cut, (14) in the paper, and the operations that they are made with.

A cut is a linear function a + g · x of the master's point x. That holds the sizes s, which are the
ratings and capacities, the built sites u, and the closed lines χ of each season. A star marks the
values at which a day was solved.

An optimality cut says θ_k >= a + g · x, where θ_k is the master's estimate of one part of the cost.
These are in `optimality_cuts`:

    floor_cut                 The scenarios cost at least what they would without losses or limits.
                              Added before the first iteration. Holds in all switch states.
    cost_cut                  The scenarios cost at least their tangent. Added at each point that
                              passes the check of the limits. Holds in the state χ* only.
    partly_closed_cost_cut    The same with partly closed lines. Added with it if the season's
                              state is new. Holds in all states.
    violation_cost_cut        The limit slack costs at least its tangent. Takes the place of the
                              feasibility cuts if no plan can hold the limits.

A feasibility cut says 0 >= a + g · x. These are in `feasibility_cuts`. They are added when a day
needs limit slack, the fictitious power of `subproblem`, to hold the limits:

    feeder_limit_cut          The tangent of a feeder's limit slack must come down to 0. Holds as
                              long as the switching leaves that feeder as it is.
    site_cut                  One of the candidates that can help must be built. Added with it if
                              the feeder cannot do without a battery. Holds just as long.
    partly_closed_limit_cut   The tangent of the day's limit slack with partly closed lines must
                              come down to 0. Added if the day's state is new. Holds in all states.

`evaluation` decides which days are solved at a point, and adds their cuts.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_storage_planning.arrays import Bools
from pp_storage_planning.methods.benders.day_problem import SolvedDay
from pp_storage_planning.methods.benders.point import PointLayout
from pp_storage_planning.solving.master_problem import Cut


def tangent(layout: PointLayout, solved: SolvedDay, *, cost_part: int | None) -> Cut:
    """Return the plane that touches a day's objective Q from below, where the day was solved.

        Q(s)    >= D + g_s · (s − s*)                       in the radial state χ*
        Q(s, χ) >= D + g_s · (s − s*) + g_χ · (χ − χ*)      if χ* was partly closed

    D is the value of the dual solution, and g_s and g_χ are its marginal costs of the fixed sizes
    and closed shares. The subproblem is convex, and s and χ only change its right-hand sides. So
    that dual solution stays feasible for all other s and χ, and its value there, which is this
    plane, is a lower bound by weak duality. The primal objective in the place of D would lift the
    plane by the solver's tolerance.

    Where no battery is built, g_s is minus a bound on what one could earn at the nodal prices. That
    is dual feasible too: see `earnings.with_slopes_from_prices`.

    A radial state is built into the model, so its tangent says nothing of other states: see
    `only_in_state`. The model with partly closed lines is that of each radial state where χ is 0
    or 1, so its tangent holds in all of them.
    """
    problem = solved.problem
    solution = solved.solution
    constant = solution.dual_objective - solution.size_slopes.dot(problem.sizes)
    slope = layout.slope_in_sizes(solution.size_slopes)
    if solution.line_slopes is not None:
        constant -= float(solution.line_slopes @ problem.closed_share)
        slope += layout.slope_in_lines(problem.day.season, solution.line_slopes)
    return Cut(cost_part, float(constant), slope)


def only_in_state(
    layout: PointLayout, cut: Cut, *, floor: Cut, season: int, open_lines: Bools
) -> Cut:
    """Return `cut` so that it has no effect once one of `open_lines` is closed in `season`.

        a + g · x  −  M Σ χ_l      over the lines l in `open_lines`

    While those lines stay open, the sum is 0 and this is the cut as it was. All radial states
    close equally many lines, so any other state closes a line that is open in this one. Then the
    sum is at least 1, and the cut falls to its `floor` or below, which is true in every state.

    M is the most by which the cut can lie above the floor. Their difference is linear, so it is
    largest with each position of x at its upper bound where the difference rises, and else at 0.
    """
    rising_slope = np.maximum(cut.slope - floor.slope, 0)
    max_above_floor = cut.constant - floor.constant + float(rising_slope @ layout.upper_bounds)
    big_m = max(max_above_floor, 0)
    return replace(cut, slope=cut.slope - layout.slope_in_lines(season, big_m * open_lines))


def weighted_sum(cuts: list[Cut], weights: list[float], *, cost_part: int) -> Cut:
    """Return the weighted sum of lower bounds, which bounds the sum, as no weight is negative."""
    constant = np.dot(weights, [cut.constant for cut in cuts])
    slope = np.dot(weights, [cut.slope for cut in cuts])
    return Cut(cost_part, float(constant), slope)


def zero_cut(layout: PointLayout, *, cost_part: int | None) -> Cut:
    """Return the function that is 0 at every point. That is the floor of any limit slack."""
    return Cut(cost_part, 0.0, np.zeros(layout.length))
