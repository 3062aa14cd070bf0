"""Sizes on a few periods, operates the whole horizon, and adds what fails, until nothing does."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Ints, runs
from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.methods.least_cost.search import Bounds, Effort, SiteSearch
from pp_storage_planning.methods.least_cost.sizing import Sized, SizingModel
from pp_storage_planning.methods.rules import refuse_unbounded_trade
from pp_storage_planning.operation import windows
from pp_storage_planning.operation.assessment import yearly_total
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.operation.relief import allowed_rates
from pp_storage_planning.progress import Progress
from pp_storage_planning.scenarios.critical_steps import critical_steps
from pp_storage_planning.study.study import Study

FIRST_PATIENCE = 2  # a long search is wasted while critical periods are still missing
MAX_ROUNDS = 40
# For failures that the model has but does not reproduce, such as a different choice of when to charge.
PADDINGS = 1 + 5e-4 * 3.0 ** np.arange(8)


@dataclass(frozen=True)
class Found:
    operator: Operator
    bounds: Bounds | None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    is_late: bool = False
    no_gain: bool = False  # the typical days promised one


class Refinement:
    def __init__(self, study: Study, progress: Progress, effort: Effort) -> None:
        self._study, self._progress, self._effort = study, progress, effort
        self._deadline = time.monotonic() + effort.seconds
        self._critical = critical_steps(study) | windows.is_short(study)
        self._operator = self._nothing = Operator(
            study, site_table(study.net, [], [], []), progress
        )

    def decide(self) -> Found:
        study, patience = self._study, self._effort.patience
        if not len(study.candidates) or study.siting.max_sites == 0:
            return Found(self._nothing, Bounds(0, 0, 0))
        model = SizingModel(study, self._critical)
        refuse_unbounded_trade(study, model.rules, model.timeline.chain, model.timeline.energy_cost)
        self._start_search(model)
        self._settle(min(FIRST_PATIENCE, patience), everywhere=False)
        sized = self._settle(patience, everywhere=True)
        tables = {"search": self._search.table(), "critical_periods": self._critical_periods()}
        nothing = Found(self._nothing, None, tables, self._search.is_late)
        if sized is None:
            return nothing
        if self._nothing_is_better():
            return replace(nothing, no_gain=True)
        return replace(
            nothing,
            operator=self._operator,
            bounds=self._search.bounds(sized) if sized.holds else None,
        )

    def _start_search(self, model: SizingModel) -> None:
        self._search = SiteSearch(model, self._progress, self._effort.target_gap, self._deadline)

    def _settle(self, patience: int, *, everywhere: bool) -> Sized | None:
        sized = None
        for _ in range(MAX_ROUNDS):
            sized = self._search.run(patience)
            if sized is None and not self._search.model.unresolved:
                model = SizingModel(
                    self._study, self._critical, unresolved=True, rules=self._search.model.rules
                )
                self._start_search(model)
                continue
            if sized is None:
                return None
            self._operate(sized)
            if not sized.holds or not (failures := self._operator.failures(everywhere=everywhere)):
                return sized
            if not self._learn(failures):
                if not everywhere:
                    return sized
                if (padded := self._pad(sized)) is not None:
                    return padded
        return sized

    def _learn(self, failures: list[Ints]) -> bool:
        """Make the failing steps critical, and say whether any was new."""
        steps = np.concatenate(failures)
        if self._critical[steps].all():
            return False
        self._critical[steps] = True
        old = self._search.model
        self._search.tighten(
            SizingModel(self._study, self._critical, unresolved=old.unresolved, rules=old.rules)
        )
        return True

    def _pad(self, sized: Sized) -> Sized | None:
        """Slightly larger batteries at the same sites; None if that brings new critical steps to light."""
        for padding in PADDINGS:
            padded = self._search.model.size(sized.built, sized, padding=padding)
            if not padded.holds:
                break
            self._operate(sized := padded)
            if not (failures := self._operator.failures()):
                break
            if self._learn(failures):
                return None
        return sized

    def _operate(self, sized: Sized) -> None:
        study, used = self._study, sized.rating > 0
        sites = site_table(
            study.net, study.candidates.index[sized.built], sized.rating[used], sized.capacity[used]
        )
        if not sites.equals(self._operator.sites):
            self._operator = Operator(study, sites, self._progress)

    def _nothing_is_better(self) -> bool:
        """Typical days only estimate the gains, so a plan that rests on them must beat building nothing."""
        study = self._study
        if not len(self._operator.sites) or (study.base.broken.any() and not allowed_rates(study)):
            return False
        if study.base.broken.any() and self._nothing.failures():
            return False
        return yearly_total(self._nothing) <= yearly_total(self._operator)

    def _critical_periods(self) -> pd.DataFrame:
        labels, found = self._study.horizon.labels, runs(self._critical, cyclic=True)
        return pd.DataFrame(
            {
                "first": labels[[run[0] for run in found]],
                "last": labels[[run[-1] for run in found]],
                "steps": [len(run) for run in found],
            }
        )
