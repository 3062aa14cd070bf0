"""One set of batteries in all outages: whether each holds, and whether its reserve is kept."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.criteria import CaseName, outage_case_name
from pp_storage_planning.grid.replay import Replay
from pp_storage_planning.operation.assessment import planned_grid
from pp_storage_planning.operation.operator import CaseOperator
from pp_storage_planning.operation.outages import case_results
from pp_storage_planning.operation.outages.case_results import CaseResult
from pp_storage_planning.operation.outages.reserve import outage_reserve
from pp_storage_planning.operation.outages.state import OutageState
from pp_storage_planning.operation.reserve import Reserve
from pp_storage_planning.operation.validation import Validation
from pp_storage_planning.solving.parallel import parallel_map
from pp_storage_planning.study.case import Case


@dataclass(frozen=True, eq=False)
class OperatedCase:
    """The batteries with an element out all the time. Nothing is worked out until it is asked for.

    Attributes:
        base_case: The case as it was screened.
        operator: The dispatch. Its own case may have other taps.
    """

    base_case: Case
    operator: CaseOperator

    @cached_property
    def after(self) -> Replay:
        return planned_grid(self.operator).replay()

    @cached_property
    def holds(self) -> bool:
        return not (self.operator.falls_short() or self.after.violated.any())

    @cached_property
    def reserve(self) -> Reserve:
        return outage_reserve(self.operator)


@dataclass(frozen=True, eq=False)
class OperatedOutage:
    """An outage with its resupply, and a dispatch for each of `state.cases`."""

    state: OutageState
    cases: dict[CaseName, OperatedCase] = field(default_factory=dict)

    @property
    def holds(self) -> bool:
        others_hold = all(result.validation.ok for result in self.state.results.values())
        return others_hold and all(case.holds for case in self.cases.values())


@dataclass(frozen=True, eq=False)
class OutageVerdict:
    """All outages of a study.

    Attributes:
        outages: In the order of the study's.
        kept: For each set of profiles: the reserve that the dispatch on the intact grid keeps.
        n_jobs: The number of workers.
    """

    outages: list[OperatedOutage]
    kept: Mapping[CaseName, Reserve]
    n_jobs: int

    def operated_cases(self) -> Iterator[tuple[CaseName, OperatedCase]]:
        """Each case that needs the batteries, with the name of its profiles."""
        for outage in self.outages:
            yield from outage.cases.items()

    @cached_property
    def reserves(self) -> dict[CaseName, Reserve]:
        """For each set of profiles that needs one: the reserve that covers all outages."""
        names = [name for name, _ in self.operated_cases()]
        cases = [case for _, case in self.operated_cases()]
        reserves: dict[CaseName, Reserve] = {}
        for name, own in zip(names, parallel_map(_reserve_of, cases, self.n_jobs), strict=True):
            reserves[name] = Reserve.largest([reserves.get(name, own), own])
        return reserves

    def missing_mwh(self, name: CaseName, case: OperatedCase) -> Floats:
        """Step by site: what the dispatch on the intact grid lacks of this case's reserve."""
        return case.reserve.missing_mwh(self.kept[name], case.operator.usable_mwh)

    @cached_property
    def without_reserve(self) -> dict[Case, Floats]:
        """For each case that holds by itself but lacks its reserve: the most missing, by site."""
        missing_mwh = {
            case.base_case: self.missing_mwh(name, case).max(axis=0)
            for name, case in self.operated_cases()
            if case.holds
        }
        return {case: by_site for case, by_site in missing_mwh.items() if by_site.any()}

    @property
    def holds(self) -> bool:
        return all(outage.holds for outage in self.outages) and not self.without_reserve

    @property
    def violated_step_count(self) -> int:
        """In all cases together. A step without its reserve counts as well."""
        count = 0
        for outage in self.outages:
            count += sum(
                each.validation.after.steps_broken for each in outage.state.results.values()
            )
        for name, case in self.operated_cases():
            count += int(case.after.violated.sum()) + self._steps_without_reserve(name, case)
        return count

    @cached_property
    def results(self) -> dict[CaseName, CaseResult]:
        """The verdict on each case under its name, confirmed by `runpp`."""
        results: dict[CaseName, CaseResult] = {}
        for outage in self.outages:
            for name in self.kept:
                result = outage.state.results.get(name) or self._result(name, outage.cases[name])
                results[outage_case_name(outage.state.outage, name)] = result
        return results

    @property
    def validations(self) -> dict[CaseName, Validation]:
        return {name: result.validation for name, result in self.results.items()}

    def results_with_unresolved(self) -> dict[CaseName, CaseResult]:
        """The `results`, and the energy that stays unresolved where limits are violated."""
        failing = [case for _, case in self.operated_cases() if not case.holds]
        unresolved_mwh = parallel_map(_unresolved_mwh, failing, self.n_jobs)
        results = dict(self.results)
        for case, energy_mwh in zip(failing, unresolved_mwh, strict=True):
            name = case.base_case.name
            if not results[name].validation.ok:
                results[name] = replace(results[name], unresolved_mwh=energy_mwh)
        return results

    def _result(self, name: CaseName, case: OperatedCase) -> CaseResult:
        result = case_results.operated(case.operator, case.after, case.base_case)
        step_count = self._steps_without_reserve(name, case)
        if not step_count:
            return result
        validation = replace(result.validation, steps_without_reserve=step_count)
        return replace(result, validation=validation, unresolved_mwh=np.nan)

    def _steps_without_reserve(self, name: CaseName, case: OperatedCase) -> int:
        if case.after.violated.any():
            return 0  # no reserve would be enough
        return int(self.missing_mwh(name, case).any(axis=1).sum())


def _reserve_of(case: OperatedCase) -> Reserve:
    return case.reserve


def _unresolved_mwh(case: OperatedCase) -> float:
    return case.operator.unresolved_mwh()
