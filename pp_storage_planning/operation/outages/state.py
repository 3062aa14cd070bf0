"""An outage with one way to resupply, as far as it is known without any dispatch."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from pp_storage_planning.criteria import CaseName, Outage
from pp_storage_planning.grid.resupply import Switching
from pp_storage_planning.operation.outages.case_results import CaseResult
from pp_storage_planning.operation.validation import NO_POWER_FLOW
from pp_storage_planning.study.case import Case

ESTIMATE_ERROR_FACTOR = 1.5


@dataclass(frozen=True, kw_only=True, eq=False)
class OutageState:
    """One outage and its resupply, for every set of profiles. The dicts are by their names.

    Attributes:
        outage: The element that is out.
        closed: The switches that are closed for it.
        unsupplied_mw: The peak of the load that loses its supply.
        cases: Those that need batteries.
        results: The verdict on each other case.
        beyond_storage: The cases with violations, if no storage could hold the outage. They are
            neither sized for nor dispatched, and have `results`.
        unsolved_step_count: The steps of `cases` that have no power flow without batteries.
        capital: A rough cost of the batteries for the worst of `cases`.
    """

    outage: Outage
    closed: Switching
    unsupplied_mw: float
    cases: dict[CaseName, Case]
    results: dict[CaseName, CaseResult]
    beyond_storage: dict[CaseName, Case] = field(default_factory=dict)
    unsolved_step_count: int
    capital: float

    @property
    def failed_count(self) -> int:
        """The number of cases that fail whatever the batteries are."""
        return sum(not result.validation.ok for result in self.results.values())

    @property
    def hardness(self) -> tuple[int, float]:
        """Higher needs more of the batteries."""
        return self.unsolved_step_count, self.capital

    @property
    def violated_limits(self) -> list[tuple[object, ...]]:
        """The kind, table and label of each limit that needs batteries, the worst first."""
        worst_excess: dict[tuple[object, ...], float] = {}
        for case in self.cases.values():
            if case.without_batteries.unsolved.any():
                worst_excess[NO_POWER_FLOW,] = np.inf
            for limit, excess in case.worst_violations.items():
                worst_excess[limit] = max(excess, worst_excess.get(limit, 0))
        return sorted(worst_excess, key=worst_excess.__getitem__, reverse=True)

    def is_close_behind(self, best: OutageState) -> bool:
        """Whether it could need less than `best` after all, since `capital` is only an estimate."""
        if self.failed_count or self.unsolved_step_count > best.unsolved_step_count:
            return False
        return self.capital < ESTIMATE_ERROR_FACTOR * best.capital

    def with_result(self, name: CaseName, result: CaseResult) -> OutageState:
        """With a verdict on one set of profiles, which then needs no dispatch."""
        cases = {other: case for other, case in self.cases.items() if other != name}
        return replace(self, cases=cases, results=self.results | {name: result})

    def with_case(self, name: CaseName, case: Case) -> OutageState:
        """With a set of profiles that has violations."""
        if name in self.results and not self.results[name].validation.ok:
            return replace(self, beyond_storage=self.beyond_storage | {name: case})
        results = {other: result for other, result in self.results.items() if other != name}
        return replace(self, cases=self.cases | {name: case}, results=results)
