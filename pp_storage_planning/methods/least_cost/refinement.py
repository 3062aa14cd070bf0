"""Sizes on a few periods, operates the whole horizon, and adds what fails, until nothing does."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import consecutive_runs
from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.methods.least_cost.search import CostBounds, SiteSearch, StoppingCriteria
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
# Factors on the sizes, for failures at steps that the sizing model has but where it does not fail.
# The operation may, for example, choose another time to charge.
PADDINGS = 1 + 5e-4 * 3.0 ** np.arange(8)


@dataclass(frozen=True)
class PartPlan:
    """The batteries chosen for one part of the grid, or for all of it.

    Attributes:
        operator: Holds the sites and sizes, and the dispatch that is worked out so far.
        bounds: Those on the least cost, if the search proved any for this plan.
        tables: "search" and "critical_periods", if there was a search.
        reached_time_limit: Whether the time limit stopped the search.
        is_accurate: Whether the solver reached its tolerances throughout the search.
        gain_did_not_hold: Whether nothing is built, because batteries that paid on the typical
            days do not pay over the whole horizon.
    """

    operator: Operator
    bounds: CostBounds | None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    reached_time_limit: bool = False
    is_accurate: bool = True
    gain_did_not_hold: bool = False


class Refinement:
    """Alternates between the search over sites and the operation of its best choice.

    For each case of the study, it marks by step which ones are critical. The sizing model must
    hold the limits at those, and each step that fails in operation is added to them.
    """

    def __init__(self, study: Study, progress: Progress, stopping: StoppingCriteria) -> None:
        self._study = study
        self._progress = progress
        self._stopping = stopping
        self._deadline_s = time.monotonic() + stopping.time_limit_s
        self._is_critical = [critical_steps(case) | windows.is_short(case) for case in study.cases]
        no_sites = site_table(study.main_case.net, [], [], [])
        self._without_batteries = Operator(study, no_sites, progress)
        self._operator = self._without_batteries

    def plan(self) -> PartPlan:
        """Choose the sites and sizes."""
        study = self._study
        if not len(study.candidates) or study.options.siting.max_sites == 0:
            return PartPlan(self._without_batteries, CostBounds(lower=0, upper=0, investment=0))
        model = SizingModel(study, self._is_critical)
        timeline = model.timeline
        refuse_unbounded_trade(study, model.rules, timeline.intervals, timeline.energy_cost)

        self._start_search(model)
        patience = self._stopping.patience
        self._refine(min(FIRST_PATIENCE, patience), everywhere=False)
        sizing = self._refine(patience, everywhere=True)

        tables = {"search": self._search.table(), "critical_periods": self._critical_periods()}
        empty_plan = PartPlan(
            operator=self._without_batteries,
            bounds=None,
            tables=tables,
            reached_time_limit=self._search.reached_time_limit,
            is_accurate=self._search.is_accurate,
        )
        if sizing is None:
            return empty_plan
        if self._is_better_without_batteries():
            return replace(empty_plan, gain_did_not_hold=True)
        is_proven = sizing.holds and self._search.is_accurate
        bounds = self._search.bounds(sizing) if is_proven else None
        return replace(empty_plan, operator=self._operator, bounds=bounds)

    def _start_search(self, model: SizingModel) -> None:
        target_gap = self._stopping.target_gap
        self._search = SiteSearch(model, self._progress, target_gap, self._deadline_s)

    def _refine(self, patience: int, *, everywhere: bool) -> Sizing | None:
        """Search and operate in turn, until the operation shows no failure that can be mended.

        Unless `everywhere`, only the worst windows of the horizon are operated.
        """
        sizing = None
        for _ in range(MAX_ROUNDS):
            sizing = self._search.run(patience)
            if sizing is None:
                if self._search.model.allows_unresolved:
                    return None
                # No choice holds the limits, so look for the one that leaves least unresolved.
                rules = self._search.model.rules
                self._start_search(
                    SizingModel(self._study, self._is_critical, allows_unresolved=True, rules=rules)
                )
                continue

            self._operate(sizing)
            if not sizing.holds:
                return sizing
            failures = self._operator.failures(everywhere=everywhere)
            if not failures:
                return sizing
            if self._add_critical_steps(failures):
                continue
            if not everywhere:
                return sizing
            padded = self._padded(sizing)
            if padded is not None:
                return padded
        return sizing

    def _add_critical_steps(self, failures: list[Failure]) -> bool:
        """Make the failing steps critical, and say whether any was new."""
        if all(self._is_critical[case_number][steps].all() for case_number, steps in failures):
            return False
        for case_number, steps in failures:
            self._is_critical[case_number][steps] = True
        looser_model = self._search.model
        tighter_model = SizingModel(
            self._study,
            self._is_critical,
            allows_unresolved=looser_model.allows_unresolved,
            rules=looser_model.rules,
        )
        self._search.tighten(tighter_model)
        return True

    def _padded(self, sizing: Sizing) -> Sizing | None:
        """Slightly larger batteries at the same sites, or None if they show new critical steps."""
        for padding in PADDINGS:
            padded = self._search.model.size(sizing.built_sites, sizing, padding=padding)
            if not padded.holds:
                break
            sizing = padded
            self._operate(sizing)
            failures = self._operator.failures()
            if not failures:
                break
            if self._add_critical_steps(failures):
                return None
        return sizing

    def _operate(self, sizing: Sizing) -> None:
        """Turn to the operator of these batteries. The same batteries keep their solved windows."""
        study = self._study
        is_built = sizing.sn_mva > 0
        sites = site_table(
            study.main_case.net,
            study.candidates.index[sizing.built_sites],
            sizing.sn_mva[is_built],
            sizing.max_e_mwh[is_built],
        )
        if not sites.equals(self._operator.sites):
            self._operator = Operator(study, sites, self._progress)

    def _is_better_without_batteries(self) -> bool:
        """Whether building nothing holds the limits too, and costs no more over the horizon.

        That can be so because typical days only estimate the gains.
        """
        study = self._study
        has_violations = any(case.without_batteries.violated.any() for case in study.cases)
        if not len(self._operator.sites):
            return False
        if has_violations and (not allowed_controls(study) or self._without_batteries.failures()):
            return False
        return yearly_total(self._without_batteries) <= yearly_total(self._operator)

    def _critical_periods(self) -> pd.DataFrame:
        """One row for each run of critical steps in the main case."""
        labels = self._study.main_case.horizon.labels
        runs = consecutive_runs(self._is_critical[0], cyclic=True)
        return pd.DataFrame(
            {
                "first": labels[[run[0] for run in runs]],
                "last": labels[[run[-1] for run in runs]],
                "steps": [len(run) for run in runs],
            }
        )
