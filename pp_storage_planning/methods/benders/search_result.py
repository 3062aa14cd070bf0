"""What the searches on all parts of the grid have found, put together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Bools, Complexes, Floats
from pp_storage_planning.methods.benders.days import with_node_count
from pp_storage_planning.methods.benders.part_search import PartSearch
from pp_storage_planning.solving.gap import CostChange, relative_gap
from pp_storage_planning.solving.stopping import (
    BOUNDS_CROSSED,
    GAP_REACHED,
    INACCURATE,
    OUT_OF_TIME,
    STALLED,
)

STOP_REASONS_WORST_FIRST = (BOUNDS_CROSSED, OUT_OF_TIME, INACCURATE, STALLED)


@dataclass(frozen=True, kw_only=True)
class ScenarioResult:
    """A scenario's solution on the whole grid. The fields are those of a `DaySolution`."""

    costs: pd.Series
    battery_mva: Complexes
    vm_pu: Floats
    relaxation_gap_mva: float


@dataclass(frozen=True)
class SearchResult:
    """The searches, once they have all run. Only a grid of one part can switch."""

    parts: list[PartSearch]

    @property
    def sizes(self) -> pd.DataFrame:
        """The `sn_mva` and `max_e_mwh` at each bus that gets a battery."""
        return pd.concat(
            part.sizes.table(part.study.candidates.index) for part in self.parts
        ).sort_index()

    @property
    def switchable_lines(self) -> pd.Series:
        """Whether each switchable line is closed in the user's net."""
        grid = self.parts[0].layout.grid
        return pd.Series(grid.is_closed_now, grid.lines.rename("line"))

    @property
    def is_closed(self) -> Bools:
        """Season by switchable line."""
        part = self.parts[0]
        return part.layout.is_closed(part.decomposition.current_point)

    @property
    def is_feasible(self) -> bool:
        """Whether the plan holds the limits on all the days that the sizing has seen."""
        return all(part.is_feasible for part in self.parts)

    @property
    def total_cost(self) -> float:
        """The objective, or NaN if time ran out before it was known."""
        total = sum(part.decomposition.upper_bound for part in self.parts)
        return total if np.isfinite(total) else np.nan

    @property
    def stop_reason(self) -> str:
        reasons = {part.stop_reason for part in self.parts}
        return next((each for each in STOP_REASONS_WORST_FIRST if each in reasons), GAP_REACHED)

    @property
    def gap(self) -> float | None:
        """The relative gap, or None if the bounds prove none."""
        is_doubtful = any(part.stop_reason in (BOUNDS_CROSSED, INACCURATE) for part in self.parts)
        if is_doubtful or not self.is_feasible:
            return None
        absolute_gap = sum(part.decomposition.absolute_gap for part in self.parts)
        gap = relative_gap(absolute_gap, self.cost_change)
        return gap if np.isfinite(gap) else None

    def iteration_table(self) -> pd.DataFrame:
        """Return the iterations, as if all parts had gone through theirs side by side."""
        tables = [part.decomposition.iteration_table() for part in self.parts]
        shortest = min(tables, key=len)
        if len(tables) == 1 or shortest.empty:
            return shortest
        iterations = max(tables, key=len).index
        # A part that has ended stays at its best point.
        extended = [table.reindex(iterations, method="ffill") for table in tables]
        for table, own in zip(extended, tables, strict=True):
            table.loc[iterations > len(own), "cost"] = own.upper.iloc[-1]
        total = sum(extended[1:], start=extended[0])
        gaps = [relative_gap(gap, self.cost_change) for gap in total.upper - total.lower]
        return total.assign(gap=gaps)

    @cached_property
    def scenarios(self) -> list[ScenarioResult]:
        """The solution of each scenario with the plan's batteries."""
        node_count = max(part.nodes.max() + 1 for part in self.parts)
        results = []
        for solutions in zip(*(part.scenario_solutions() for part in self.parts), strict=True):
            interval_count = len(solutions[0].vm_pu)
            battery_mva = np.zeros((interval_count, node_count), complex)
            vm_pu = np.zeros((interval_count, node_count))
            for part, solution in zip(self.parts, solutions, strict=True):
                battery_mva[:, part.nodes] += with_node_count(solution.battery_mva, len(part.nodes))
                vm_pu[:, part.nodes] = with_node_count(solution.vm_pu, len(part.nodes))
            result = ScenarioResult(
                costs=pd.DataFrame([solution.costs for solution in solutions]).sum(),
                battery_mva=battery_mva,
                vm_pu=vm_pu,
                relaxation_gap_mva=max(solution.relaxation_gap_mva for solution in solutions),
            )
            results.append(result)
        return results

    @property
    def cost_change(self) -> CostChange:
        """The present value of the batteries, and of the change in the energy bill."""
        return CostChange.total([part.decomposition.cost_change for part in self.parts])
