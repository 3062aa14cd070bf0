"""Solves the paper's problem for a grid of weights, and keeps the batteries with the highest true net gain."""

from __future__ import annotations

import itertools
import time
from dataclasses import replace

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.inputs.years import Years
from pp_storage_planning.methods.base import Decision
from pp_storage_planning.methods.expected_gain.appraisal import Appraisal, Case
from pp_storage_planning.methods.expected_gain.money import Money
from pp_storage_planning.methods.expected_gain.objective import Objective, Weights
from pp_storage_planning.methods.expected_gain.report import KEPT, Report, Trial
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.methods.expected_gain.statistics import Statistics
from pp_storage_planning.methods.expected_gain.subproblem import Subproblem
from pp_storage_planning.methods.expected_gain.units import unit_sizes
from pp_storage_planning.methods.expected_gain.whole_units import Solved, WholeUnits
from pp_storage_planning.methods.rules import SHIFT_HOURS, Rules, is_unbounded, refuse_unbounded_trade, rules_for
from pp_storage_planning.operation.operate import Operator
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.decomposition import Stop
from pp_storage_planning.study import Study

# As multiples of the weight at which that term alone pays for a first battery.
VOLTAGE_WEIGHTS, PEAK_WEIGHTS = (0, 0.7, 1.2, 2), (0, 1, 1.5, 2.2, 3.5, 6)
REFINEMENTS, HALVINGS, JUMPS = 2, 5, 6
UNRATED_PEAKS = 3
ROUGH_GAP, ROUGH_PATIENCE = 0.05, 5  # only the most promising pairs are solved to the end


class Procedure:
    def __init__(self, study: Study, settings: Settings, progress: Progress) -> None:
        self._given, self._settings, self._progress, self._notes = study, settings, progress, list[str]()
        self._stop = Stop(
            settings.target_gap, settings.patience or np.inf, time.monotonic() + (settings.time_limit_s or np.inf)
        )
        if not len(study.candidates):  # the upgrades and the curtailment are still worth knowing
            study = replace(study, candidates=study.grid.node_of_bus[-1:], siting=replace(study.siting, max_sites=0))
        self._study, self._units = study, unit_sizes(study, settings, self._notes)
        progress.show("Taking statistics")
        self._money = money = Money(Years.of(study.battery, study.economics))
        self._statistics = statistics = Statistics(study, settings, self._notes)
        self._objective = objective = Objective(study, settings, statistics, money)
        self._appraisal = Appraisal(study, settings, statistics, money, objective)
        self._rules = self._rules_in_present_value()
        self._subproblem = Subproblem(study, settings, statistics, objective, self._rules)
        self._nothing = self._appraisal.case(self._subproblem.nothing)
        self._is_fixed = isinstance(settings.voltage_weight, float) and isinstance(settings.peak_weight, float)
        self._trials: dict[Weights, Trial] = {}
        self._unfinished: dict[Weights, WholeUnits] = {}

    def decide(self) -> Decision:
        is_complete = self._search()
        best = self._finish_best()
        chosen = best if self._is_fixed or best.case.net_gain >= 0 else None
        case, study = self._nothing if chosen is None else chosen.case, self._study
        sizes = self._exact_sizes(case)
        sites = site_table(study.net, study.candidates.index[case.strategy.sites], *sizes)
        report = Report(
            study, self._settings, self._statistics, self._money, self._appraisal, self._trials, chosen, case
        )
        gap = chosen.solved.gap if chosen and np.isfinite(chosen.solved.gap) else None
        notes = (*report.notes(is_complete=is_complete), *self._notes)
        obstacles = ("this method, which builds only what pays",)
        return Decision(Operator(self._given, sites, self._progress), gap, report.tables(), notes, obstacles)

    def _search(self) -> bool:
        """Says whether it ended in time."""
        for weights in itertools.starmap(Weights, itertools.product(*self._grid())):
            if not self._is_hopeless(weights) and not self._try(weights):
                return False
        if not all(map(self._try, self._smaller_savings())):
            return False
        for _ in range(JUMPS):
            if (hopeful := self._towards_a_jump()) in self._unfinished:
                self._finish(hopeful)
            elif hopeful is not None and not self._try(hopeful):
                return False
        return all(all(map(self._try, self._around_best())) for _ in range(REFINEMENTS))

    def _towards_a_jump(self) -> Weights | None:
        """The deferrals of a large plan may come with far fewer units. These weights close in on the fewest."""
        cases = {weights: trial.case for weights, trial in self._trials.items() if np.isinf(weights.most_saved_mw)}
        hopes = list[tuple[float, Weights]]()
        for high, large in cases.items():
            below = sorted(each for each in cases if each.voltage == high.voltage and each.peak <= high.peak)
            for above, low in itertools.pairwise(reversed(below)):
                hope = cases[low].direct_gain + large.net_gain - large.direct_gain
                if hope > self._best.case.net_gain and len(cases[low].strategy.sites):
                    hopes += [(hope, weights) for weights in self._step_up(low, above)]
                    break
        return max(hopes)[1] if hopes else None

    def _step_up(self, low: Weights, above: Weights) -> list[Weights]:
        """A rough solve may be a unit short, so it is finished first. Then halfway, if a plan could lie between."""
        if low in self._unfinished:
            return [low]
        smaller, larger = (self._trials[each].case.strategy.sizes.sum(axis=1) for each in (low, above))
        has_room = (larger - smaller > 1.5 * self._units).any() and self._settings.peak_weight is None
        return [replace(low, peak=(low.peak + above.peak) / 2)] if has_room else []

    def _smaller_savings(self) -> list[Weights]:
        """A price on the peak buys either no shaving or much of it, though a little may defer all the upgrades."""
        saved = {
            weights: self._objective.saved_mw(trial.case.strategy.change)
            for weights, trial in self._trials.items()
            if weights.peak and self._settings.peak_weight is None
        }
        if not (shaving := [weights for weights in saved if saved[weights] > 1.5 * self._units[0]]):
            return []
        halved = saved[min(shaving)] / 2.0 ** np.arange(1, HALVINGS + 1)
        return [replace(min(shaving), most_saved_mw=mw) for mw in halved[halved > 0.5 * self._units[0]]]

    def _around_best(self) -> list[Weights]:
        best, settings = self._best.weights, self._settings
        if best == min(self._trials):
            return []
        free = [name for name in ("peak", "voltage") if getattr(settings, f"{name}_weight") is None]
        return [
            replace(best, **{name: value})
            for name in (["most_saved_mw"] if np.isfinite(best.most_saved_mw) else free)
            for value in _beside(getattr(best, name), np.unique([getattr(each, name) for each in self._trials]))
        ]

    def _grid(self) -> tuple[Floats, Floats]:
        rules, settings = self._rules, self._settings
        hours = float(np.clip(self._units[1] / self._units[0], *rules.durations))
        per_mva, earned = rules.yearly[0] + hours * rules.yearly[1], self._subproblem.voltage_earnings(hours).max()
        voltage = np.multiply(VOLTAGE_WEIGHTS, per_mva / earned if earned > 0 else 0)
        return (
            np.unique(voltage if settings.voltage_weight is None else np.array(settings.voltage_weight)),
            np.unique(
                np.multiply(PEAK_WEIGHTS, per_mva) if settings.peak_weight is None else np.array(settings.peak_weight)
            ),
        )

    def _is_hopeless(self, weights: Weights) -> bool:
        """Higher weights only give up more direct gain, which all the curtailment and upgrades may not make up for."""
        settings, best = self._settings, max((trial.case.net_gain for trial in self._trials.values()), default=0)
        return any(
            (lower.voltage == weights.voltage or (settings.voltage_weight is None and lower.voltage < weights.voltage))
            and (lower.peak == weights.peak or (settings.peak_weight is None and lower.peak < weights.peak))
            and trial.case.direct_gain + self._appraisal.without.cost <= best
            for lower, trial in self._trials.items()
        )

    def _try(self, weights: Weights) -> bool:
        """Roughly. Says whether there was time."""
        started, trials = time.monotonic(), self._trials
        if trials and started > self._stop.deadline:
            return False
        if weights not in trials:
            lower = [each for each in trials if each.voltage <= weights.voltage and each.peak <= weights.peak]
            lower = [each for each in lower if each.most_saved_mw <= weights.most_saved_mw]
            near = trials[max(lower, key=lambda each: (each.peak, each.voltage))].case.strategy if lower else None
            self._unfinished[weights] = WholeUnits(self._subproblem, self._rules, self._units, weights, self._progress)
            rough = replace(
                self._stop, gap=max(self._stop.gap, ROUGH_GAP), patience=min(self._stop.patience, ROUGH_PATIENCE)
            )
            self._record(weights, self._unfinished[weights].solve(rough, near), started)
        return True

    def _finish_best(self) -> Trial:
        while (weights := self._best.weights) in self._unfinished:
            self._finish(weights)
        return self._best

    def _finish(self, weights: Weights) -> None:
        rough = self._trials[weights]
        started = time.monotonic() - rough.seconds
        self._record(weights, self._unfinished.pop(weights).solve(self._stop), started)
        # A slightly better objective may lose a whole deferral, and it is the true gain that counts.
        finished = self._trials[weights]
        if not self._is_fixed and rough.case.net_gain - finished.case.net_gain > ROUGH_GAP * rough.case.costs:
            self._trials[weights] = replace(rough, solved=replace(rough.solved, reason=KEPT), seconds=finished.seconds)

    def _record(self, weights: Weights, solved: Solved, started: float) -> None:
        seconds, known = time.monotonic() - started, self._trials.get(weights)
        self._progress.show(f"Appraising pair {len(self._trials) + (not known)} of the weights")
        is_same = known is not None and known.case.strategy is solved.strategy
        case = known.case if known and is_same else self._appraisal.case(solved.strategy)
        self._trials[weights] = Trial(weights, solved, case, seconds)

    @property
    def _best(self) -> Trial:
        return max(self._trials.values(), key=lambda trial: trial.case.net_gain)

    def _rules_in_present_value(self) -> Rules:
        study, statistics = self._study, self._statistics
        demand = statistics.extremes[1].times(self._money.years.growth(self._money.years.numbers[-1]))
        rules = rules_for(study, demand, study.peak_mva, 0, any_hours=True)
        if study.siting.max_sites != 0:
            refuse_unbounded_trade(study, rules, statistics.chain, statistics.prices * statistics.chain.counted_hours)
        # Since trade does not pay there, nothing far beyond the grid's own demand is of use where no rating binds.
        useful = UNRATED_PEAKS * np.abs(demand).sum(axis=1).max() * max(SHIFT_HOURS / rules.durations[1], 1)
        most = np.where(is_unbounded(study), np.minimum(rules.most_mva, useful), rules.most_mva)
        least = max(rules.least[0], (rules.least[1] + self._units[1]) / rules.durations[1])
        most = np.ceil(np.maximum(most, least) / self._units[0]) * self._units[0]
        rules = replace(rules, most_mva=np.minimum(most, study.siting.max_sn_mva or np.inf))
        return rules.priced(self._appraisal.unit_costs.sum().to_numpy(), self._units[0], study.price_scale)

    def _exact_sizes(self, case: Case) -> Floats:
        """A multiple of a unit may pass a bound by a rounding error."""
        return np.array(self._rules.kept(case.strategy.sites, *case.strategy.sizes.round(12))).round(12)


def _beside(value: float, values: Floats) -> list[float]:
    """Halfway to each neighbour, and beyond the highest."""
    lower, higher = values[values < value][-1:], values[(values > value) & np.isfinite(values)][:1]
    return [*((value + lower) / 2), *((value + higher) / 2 if len(higher) else [1.7 * value])]
