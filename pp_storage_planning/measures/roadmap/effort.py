"""How much searching a roadmap gets. It depends on the study's size, never on the clock."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pp_storage_planning.study.study import Study


@dataclass(frozen=True)
class Effort:
    """What one strategy may take, beyond the first and the last year of each approach.

    Attributes:
        sizings: The years for which batteries are sized.
        other_searches: Those for which other measures are searched.
        checks: The stagings that are checked, each with the operating costs found in the last.
        years_per_dispatch: The most years in a row that may share one schedule of the batteries.
        refines_pure: Whether reinforcement alone and storage alone get those further years even
            if they cannot be the best.
        settles_for_taps: Whether no other way to hold the voltages is tried while fixed taps do.
    """

    sizings: int
    other_searches: int
    checks: int
    years_per_dispatch: int = 1
    refines_pure: bool = True
    settles_for_taps: bool = False


# By the most work that one replay of all cases and outages may be, counted in steps times nodes.
EFFORTS = {
    5e4: Effort(sizings=25, other_searches=40, checks=4),
    2e6: Effort(sizings=4, other_searches=10, checks=2),
    math.inf: Effort(
        sizings=3,
        other_searches=1,
        checks=1,
        years_per_dispatch=10,
        refines_pure=False,
        settles_for_taps=True,
    ),
}


def effort_for(study: Study) -> Effort:
    work = sum(len(case.horizon) * case.grid.node_count for case in study.cases)
    work *= 1 + len(study.outages)
    return next(effort for most_work, effort in EFFORTS.items() if work <= most_work)
