"""The tables and notes of an `expected_gain` plan."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

from pp_storage_planning.formulations.linearised_flow import LinearisedFlow
from pp_storage_planning.grid.power_flow.solver import blocks
from pp_storage_planning.methods.expected_gain.appraisal import Appraisal, Case
from pp_storage_planning.methods.expected_gain.money import Money
from pp_storage_planning.methods.expected_gain.objective import Weights
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.methods.expected_gain.statistics import Statistics
from pp_storage_planning.methods.expected_gain.whole_units import Solved
from pp_storage_planning.solving.decomposition import GAP_REACHED, OUT_OF_TIME
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import listing

KEPT = "kept"  # as the reason of a rough solve that pays better than the finished one


@dataclass(frozen=True)
class Trial:
    weights: Weights
    solved: Solved
    case: Case
    seconds: float


@dataclass(frozen=True)
class Report:
    study: Study
    settings: Settings
    statistics: Statistics
    money: Money
    appraisal: Appraisal
    trials: dict[Weights, Trial]
    chosen: Trial | None  # None if nothing is built since no trial pays
    case: Case

    def tables(self) -> dict[str, pd.DataFrame]:
        gains = pd.concat([self.case.gains, pd.Series({"net_gain": self.case.net_gain})])
        return {
            "gains": gains.to_frame("present_value"),
            "upgrades": self.case.upgrades.replace(np.inf, np.nan).reset_index(drop=True),
            "segments": self._segments(),
            "strategy": self._strategy(),
            "search": self._search(),
            "linearisation": self._linearisation(),
        }

    def notes(self, *, is_complete: bool) -> list[str]:
        notes, chosen = (
            [self._business_case(), *self._grid_notes(), *self._resilience_notes()],
            self.chosen,
        )
        if not is_complete or any(
            trial.solved.reason == OUT_OF_TIME for trial in self.trials.values()
        ):
            notes.append(
                "The search stopped at ExpectedGain.time_limit_s. Another run may stop at another plan."
            )
        elif chosen and chosen.solved.reason == KEPT:
            notes.append(
                "The plan is from a rough solve: the one to ExpectedGain.target_gap had a lower net gain."
            )
        elif chosen and chosen.solved.reason != GAP_REACHED:
            left = f", at a gap of {100 * chosen.solved.gap:,.2f} %" * bool(
                np.isfinite(chosen.solved.gap)
            )
            notes.append(
                f"The solve stopped since its bounds closed too slowly{left}. See ExpectedGain.patience."
            )
        return notes

    def _business_case(self) -> str:
        gains, years = self.case.gains, f"{self.money.years.length_years:g} years"
        if not len(self.case.strategy.sites):
            return f"No battery was found to pay within {years}. plan.details['search'] has what was tried."
        earned, cost = gains[:"upgrades"], self.case.costs
        parts = ", ".join(f"{name} {gain:,.0f}" for name, gain in earned.items() if round(gain))
        return (
            f"Over {years}, in present value, gains of {earned.sum():,.0f} ({parts}) stand against costs of "
            f"{cost:,.0f}: a net {'gain' if self.case.net_gain >= 0 else 'loss'} of {abs(self.case.net_gain):,.0f}. "
            "The yearly cost above counts only the batteries and the energy bill."
        )

    def _grid_notes(self) -> list[str]:
        upgrades, notes, year = (
            self.case.upgrades,
            [],
            self.appraisal.without.schedule.first_bad_voltage,
        )
        names = (
            upgrades.element
            + " "
            + upgrades["index"].astype(str).where(upgrades["index"].notna(), upgrades["name"])
        )
        if (now := upgrades.year_with == 0).any():
            notes.append(
                f"The gains assume an upgrade of {listing(names[now])} now, which the check leaves out."
            )
        if (unpriced := upgrades.cost.isna()).any():
            notes.append(
                f"UpgradeCosts has no price for {listing(names[unpriced])}, so deferring it gains nothing."
            )
        if np.isfinite(year):
            notes.append(
                f"Without batteries, voltages leave their limits at the extremes of year {year:g}. The method puts no "
                "price on that, except where curtailment cures it."
            )
        if self.study.options.economics.lost_load_cost_per_mwh is not None:
            notes.append(
                "The gains assume that no load is shed, as in the paper. Only the operation sheds any."
            )
        if self.case.gains["curtailment"] and self.appraisal.curtailment.is_sampled:
            notes.append(
                f"The curtailment gain is estimated from {self.settings.curtailment_samples:,} steps."
            )
        return notes

    def _resilience_notes(self) -> list[str]:
        if not self.settings.saifi:
            return ["Resilience is given no value. Set ExpectedGain.saifi to count it."]
        note = "The resilience gain needs a grid that can run as an island for ExpectedGain.interruption_hours."
        return [note] * bool(self.case.gains["resilience"])

    def _segments(self) -> pd.DataFrame:
        statistics, mean = self.statistics, self.statistics.mean
        columns = {
            "days": statistics.chain.weight,
            "peak": statistics.is_peak,
            "price": statistics.prices,
            "load_mw": mean.load.real.sum(axis=1),
            "generation_mw": 0 - mean.sgen.real.sum(axis=1),
        }
        return pd.DataFrame(columns, statistics.index).sort_index()

    def _strategy(self) -> pd.DataFrame:
        strategy, index = self.case.strategy, self.statistics.index
        buses, reserve = (
            self.study.candidates.index[strategy.sites],
            self.study.options.battery.min_soc_percent / 100,
        )
        table = (
            index.repeat(len(buses))
            .to_frame(index=False)
            .assign(
                bus=np.tile(buses, len(index)),
                p_mw=strategy.power.real.ravel(),
                q_mvar=strategy.power.imag.ravel(),
                energy_mwh=(strategy.energy + reserve * strategy.sizes[1]).ravel(),
            )
        )
        return table.set_index(["bus", "segment", "hour"]).sort_index()

    def _search(self) -> pd.DataFrame:
        rows = {
            astuple(weights): {
                "buses": self.study.candidates.index[trial.case.strategy.sites].tolist(),
                **dict(
                    zip(("sn_mva", "max_e_mwh"), trial.case.strategy.sizes.sum(axis=1), strict=True)
                ),
                "objective": trial.solved.objective,
                "gap": trial.solved.gap,
                "iterations": trial.solved.iterations,
                "seconds": trial.seconds,
                **trial.case.gains[:"upgrades"],
                "costs": trial.case.costs,
                "net_gain": trial.case.net_gain,
                "chosen": trial is self.chosen,
            }
            for weights, trial in sorted(self.trials.items())
        }
        return pd.DataFrame.from_dict(rows, "index").rename_axis(
            ["voltage_weight", "peak_weight", "most_saved_mw"]
        )

    def _linearisation(self) -> pd.DataFrame:
        study, flow = self.study, LinearisedFlow(self.study.main_case.grid)
        errors = pd.concat(
            flow.linearisation_errors(study.main_case.demand.at(steps))
            for steps in blocks(study.main_case.grid, len(study.main_case.horizon))
        )
        return errors.agg(["mean", "max"]).T.rename(columns={"max": "worst_step"})
