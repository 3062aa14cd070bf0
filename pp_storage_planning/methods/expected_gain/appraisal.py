"""The true gains of a strategy against its costs: (35) in the paper."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Complexes
from pp_storage_planning.methods.expected_gain.curtailment import Curtailment
from pp_storage_planning.methods.expected_gain.money import Money
from pp_storage_planning.methods.expected_gain.objective import Objective, Strategy
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.methods.expected_gain.statistics import Statistics
from pp_storage_planning.methods.expected_gain.upgrades import Schedule, Upgrades
from pp_storage_planning.study.study import Study

INDIRECT = ["curtailment", "upgrades"]


@dataclass(frozen=True)
class Case:
    strategy: Strategy
    gains: pd.Series  # costs are negative
    upgrades: pd.DataFrame

    @property
    def net_gain(self) -> float:
        return float(self.gains.sum())

    @property
    def costs(self) -> float:
        return 0 - float(self.gains["investment":].sum())

    @property
    def indirect_gain(self) -> float:
        return float(self.gains[INDIRECT].sum())

    @property
    def direct_gain(self) -> float:
        return float(self.gains.drop(INDIRECT).sum())


@dataclass(frozen=True)
class Remedy:
    """How the grid copes over the years."""

    schedule: Schedule
    curtailed: float
    cost: float


class Appraisal:
    def __init__(
        self,
        study: Study,
        settings: Settings,
        statistics: Statistics,
        money: Money,
        objective: Objective,
    ) -> None:
        self._objective, self.unit_costs = (
            objective,
            money.unit_costs(study.options.battery, settings),
        )
        self._may_curtail = study.options.economics.curtailment_cost_per_mwh is not None
        self._upgrades = Upgrades(study, settings, statistics, money)
        self.curtailment = Curtailment(study, settings, statistics, money)
        self.without = self._remedy(
            np.zeros((len(statistics), study.main_case.grid.node_count), complex), None
        )

    def case(self, strategy: Strategy) -> Case:
        without = self.without
        remedy = (
            self._remedy(strategy.change, without.schedule) if strategy.change.any() else without
        )
        upgrades, gains = (
            self._upgrades.table(without.schedule, remedy.schedule),
            self._objective.gains(strategy),
        )
        gains |= {
            "curtailment": without.curtailed - remedy.curtailed,
            "upgrades": upgrades.gain.sum(),
        }
        costs = self.unit_costs @ np.array([*strategy.sizes.sum(axis=1), len(strategy.sites)])
        return Case(strategy, pd.concat([pd.Series(gains), -costs]) + 0.0, upgrades)

    def _remedy(self, change: Complexes, like: Schedule | None) -> Remedy:
        """An upgrade ends an asset's curtailment. Where curtailing is allowed, it may be the cheaper of the two."""
        options: list[Remedy] = []
        for curtailing in (False, True)[: 1 + self._may_curtail]:
            schedule = self._upgrades.schedule(change, curtailing=curtailing, like=like)
            if not options or (schedule.year != options[0].schedule.year).any():
                upstream = self._upgrades.upstream_mva(schedule, self.curtailment.years)
                curtailed = self.curtailment.value(
                    change, self._upgrades.lifted_from(schedule), upstream
                )
                options.append(
                    Remedy(schedule, curtailed, curtailed + self._upgrades.value(schedule))
                )
        return min(options, key=lambda remedy: remedy.cost)
