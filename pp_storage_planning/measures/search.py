"""Each way to hold the limits, operated over the whole horizon and priced on the yardstick of a plan."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.grid.power_flow.solver import blocks
from pp_storage_planning.grid.replay import Replay
from pp_storage_planning.inputs.inverters import inverter_ratings
from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.measures.catalogue import Upgrade
from pp_storage_planning.measures.changes import Changes, changed
from pp_storage_planning.measures.reinforcement import Reinforcement, joined
from pp_storage_planning.measures.taps import best_taps, ignored_tap_notes, tap_actions
from pp_storage_planning.methods.base import Decision, Method
from pp_storage_planning.methods.running import decided, with_moving_taps
from pp_storage_planning.operation.assessment import (
    planned_grid,
    relief_mwh,
    setpoints_of,
    yearly_costs,
)
from pp_storage_planning.operation.costs import annuity_factor, capital
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.operation.relief import CURTAILMENT
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import listing, rounded

# Batteries join the mix unless the best without them costs less than this share of what they cost alone.
HOPELESS_SHARE = 0.3
OMISSIONS = 3


@dataclass(frozen=True)
class Outcome:
    """What was done, and the result."""

    decision: Decision
    taps: Changes = field(default_factory=dict)
    upgrades: list[Upgrade] = field(default_factory=list)

    @property
    def operator(self) -> Operator:
        return self.decision.operator

    @property
    def changes(self) -> Changes:
        return self.taps | joined(self.upgrades)

    @cached_property
    def setpoints(self) -> Profiles:
        return setpoints_of(self.operator)

    @cached_property
    def after(self) -> Replay:
        return planned_grid(self.operator).replay()

    @property
    def holds(self) -> bool:
        return not self.after.broken.any()

    @property
    def capital(self) -> float:
        sites = self.operator.sites
        batteries = capital(
            self.operator.study.battery, sites.sn_mva.to_numpy(), sites.max_e_mwh.to_numpy()
        ).sum()
        return float(batteries + sum(each.capital for each in self.upgrades))

    @cached_property
    def costs(self) -> pd.Series:
        economics, costs = self.operator.study.economics, yearly_costs(self.operator, self.after)
        costs[["investment", "total"]] += sum(
            each.capital for each in self.upgrades
        ) * annuity_factor(economics.upgrades, economics)
        return costs

    @property
    def curtailed_mwh(self) -> float:
        return relief_mwh(self.operator).get(CURTAILMENT, 0.0)

    @property
    def actions(self) -> list[str]:
        alike: dict[str, list[int]] = {}
        for each in self.upgrades:
            alike.setdefault(each.action, []).append(each.label)
        actions = tap_actions(self.taps) + [
            text.format(listing(labels, len(labels))) for text, labels in alike.items()
        ]
        actions += [
            f"build {rounded(1e3 * site.sn_mva)} kVA and {rounded(1e3 * site.max_e_mwh)} kWh at bus {site.bus}"
            for site in self.operator.sites.itertuples()
        ]
        if (frame := self.setpoints.get(("sgen", "q_mvar"))) is not None:
            actions.append(f"dispatch the reactive power of sgen {listing(frame.columns)}")
        if (frame := self.setpoints.get(("sgen", "p_mw"))) is not None and frame.shape[1]:
            actions.append(
                f"curtail sgen {listing(frame.columns)} by {rounded(self.curtailed_mwh)} MWh a year"
            )
        return actions


class Measures:
    def __init__(self, study: Study, method: Method, progress: Progress) -> None:
        self._rate, self.notes = study.economics.curtailment_cost_per_mwh or 0.0, list[str]()
        economics = replace(
            study.economics, curtailment_cost_per_mwh=None, lost_load_cost_per_mwh=None
        )
        self._study, self._method, self._progress = (
            replace(study, economics=economics),
            method,
            progress,
        )
        ratings = inverter_ratings(
            study.net, study.demand, len(study.horizon), study.net.sgen.index, self.notes
        )
        self._inverter_mva = ratings.reindex(range(len(study.net.sgen)), fill_value=0.0).to_numpy(
            float
        )

    def all(self) -> dict[str, Outcome]:
        study = self._study
        self._progress.show("Trying the taps")
        taps, tapped = best_taps(study) if study.base.broken.any() else ({}, study)
        self.notes += ignored_tap_notes(taps)
        rows = {
            "nothing": self._operated(study),
            "taps": replace(self._operated(tapped), taps=taps),
            "reactive_power": self._operated(self._allowing(study, reactive=True)),
            "curtailment": self._operated(self._allowing(study, curtailment=True)),
            "reinforcement": self._reinforced(study),
            "storage": Outcome(decided(self._method, study, self._progress)),
        }
        return rows | {"mix": self._mix(rows, tapped)}

    def generated_mwh(self) -> float:
        study, horizon = self._study, self._study.horizon
        parts = (
            -study.demand.consumption("sgen", steps).real
            for steps in blocks(study.grid, len(horizon))
        )
        return (
            float(sum(np.maximum(part, 0).sum() for part in parts))
            * horizon.step_hours
            * horizon.repeats_per_year
        )

    def _mix(self, rows: dict[str, Outcome], tapped: Study) -> Outcome:
        taps, storage, tried = rows["taps"].taps, rows["storage"], list(rows.values())

        def consider(outcome: Outcome) -> Outcome:
            tried.append(outcome := replace(outcome, taps=taps))
            return outcome

        if not rows["taps"].holds:
            consider(self._operated(self._allowing(tapped, reactive=True, curtailment=True)))
            built = consider(self._reinforced(tapped)) if taps else rows["reinforcement"]
            for _ in range(min(OMISSIONS, len(built.upgrades) - 1)):
                rest = sorted(built.upgrades, key=lambda each: each.capital)[:-1]
                grid = self._allowing(
                    changed(tapped, joined(rest)), reactive=True, curtailment=True
                )
                fewer = consider(replace(self._operated(grid), upgrades=rest))
                if not fewer.holds or _rank(fewer) >= _rank(built):
                    break
                built = fewer
        best = min(tried, key=_rank)
        if len(storage.operator.sites) and (
            not best.holds
            or best.costs.total >= HOPELESS_SHARE * storage.costs.total
            or storage.costs.total < 0
        ):
            grid = self._allowing(
                tapped, reactive=self._method._models_regulation, curtailment=True
            )
            consider(Outcome(decided(self._method, grid, self._progress)))
        return min(tried, key=_rank)

    def _allowing(
        self, study: Study, *, reactive: bool = False, curtailment: bool = False
    ) -> Study:
        economics = replace(
            study.economics, curtailment_cost_per_mwh=self._rate if curtailment else None
        )
        inverters = self._inverter_mva if reactive and self._inverter_mva.any() else None
        other = replace(
            study, economics=economics, inverter_mva=inverters, unswitched=study.left_alone
        )
        vars(other)["base"] = study.base  # the same grid and demand
        return other

    def _operated(self, study: Study) -> Outcome:
        nothing = site_table(study.net, [], [], [])
        return Outcome(
            with_moving_taps(study, lambda each: Decision(Operator(each, nothing, self._progress)))
        )

    def _reinforced(self, study: Study) -> Outcome:
        self._progress.show("Choosing cables and transformers")
        upgrades, grid = Reinforcement(study).find()
        return replace(self._operated(grid), upgrades=upgrades)


def _rank(outcome: Outcome) -> tuple[int, float]:
    return int(outcome.after.broken.sum()), float(outcome.costs["total"])
