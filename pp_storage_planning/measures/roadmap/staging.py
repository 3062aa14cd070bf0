"""The cheapest order of solutions over the years, by dynamic programming.

Each year uses one solution, and buys what that needs beyond the assets in service. For each year
and solution, only the cheapest way to get there is kept.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pp_storage_planning.inputs.years import Years
from pp_storage_planning.measures.roadmap.purchases import Purchase, Purchasing
from pp_storage_planning.measures.roadmap.solutions import Solution


class Stage(NamedTuple):
    """A solution, and the years in which it may be used."""

    solution: Solution
    first_year: int
    last_year: int


@dataclass(frozen=True)
class Staging:
    """The solution of each year so far, and all that was bought for them.

    Attributes:
        present_cost: An estimate. It includes what the purchases cost up to the end of the horizon.
    """

    solutions: tuple[Solution, ...] = ()
    purchases: tuple[Purchase, ...] = ()
    failing_year_count: int = 0
    violated_step_count: int = 0
    present_cost: float = 0.0

    @property
    def rank(self) -> tuple[int, int, float]:
        """Fewer violations come first, and then lower costs."""
        return self.failing_year_count, self.violated_step_count, self.present_cost


def cheapest_staging(stages: Sequence[Stage], purchasing: Purchasing, years: Years) -> Staging:
    """Every year must have a stage that needs no battery."""
    discount_factors = years.inflated_discount_factors
    by_stage: dict[Stage, Staging] = {}
    for year in range(len(years.numbers)):
        # A change of solution pays only when the present one ends, or must be bought again.
        may_change = [
            staging
            for stage, staging in by_stage.items()
            if stage.last_year < year or _must_buy(staging, purchasing, year)
        ]
        reached = {}
        for stage in stages:
            if not stage.first_year <= year <= stage.last_year:
                continue
            origins = [by_stage[stage]] if stage in by_stage else []
            origins += may_change if year else [Staging()]
            extended = (
                _extended(origin, stage.solution, purchasing, discount_factors[year])
                for origin in origins
            )
            best = min(filter(None, extended), key=lambda each: each.rank, default=None)
            if best is not None:
                reached[stage] = best
        by_stage = reached
    return min(by_stage.values(), key=lambda each: each.rank)


def _must_buy(staging: Staging, purchasing: Purchasing, year: int) -> bool:
    owned = purchasing.in_service(staging.purchases, year)
    return bool(purchasing.shortfall(staging.solutions[-1], owned, year))


def _extended(
    staging: Staging, solution: Solution, purchasing: Purchasing, discount_factor: float
) -> Staging | None:
    """With one more year. None if its batteries would be more than `Siting` allows."""
    year = len(staging.solutions)
    owned = purchasing.in_service(staging.purchases, year)
    bought = purchasing.shortfall(solution, owned, year)
    if bought and not purchasing.respects_siting([*owned, *bought]):
        return None
    operating_cost = solution.operating_cost(year)
    if not solution.batteries:
        operating_cost -= sum(purchase.spare_gain for purchase in owned)
    added_cost = sum(map(purchasing.present_cost, bought)) + operating_cost * discount_factor
    return Staging(
        solutions=(*staging.solutions, solution),
        purchases=(*staging.purchases, *bought),
        failing_year_count=staging.failing_year_count + (not solution.holds),
        violated_step_count=staging.violated_step_count + solution.violated_step_count,
        present_cost=staging.present_cost + added_cost,
    )
