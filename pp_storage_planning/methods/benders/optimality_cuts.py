"""The optimality cuts, which bound the parts of the cost from below. `cuts` has the symbols.

The cost of operation is Σ w_d Q_d over the scenarios d, with their weights w_d and the objectives
Q_d of their subproblems. Q_d is the cost with hard limits, or with priced limit slack if the day
has no solution otherwise. The master has one estimate θ_k for each group of scenarios. A last one
is for the limit slack on the days without prices, which is 0 unless no plan can hold the limits.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.methods.benders.cuts import only_in_state, tangent, weighted_sum
from pp_storage_planning.methods.benders.day_problem import SolvedDay
from pp_storage_planning.methods.benders.days import Day
from pp_storage_planning.methods.benders.earnings import loss_prices, max_earnings
from pp_storage_planning.methods.benders.point import PointLayout
from pp_storage_planning.solving.master_problem import Cut
from pp_storage_planning.study.study import Study

MAX_GROUPS = 8  # scenarios beyond this share their cuts, which keeps the master small
HIGHEST_VM_PU = 2  # stands in where a node has no upper voltage limit


@dataclass(frozen=True)
class ScenarioGroup:
    """Scenarios of one season, whose weighted cost is one part of the master's cost."""

    cost_part: int  # k
    season: int
    days: list[Day]

    @property
    def weights(self) -> list[float]:
        return [day.weight for day in self.days]

    def select(self, solved_days: list[SolvedDay]) -> list[SolvedDay]:
        """Return the group's days among `solved_days`, in the order of its weights."""
        by_day = {solved.problem.day: solved for solved in solved_days}
        return [by_day[day] for day in self.days]


def group_scenarios(scenarios: list[Day], season_count: int) -> list[ScenarioGroup]:
    """Deal the scenarios of each season in turn to that season's share of the groups."""
    groups_per_season = max(MAX_GROUPS // season_count, 1)
    groups: list[ScenarioGroup] = []
    for season in range(season_count):
        days = [day for day in scenarios if day.season == season]
        for first in range(min(groups_per_season, len(days))):
            group = ScenarioGroup(len(groups), season, days[first::groups_per_season])
            groups.append(group)
    return groups


def floor_cut(study: Study, layout: PointLayout, group: ScenarioGroup) -> Cut:
    """Return the first cut of a group, which takes no solver and holds in all switch states.

        θ_k >= Σ w_d (bill_d − earnings_d · s)

    The bill is what the demand costs without the grid's losses, and the earnings are the most that
    a MVA and a MWh of battery could make by trade if no limit restrained them. Losses, penalties
    and limits only add to that. Zero would be no bound, since a feeder that exports earns money.
    """
    day_floors = [_day_floor(study, layout, day, group.cost_part) for day in group.days]
    return weighted_sum(day_floors, group.weights, cost_part=group.cost_part)


def cost_cut(
    layout: PointLayout, group: ScenarioGroup, solved_days: list[SolvedDay], floor: Cut
) -> Cut:
    """Return the weighted sum of the tangents of a group's scenarios: the paper's cut (14).

        θ_k >= Σ w_d (D_d + g_s,d · (s − s*))  −  M Σ χ_l     over the lines l that are open in χ*

    The last term takes the cut below the group's `floor` in any other switch state. Without it,
    the cut would be a false bound there. `solved_days` are the group's days in the radial state χ*.
    """
    sum_of_tangents = _sum_of_tangents(layout, group, solved_days)
    is_closed = solved_days[0].problem.is_closed  # the days of a season share their state
    return only_in_state(
        layout, sum_of_tangents, floor=floor, season=group.season, open_lines=~is_closed
    )


def partly_closed_cost_cut(
    layout: PointLayout, group: ScenarioGroup, solved_days: list[SolvedDay]
) -> Cut:
    """Return the weighted sum of the tangents of a group's scenarios with partly closed lines.

        θ_k >= Σ w_d (D_d + g_s,d · (s − s*) + g_χ,d · (χ − χ*))

    It is tight at no radial state, but holds in all. So it tells the master about the states that
    have not been tried, of which `cost_cut` says nothing.
    """
    return _sum_of_tangents(layout, group, solved_days)


def violation_cost_cut(feeder_cuts: list[Cut], cost_per_mva: float, cost_part: int) -> Cut:
    """Return a cut on the cost of the limit slack, for when the limits are priced.

        θ_k >= cost per MVA × Σ feeder cuts

    Each `feasibility_cuts.feeder_limit_cut` is at most the limit slack of another feeder or another
    day, or at most 0 once the switching changes that feeder. So their sum is at most all the limit
    slack.
    """
    return weighted_sum(feeder_cuts, [cost_per_mva] * len(feeder_cuts), cost_part=cost_part)


def _sum_of_tangents(
    layout: PointLayout, group: ScenarioGroup, solved_days: list[SolvedDay]
) -> Cut:
    tangents = [tangent(layout, solved, cost_part=group.cost_part) for solved in solved_days]
    return weighted_sum(tangents, group.weights, cost_part=group.cost_part)


def _day_floor(study: Study, layout: PointLayout, day: Day, cost_part: int) -> Cut:
    """Return bill − earnings · s for one scenario."""
    assert day.prices is not None
    price_per_mw = day.prices * day.interval_hours  # by interval
    loss_price_per_mw = loss_prices(study.main_case, day) * day.interval_hours

    # A shunt with a negative conductance generates power, so the least losses can be below 0.
    grid = layout.grid.meshed
    negative_conductance_pu = np.minimum(grid.node_shunt_pu.real, 0)
    min_losses_mw = negative_conductance_pu @ np.minimum(grid.max_vm_pu, HIGHEST_VM_PU) ** 2
    net_demand_mw = day.demand_mva.real.sum(axis=1)
    bill = price_per_mw @ net_demand_mw + min_losses_mw * loss_price_per_mw.sum()

    # A battery pays the price of energy on what the lossless flows see of it, and the price of
    # losses on the rest of its power. These prices are the same at every candidate.
    earnings = max_earnings(
        study.options.battery,
        day,
        power_prices=loss_price_per_mw[:, None].astype(complex),
        lossless_prices=(price_per_mw - loss_price_per_mw)[:, None],
    )
    return Cut(cost_part, float(bill), -layout.slope_in_sizes(earnings))
