"""What a sequence of measures would build for one year alone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.measures.applied import AppliedMeasure
from pp_storage_planning.measures.equipment import Equipment
from pp_storage_planning.measures.roadmap.growing_study import GrowingStudy
from pp_storage_planning.measures.search import NO_EQUIPMENT, MeasureSearch
from pp_storage_planning.results.alternatives import CURTAILMENT, REACTIVE_POWER, STORAGE

CONTROLS = (REACTIVE_POWER, CURTAILMENT)


@dataclass(frozen=True)
class Approach:
    """A way to hold the limits in any one year.

    Attributes:
        measures: They are added in turn until the limits hold. Batteries come last.
        base: What the grid has before them.
        first_year: The first for which it is solved, if not the first with a violation.
        keeps_final_buses: Whether batteries go only where the last year has them, so that they can
            be extended in steps.
    """

    measures: tuple[str, ...]
    base: Equipment = NO_EQUIPMENT
    first_year: int | None = None
    keeps_final_buses: bool = False

    @property
    def sizes_batteries(self) -> bool:
        return STORAGE in self.measures

    def start(self, study: GrowingStudy) -> int:
        """The first year for which it is solved."""
        return self.first_year or study.first_broken_year or 0

    def without_batteries(self, search: MeasureSearch) -> AppliedMeasure:
        """All its other measures. The controls are dispatched together."""
        applied = search.operate(self.base)
        for measure in self.measures:
            if not applied.holds and measure not in (*CONTROLS, STORAGE):
                applied = search.add(measure, applied.equipment)
        if applied.holds or not set(CONTROLS) & set(self.measures):
            return applied
        with_controls = replace(
            applied.equipment,
            reactive_power=REACTIVE_POWER in self.measures,
            curtailment=CURTAILMENT in self.measures,
        )
        return search.operate(with_controls)

    def solve(self, study: GrowingStudy, year: int) -> Solution:
        search = study.search(year)
        applied = self.without_batteries(search)
        if self.sizes_batteries:
            applied = self._add_batteries(study, search, applied.equipment)
        return Solution(
            approach=self,
            year=year,
            equipment=applied.equipment,
            violated_step_count=applied.violated_step_count,
            operating_costs={year: applied.operating_cost},
            loss_factors=study.loss_factors,
        )

    def _add_batteries(
        self, study: GrowingStudy, search: MeasureSearch, base: Equipment
    ) -> AppliedMeasure:
        assert search.method is not None
        if base.reactive_power and not search.method._models_regulation:
            base = replace(base, reactive_power=False)
        final_search = study.search(study.last_year)
        if self.keeps_final_buses and search is not final_search:
            final = final_search.add(STORAGE, base)
            if final.holds and final.has_batteries:
                applied = search.add_batteries(base, final.equipment.sites.bus)
                if applied.holds:
                    return applied
        return search.add(STORAGE, base)


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """The equipment that an approach found for one year. It is taken to do in earlier years too.

    Attributes:
        approach: The one that found it.
        year: The one that it was found for.
        equipment: What the grid then has.
        violated_step_count: The violations that it leaves in that year.
        operating_costs: By year, as far as they are known: all costs but those of ownership.
        loss_factors: By year: how the grid's losses may have grown.
    """

    approach: Approach
    year: int
    equipment: Equipment
    violated_step_count: int
    operating_costs: dict[int, float]
    loss_factors: Floats

    @property
    def holds(self) -> bool:
        return not self.violated_step_count

    @cached_property
    def batteries(self) -> list[tuple[int, float, float]]:
        """The bus, the MVA and the MWh of each."""
        sites = self.equipment.sites
        return list(zip(map(int, sites.bus), sites.sn_mva, sites.max_e_mwh, strict=True))

    def operating_cost(self, year: int) -> float:
        """Interpolated between the years for which it is known, and estimated beyond them."""
        known_years = sorted(self.operating_costs)
        costs = [self.operating_costs[known] for known in known_years]
        cost = float(np.interp(year, known_years, costs))
        if cost >= 0 or self.batteries:
            return cost
        # A saving without batteries is one of losses, and so grows with them.
        nearest_year = min(max(year, known_years[0]), known_years[-1])
        return cost * self.loss_factors[year] / self.loss_factors[nearest_year]
