"""The feasibility cuts, which exclude points that violate the limits. `cuts` has the symbols.

They come from days without prices. The objective V of such a day is the least limit slack that
it needs, in MVA, summed over its nodes and intervals without regard to their length. Where its
batteries may grow instead, that counts as the slack that would cost the same. So a point is
feasible only if V = 0. A tangent lies below V, and so must be at most 0 at every feasible point.
Where the day was solved it is above 0, which excludes that point.

The paper has no such cuts, though its subproblems have no solution if the batteries are too small.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Bools, Ints
from pp_storage_planning.methods.benders.cuts import only_in_state, tangent, zero_cut
from pp_storage_planning.methods.benders.day_problem import SolvedDay
from pp_storage_planning.methods.benders.point import PointLayout, SizeSlopes
from pp_storage_planning.solving.master_problem import Cut


@dataclass(frozen=True, kw_only=True)
class FeederViolation:
    """A feeder that needs limit slack on one day, and the tangent of that slack V_f in the sizes.

        V_f(s) >= `intercept_mva` + `size_slopes` · s

    Attributes:
        season: That of the day.
        intercept_mva: The value of the tangent without batteries. It may be negative.
        size_slopes: In MVA of limit slack. They are 0 at the candidates of other feeders.
        open_lines: By switchable line: whether it is open and touches the feeder. The feeder stays
            as it is until one of these is closed, whatever is switched elsewhere. Opening one of
            its own lines cuts off buses, which must then be fed through one of these.
    """

    season: int
    intercept_mva: float
    size_slopes: SizeSlopes
    open_lines: Bools


def feeder_violations(
    layout: PointLayout, solved: SolvedDay, candidate_nodes: Ints, tolerance_mva: float
) -> list[FeederViolation]:
    """Split the tangent of a day's limit slack into those of the feeders that need any.

    Feeders meet only at the slack buses, so the day's problem is one problem for each, and each
    must hold by itself. That gives tighter cuts than their sum, and they hold in more states.

        V_f(s) >= V_f* − ε + g_s · (s − s*)      with g_s at the feeder's candidates only

    V_f* is the limit slack at the feeder's nodes. The dual objective is known only for the whole
    day, so each feeder takes off all of ε, the distance between the primal and the dual objective.
    """
    problem = solved.problem
    solution = solved.solution
    grid = layout.grid
    is_closed = problem.is_closed
    feeder_of_node = grid.feeder_of_node(is_closed)
    feeder_of_candidate = feeder_of_node[candidate_nodes]
    feeder_of_line_end = feeder_of_node[grid.meshed.ends[grid.edges]]  # switchable line by end

    slack_mva = np.bincount(feeder_of_node, weights=solution.shortfall_mva)  # by feeder
    duality_gap_mva = abs(solution.objective - solution.dual_objective)
    # If only the sum exceeds the tolerance, the worst feeder still counts.
    is_violated = slack_mva >= min(tolerance_mva, slack_mva.max())

    violations = []
    for feeder in np.flatnonzero(is_violated):
        size_slopes = solution.size_slopes.times(feeder_of_candidate == feeder)
        constant_mva = slack_mva[feeder] - duality_gap_mva - size_slopes.dot(problem.sizes)
        touches_feeder = (feeder_of_line_end == feeder).any(axis=1)
        violation = FeederViolation(
            season=problem.day.season,
            intercept_mva=float(constant_mva),
            size_slopes=size_slopes,
            open_lines=~is_closed & touches_feeder,
        )
        violations.append(violation)
    return violations


def feeder_limit_cut(layout: PointLayout, violation: FeederViolation) -> Cut:
    """Return the cut that asks for batteries large enough to take a feeder's limit slack to 0.

        0 >= V_f* − ε + g_s · (s − s*)  −  M Σ χ_l      over the open lines l that touch the feeder

    The master can meet it with larger batteries on the feeder, or by closing one of those lines.
    """
    slope = layout.slope_in_sizes(violation.size_slopes)
    cut = Cut(None, violation.intercept_mva, slope)
    return _only_while_feeder_is_unchanged(layout, cut, violation)


def site_cut(layout: PointLayout, violation: FeederViolation) -> Cut:
    """Return the cut that asks for a battery at one of the candidates that can help a feeder.

        0 >= 1 − Σ u_n − Σ χ_l      over the candidates n with a slope below 0,
                                    and the open lines l that touch the feeder

    It holds only if `intercept_mva` is above 0. Then nothing else can meet the `feeder_limit_cut`.
    For whole numbers this is nothing new, but it keeps the master's linear relaxation from paying
    for only a small fraction of a site.
    """
    slopes = violation.size_slopes
    can_help = (slopes.per_mva < 0) | (slopes.per_mwh < 0)  # by candidate
    slope = layout.slope_in_sites(np.where(can_help, -1.0, 0.0))
    cut = Cut(None, 1.0, slope, is_combinatorial=True)
    return _only_while_feeder_is_unchanged(layout, cut, violation)


def partly_closed_limit_cut(layout: PointLayout, solved: SolvedDay) -> Cut:
    """Return the cut from a day that needs limit slack even with partly closed lines.

        0 >= D + g_s · (s − s*) + g_χ · (χ − χ*)

    It holds in all switch states, and so can exclude many that have not been tried.
    """
    return tangent(layout, solved, cost_part=None)


def _only_while_feeder_is_unchanged(
    layout: PointLayout, cut: Cut, violation: FeederViolation
) -> Cut:
    return only_in_state(
        layout,
        cut,
        floor=zero_cut(layout, cost_part=None),
        season=violation.season,
        open_lines=violation.open_lines,
    )
