"""The search over ω₁ and ω₂: which pairs are solved, how exactly, and which has the highest true net gain."""

from __future__ import annotations

import itertools
import time
from dataclasses import replace

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.methods.expected_gain.appraisal import Appraisal
from pp_storage_planning.methods.expected_gain.objective import Objective, Weights
from pp_storage_planning.methods.expected_gain.report import KEPT, Trial
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.methods.expected_gain.subproblem import Subproblem
from pp_storage_planning.methods.expected_gain.whole_units import Solved, WholeUnits
from pp_storage_planning.methods.site_rules import SiteRules
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.decomposition import StoppingRule

# As multiples of the weight at which that term alone pays for a first battery.
VOLTAGE_WEIGHTS, PEAK_WEIGHTS = (0, 0.7, 1.2, 2), (0, 1, 1.5, 2.2, 3.5, 6)
REFINEMENTS, HALVINGS, JUMPS = 2, 5, 6
ROUGH_GAP, ROUGH_PATIENCE = 0.05, 5  # only the most promising pairs are solved to the end


class WeightSearch:
    def __init__(
        self,
        settings: Settings,
        subproblem: Subproblem,
        objective: Objective,
        appraisal: Appraisal,
        rules: SiteRules,
        units: Floats,
        stop: StoppingRule,
        progress: Progress,
    ) -> None:
        self._settings, self._subproblem, self._objective, self._appraisal = (
            settings,
            subproblem,
            objective,
            appraisal,
        )
        self._rules, self._units, self._stop, self._progress = rules, units, stop, progress
        self.is_fixed = isinstance(settings.voltage_weight, float) and isinstance(
            settings.peak_weight, float
        )
        self.trials: dict[Weights, Trial] = {}
        self._unfinished: dict[Weights, WholeUnits] = {}

    def explore(self) -> bool:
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
        cases = {
            weights: trial.case
            for weights, trial in self.trials.items()
            if np.isinf(weights.most_saved_mw)
        }
        hopes = list[tuple[float, Weights]]()
        for high, large in cases.items():
            below = sorted(
                each for each in cases if each.voltage == high.voltage and each.peak <= high.peak
            )
            for above, low in itertools.pairwise(reversed(below)):
                hope = cases[low].net_gain + (large.indirect_gain - cases[low].indirect_gain)
                if hope > self._best.case.net_gain and len(cases[low].strategy.sites):
                    hopes += [(hope, weights) for weights in self._step_up(low, above)]
                    break
        return max(hopes)[1] if hopes else None

    def _step_up(self, low: Weights, above: Weights) -> list[Weights]:
        """A rough solve may be a unit short, so it is finished first. Then halfway, if a plan could lie between."""
        if low in self._unfinished:
            return [low]
        smaller, larger = (
            self.trials[each].case.strategy.sizes.sum(axis=1) for each in (low, above)
        )
        has_room = (
            larger - smaller > 1.5 * self._units
        ).any() and self._settings.peak_weight is None
        return [replace(low, peak=(low.peak + above.peak) / 2)] if has_room else []

    def _smaller_savings(self) -> list[Weights]:
        """A price on the peak buys either no shaving or much of it, though a little may defer all the upgrades."""
        saved = {
            weights: self._objective.saved_mw(trial.case.strategy.change)
            for weights, trial in self.trials.items()
            if weights.peak and self._settings.peak_weight is None
        }
        if not (shaving := [weights for weights in saved if saved[weights] > 1.5 * self._units[0]]):
            return []
        halved = saved[min(shaving)] / 2.0 ** np.arange(1, HALVINGS + 1)
        return [
            replace(min(shaving), most_saved_mw=mw) for mw in halved[halved > 0.5 * self._units[0]]
        ]

    def _around_best(self) -> list[Weights]:
        best, settings = self._best.weights, self._settings
        if best == min(self.trials):
            return []
        free = [name for name in ("peak", "voltage") if getattr(settings, f"{name}_weight") is None]
        return [
            replace(best, **{name: value})
            for name in (["most_saved_mw"] if np.isfinite(best.most_saved_mw) else free)
            for value in _beside(
                getattr(best, name), np.unique([getattr(each, name) for each in self.trials])
            )
        ]

    def _grid(self) -> tuple[Floats, Floats]:
        rules, settings = self._rules, self._settings
        hours = float(np.clip(self._units[1] / self._units[0], *rules.durations))
        per_mva, earned = (
            rules.costs.per_mva + hours * rules.costs.per_mwh,
            self._subproblem.voltage_earnings(hours).max(),
        )
        voltage = np.multiply(VOLTAGE_WEIGHTS, per_mva / earned if earned > 0 else 0)
        return (
            np.unique(
                voltage if settings.voltage_weight is None else np.array(settings.voltage_weight)
            ),
            np.unique(
                np.multiply(PEAK_WEIGHTS, per_mva)
                if settings.peak_weight is None
                else np.array(settings.peak_weight)
            ),
        )

    def _is_hopeless(self, weights: Weights) -> bool:
        """Higher weights only give up more direct gain, which all the curtailment and upgrades may not make up for."""
        settings, best = (
            self._settings,
            max((trial.case.net_gain for trial in self.trials.values()), default=0),
        )
        return any(
            (
                lower.voltage == weights.voltage
                or (settings.voltage_weight is None and lower.voltage < weights.voltage)
            )
            and (
                lower.peak == weights.peak
                or (settings.peak_weight is None and lower.peak < weights.peak)
            )
            and trial.case.direct_gain + self._appraisal.without.cost <= best
            for lower, trial in self.trials.items()
        )

    def _try(self, weights: Weights) -> bool:
        """Roughly. Says whether there was time."""
        started, trials = time.monotonic(), self.trials
        if trials and started > self._stop.deadline:
            return False
        if weights not in trials:
            lower = [
                each
                for each in trials
                if each.voltage <= weights.voltage and each.peak <= weights.peak
            ]
            lower = [each for each in lower if each.most_saved_mw <= weights.most_saved_mw]
            near = (
                trials[max(lower, key=lambda each: (each.peak, each.voltage))].case.strategy
                if lower
                else None
            )
            self._unfinished[weights] = WholeUnits(
                self._subproblem, self._rules, self._units, weights, self._progress
            )
            rough = replace(
                self._stop,
                target_gap=max(self._stop.target_gap, ROUGH_GAP),
                patience=min(self._stop.patience, ROUGH_PATIENCE),
            )
            self._record(weights, self._unfinished[weights].solve(rough, near), started)
        return True

    def finish_best(self) -> Trial:
        while (weights := self._best.weights) in self._unfinished:
            self._finish(weights)
        return self._best

    def _finish(self, weights: Weights) -> None:
        rough = self.trials[weights]
        started = time.monotonic() - rough.seconds
        self._record(weights, self._unfinished.pop(weights).solve(self._stop), started)
        # A slightly better objective may lose a whole deferral, and it is the true gain that counts.
        finished = self.trials[weights]
        if (
            not self.is_fixed
            and rough.case.net_gain - finished.case.net_gain > ROUGH_GAP * rough.case.costs
        ):
            self.trials[weights] = replace(
                rough, solved=replace(rough.solved, reason=KEPT), seconds=finished.seconds
            )

    def _record(self, weights: Weights, solved: Solved, started: float) -> None:
        seconds, known = time.monotonic() - started, self.trials.get(weights)
        self._progress.show(f"Appraising pair {len(self.trials) + (not known)} of the weights")
        is_same = known is not None and known.case.strategy is solved.strategy
        case = known.case if known and is_same else self._appraisal.case(solved.strategy)
        self.trials[weights] = Trial(weights, solved, case, seconds)

    @property
    def _best(self) -> Trial:
        return max(self.trials.values(), key=lambda trial: trial.case.net_gain)


def _beside(value: float, values: Floats) -> list[float]:
    """Halfway to each neighbour, and beyond the highest."""
    lower, higher = values[values < value][-1:], values[(values > value) & np.isfinite(values)][:1]
    return [*((value + lower) / 2), *((value + higher) / 2 if len(higher) else [1.7 * value])]
