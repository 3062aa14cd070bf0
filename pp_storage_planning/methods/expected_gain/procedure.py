"""Sets up the paper's problem, and turns the best of its solutions into a decision."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.methods.base import Decision
from pp_storage_planning.methods.expected_gain.appraisal import Appraisal, Case
from pp_storage_planning.methods.expected_gain.money import Money
from pp_storage_planning.methods.expected_gain.objective import Objective
from pp_storage_planning.methods.expected_gain.report import Report
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.methods.expected_gain.statistics import Statistics
from pp_storage_planning.methods.expected_gain.subproblem import Subproblem
from pp_storage_planning.methods.expected_gain.units import unit_sizes
from pp_storage_planning.methods.expected_gain.weight_search import WeightSearch
from pp_storage_planning.methods.site_rules import SHIFT_HOURS, SiteRules, site_rules
from pp_storage_planning.methods.unbounded_trade import is_unbounded, refuse_unbounded_trade
from pp_storage_planning.operation.costs import UnitCosts
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.decomposition import StoppingRule
from pp_storage_planning.study.study import Study

UNRATED_PEAKS = 3


class Procedure:
    def __init__(self, study: Study, settings: Settings, progress: Progress) -> None:
        self._given, self._settings, self._progress, self._notes = (
            study,
            settings,
            progress,
            list[str](),
        )
        stop = StoppingRule(
            settings.target_gap,
            settings.patience or np.inf,
            time.monotonic() + (settings.time_limit_s or np.inf),
        )
        if not len(study.candidates):  # the upgrades and the curtailment are still worth knowing
            study = replace(study, candidates=study.main_case.grid.node_of_bus[-1:])
            study = study.with_options(siting=replace(study.options.siting, max_sites=0))
        self._study, self._units = study, unit_sizes(study, settings, self._notes)
        progress.show("Taking statistics")
        self._money = money = Money(Years.of(study.options.battery, study.options.economics))
        self._statistics = statistics = Statistics(study, settings, self._notes)
        objective = Objective(study, settings, statistics, money)
        self._appraisal = Appraisal(study, settings, statistics, money, objective)
        self._rules = self._rules_in_present_value()
        subproblem = Subproblem(study, settings, statistics, objective, self._rules)
        self._nothing = self._appraisal.case(subproblem.nothing)
        self._search = WeightSearch(
            settings,
            subproblem,
            objective,
            self._appraisal,
            self._rules,
            self._units,
            stop,
            progress,
        )

    def decide(self) -> Decision:
        is_complete = self._search.explore()
        best = self._search.finish_best()
        chosen = best if self._search.is_fixed or best.case.net_gain >= 0 else None
        case, study = self._nothing if chosen is None else chosen.case, self._study
        sizes = self._exact_sizes(case)
        sites = site_table(study.main_case.net, study.candidates.index[case.strategy.sites], *sizes)
        report = Report(
            study,
            self._settings,
            self._statistics,
            self._money,
            self._appraisal,
            self._search.trials,
            chosen,
            case,
        )
        gap = chosen.solved.gap if chosen and np.isfinite(chosen.solved.gap) else None
        notes = (*report.notes(is_complete=is_complete), *self._notes)
        obstacles = ("this method, which builds only what pays",)
        return Decision(
            Operator(self._given, sites, self._progress), gap, report.tables(), notes, obstacles
        )

    def _rules_in_present_value(self) -> SiteRules:
        study, statistics = self._study, self._statistics
        demand = statistics.extremes[1].times(
            self._money.years.growth_factors(self._money.years.numbers[-1])
        )
        rules = site_rules(study, demand, study.main_case.peak_mva, 0, any_hours=True)
        if study.options.siting.max_sites != 0:
            refuse_unbounded_trade(
                study, rules, statistics.chain, statistics.prices * statistics.chain.weighted_hours
            )
        # Since trade does not pay there, nothing far beyond the grid's own demand is of use where no rating binds.
        useful = (
            UNRATED_PEAKS
            * np.abs(demand).sum(axis=1).max()
            * max(SHIFT_HOURS / rules.durations.longest, 1)
        )
        most = np.where(is_unbounded(study), np.minimum(rules.max_sn_mva, useful), rules.max_sn_mva)
        least = max(rules.min_sn_mva, (rules.min_e_mwh + self._units[1]) / rules.durations.longest)
        most = np.ceil(np.maximum(most, least) / self._units[0]) * self._units[0]
        rules = replace(
            rules, max_sn_mva=np.minimum(most, study.options.siting.max_sn_mva or np.inf)
        )
        return rules.with_costs(
            UnitCosts(*self._appraisal.unit_costs.sum().to_numpy()),
            self._units[0],
            study.main_case.price_scale,
        )

    def _exact_sizes(self, case: Case) -> Floats:
        """A multiple of a unit may pass a bound by a rounding error."""
        return np.array(
            self._rules.exact_sizes(case.strategy.sites, *case.strategy.sizes.round(12))
        ).round(12)
