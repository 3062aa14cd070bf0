"""Sizes on a few periods, operates the whole horizon, and adds what fails, until nothing does."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import consecutive_runs
from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.methods.least_cost.search import Bounds, Effort, SiteSearch
from pp_storage_planning.methods.least_cost.sizing import Sizing, SizingModel
from pp_storage_planning.methods.unbounded_trade import refuse_unbounded_trade
from pp_storage_planning.operation import windows
from pp_storage_planning.operation.assessment import yearly_total
from pp_storage_planning.operation.controls import allowed_controls
from pp_storage_planning.operation.operator import Failure, Operator
from pp_storage_planning.progress import Progress
from pp_storage_planning.scenarios.critical_steps import critical_steps
from pp_storage_planning.study.study import Study

FIRST_PATIENCE = 2  # a long search is wasted while critical periods are still missing
MAX_ROUNDS = 40
# For failures that the model has but does not reproduce, such as a different choice of when to charge.
PADDINGS = 1 + 5e-4 * 3.0 ** np.arange(8)


@dataclass(frozen=True)
class PartPlan:
    operator: Operator
    bounds: Bounds | None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    is_late: bool = False
    no_gain: bool = False  # the typical days promised one


class Refinement:
    def __init__(self, study: Study, progress: Progress, effort: Effort) -> None:
        self._study, self._progress, self._effort = study, progress, effort
        self._deadline = time.monotonic() + effort.seconds
        self._critical = [critical_steps(case) | windows.is_short(case) for case in study.cases]
        self._operator = self._nothing = Operator(
            study, site_table(study.main_case.net, [], [], []), progress
        )

    def decide(self) -> PartPlan:
        study, patience = self._study, self._effort.patience
        if not len(study.candidates) or study.options.siting.max_sites == 0:
            return PartPlan(self._nothing, Bounds(0, 0, 0))
        model = SizingModel(study, self._critical)
        refuse_unbounded_trade(
            study, model.rules, model.timeline.intervals, model.timeline.energy_cost
        )
        self._start_search(model)
        self._settle(min(FIRST_PATIENCE, patience), everywhere=False)
        sizing = self._settle(patience, everywhere=True)
        tables = {"search": self._search.table(), "critical_periods": self._critical_periods()}
        nothing = PartPlan(self._nothing, None, tables, self._search.is_late)
        if sizing is None:
            return nothing
        if self._nothing_is_better():
            return replace(nothing, no_gain=True)
        return replace(
            nothing,
            operator=self._operator,
            bounds=self._search.bounds(sizing) if sizing.holds else None,
        )

    def _start_search(self, model: SizingModel) -> None:
        self._search = SiteSearch(model, self._progress, self._effort.target_gap, self._deadline)

    def _settle(self, patience: int, *, everywhere: bool) -> Sizing | None:
        sizing = None
        for _ in range(MAX_ROUNDS):
            sizing = self._search.run(patience)
            if sizing is None and not self._search.model.unresolved:
                model = SizingModel(
                    self._study, self._critical, unresolved=True, rules=self._search.model.rules
                )
                self._start_search(model)
                continue
            if sizing is None:
                return None
            self._operate(sizing)
            if not sizing.holds or not (failures := self._operator.failures(everywhere=everywhere)):
                return sizing
            if not self._learn(failures):
                if not everywhere:
                    return sizing
                if (padded := self._pad(sizing)) is not None:
                    return padded
        return sizing

    def _learn(self, failures: list[Failure]) -> bool:
        """Make the failing steps critical, and say whether any was new."""
        if all(self._critical[case_number][steps].all() for case_number, steps in failures):
            return False
        for case_number, steps in failures:
            self._critical[case_number][steps] = True
        old = self._search.model
        self._search.tighten(
            SizingModel(self._study, self._critical, unresolved=old.unresolved, rules=old.rules)
        )
        return True

    def _pad(self, sizing: Sizing) -> Sizing | None:
        """Slightly larger batteries at the same sites; None if that brings new critical steps to light."""
        for padding in PADDINGS:
            padded = self._search.model.size(sizing.built, sizing, padding=padding)
            if not padded.holds:
                break
            self._operate(sizing := padded)
            if not (failures := self._operator.failures()):
                break
            if self._learn(failures):
                return None
        return sizing

    def _operate(self, sizing: Sizing) -> None:
        study, used = self._study, sizing.rating > 0
        sites = site_table(
            study.main_case.net,
            study.candidates.index[sizing.built],
            sizing.rating[used],
            sizing.capacity[used],
        )
        if not sites.equals(self._operator.sites):
            self._operator = Operator(study, sites, self._progress)

    def _nothing_is_better(self) -> bool:
        """Typical days only estimate the gains, so a plan that rests on them must beat building nothing."""
        study = self._study
        has_violations = any(case.without_batteries.violated.any() for case in study.cases)
        if not len(self._operator.sites) or (has_violations and not allowed_controls(study)):
            return False
        if has_violations and self._nothing.failures():
            return False
        return yearly_total(self._nothing) <= yearly_total(self._operator)

    def _critical_periods(self) -> pd.DataFrame:
        """Those of the main case."""
        labels, found = (
            self._study.main_case.horizon.labels,
            consecutive_runs(self._critical[0], cyclic=True),
        )
        return pd.DataFrame(
            {
                "first": labels[[run[0] for run in found]],
                "last": labels[[run[-1] for run in found]],
                "steps": [len(run) for run in found],
            }
        )
