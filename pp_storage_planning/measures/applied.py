"""A measure that has been applied to a case, on the same yardstick as a plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.grid.replay import Replay
from pp_storage_planning.measures.catalogue import Upgrade, all_changes
from pp_storage_planning.measures.changes import Changes
from pp_storage_planning.measures.taps import tap_actions
from pp_storage_planning.methods.base import Decision
from pp_storage_planning.operation.assessment import (
    planned_grid,
    setpoints_of,
    yearly_costs,
    yearly_use_mwh,
)
from pp_storage_planning.operation.costs import annuity_factor, total_capital
from pp_storage_planning.operation.element_controls import Curtailment
from pp_storage_planning.operation.operator import CaseOperator
from pp_storage_planning.operation.validation import Validation, with_other_cases
from pp_storage_planning.study.case import Case
from pp_storage_planning.wording import format_number, listing


@dataclass(frozen=True)
class AppliedMeasure:
    """What was changed, built and dispatched, and how the grid then does.

    Attributes:
        decision: The batteries, if any, and the dispatch on the changed grid.
        base_cases: The cases without any measure. The costs refer to the first.
        taps: The changes of fixed taps.
        upgrades: The reinforcement.
    """

    decision: Decision
    base_cases: Sequence[Case]
    taps: Changes = field(default_factory=dict)
    upgrades: list[Upgrade] = field(default_factory=list)

    @property
    def operator(self) -> CaseOperator:
        return self.decision.operator.main

    @property
    def has_batteries(self) -> bool:
        return len(self.operator.sites) > 0

    @property
    def changes(self) -> Changes:
        return self.taps | all_changes(self.upgrades)

    @cached_property
    def setpoints(self) -> Profiles:
        return setpoints_of(self.operator)

    @cached_property
    def replays(self) -> list[Replay]:
        """For each case: the AC power flow of the whole horizon with the measure."""
        return [planned_grid(operator).replay() for operator in self.decision.operator.by_case]

    @property
    def violated_step_count(self) -> int:
        """In all cases together."""
        outages = self.decision.outages
        in_outages = 0 if outages is None else outages.violated_step_count
        return in_outages + sum(int(replay.violated.sum()) for replay in self.replays)

    @property
    def holds(self) -> bool:
        return not self.violated_step_count

    def validation(self) -> Validation:
        """The verdict on all cases, confirmed by `runpp`."""
        by_case = zip(self.decision.operator.by_case, self.replays, self.base_cases, strict=True)
        validations = {
            base_case.name: planned_grid(operator).validate(replay, base_case)
            for operator, replay, base_case in by_case
        }
        if self.decision.outages is not None:
            validations |= self.decision.outages.validations
        return with_other_cases(validations)

    @property
    def capital(self) -> float:
        """The up-front cost of batteries and reinforcement."""
        battery = self.operator.study.options.battery
        return float(total_capital(battery, self.operator.sites) + self._upgrade_capital)

    @cached_property
    def costs(self) -> pd.Series:
        """Per year, as in a plan. The reinforcement counts under `investment`."""
        economics = self.operator.study.options.economics
        costs = yearly_costs(self.operator, self.replays[0], self.base_cases[0])
        upgrade_annuity = self._upgrade_capital * annuity_factor(economics.upgrades, economics)
        costs[["investment", "total"]] += upgrade_annuity
        return costs

    @property
    def curtailed_mwh(self) -> float:
        """Per year."""
        return yearly_use_mwh(self.operator, Curtailment)

    @property
    def actions(self) -> list[str]:
        """What to do, in phrases."""
        actions = tap_actions(self.taps)
        labels_by_action: dict[str, list[int]] = {}
        for upgrade in self.upgrades:
            labels_by_action.setdefault(upgrade.action, []).append(upgrade.label)
        for action, labels in labels_by_action.items():
            actions.append(action.format(listing(labels, len(labels))))
        for site in self.operator.sites.itertuples():
            sn_kva = format_number(1e3 * site.sn_mva)
            e_kwh = format_number(1e3 * site.max_e_mwh)
            actions.append(f"build {sn_kva} kVA and {e_kwh} kWh at bus {site.bus}")
        if ("sgen", "q_mvar") in self.setpoints:
            sgens = listing(self.setpoints["sgen", "q_mvar"].columns)
            actions.append(f"dispatch the reactive power of sgen {sgens}")
        curtailed = self.setpoints.get(("sgen", "p_mw"), pd.DataFrame()).columns
        if len(curtailed):
            energy_mwh = format_number(self.curtailed_mwh)
            actions.append(f"curtail sgen {listing(curtailed)} by {energy_mwh} MWh a year")
        return actions + self._actions_in_other_cases

    @property
    def _actions_in_other_cases(self) -> list[str]:
        """What only the other cases need, or need more of. The costs do not show it."""
        others = self.decision.operator.by_case[1:]
        actions = []
        if ("sgen", "q_mvar") not in self.setpoints:
            outages = self.decision.outages
            in_outages = [case.operator for _, case in outages.operated_cases()] if outages else []
            names = [
                each.case.name
                for each in (*others, *in_outages)
                if ("sgen", "q_mvar") in setpoints_of(each)
            ]
            if names:
                actions.append(f"dispatch the sgens' reactive power in {listing(map(repr, names))}")
        curtailed_mwh = {each.case.name: yearly_use_mwh(each, Curtailment) for each in others}
        if max(curtailed_mwh.values(), default=0) > self.curtailed_mwh:
            name = max(curtailed_mwh, key=curtailed_mwh.__getitem__)
            energy_mwh = format_number(curtailed_mwh[name])
            actions.append(f"curtail {energy_mwh} MWh a year in {name!r}, which is not priced")
        return actions

    @property
    def _upgrade_capital(self) -> float:
        return sum(upgrade.capital for upgrade in self.upgrades)
