"""The true gains of a strategy against its costs: (35) in the paper."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_storage_planning.methods.expected_gain.curtailment import Curtailment
from pp_storage_planning.methods.expected_gain.money import Money
from pp_storage_planning.methods.expected_gain.objective import Objective, Strategy
from pp_storage_planning.methods.expected_gain.settings import Settings
from pp_storage_planning.methods.expected_gain.statistics import Statistics
from pp_storage_planning.methods.expected_gain.upgrades import Upgrades
from pp_storage_planning.study import Study

INDIRECT = ["curtailment", "upgrades"]


@dataclass(frozen=True)
class Case:
    strategy: Strategy
    gains: pd.Series  # costs are negative
    upgrades: pd.DataFrame
    still_open: float  # what is left to gain from curtailment and upgrades

    @property
    def net_gain(self) -> float:
        return float(self.gains.sum())

    @property
    def direct_gain(self) -> float:
        return float(self.gains.drop(INDIRECT).sum())


class Appraisal:
    def __init__(
        self, study: Study, settings: Settings, statistics: Statistics, money: Money, objective: Objective
    ) -> None:
        self._money, self._objective, self.unit_costs = money, objective, money.unit_costs(study.battery, settings)
        self.upgrades = Upgrades(study, settings, statistics, money)
        self.curtailment = Curtailment(study, settings, statistics, money)
        self._curtailed_without: dict[bytes, float] = {}

    def case(self, strategy: Strategy) -> Case:
        change, upgrades = strategy.change, self.upgrades.table(strategy.change)
        # An overload ends either in an upgrade or in curtailment, so it may only count for one of them.
        credited = self.upgrades.credited_from(upgrades)
        if (key := credited.tobytes()) not in self._curtailed_without:
            self._curtailed_without[key] = self.curtailment.value(0 * change, credited)
        without = self._curtailed_without[key]
        curtailed = self.curtailment.value(change, credited) if change.any() else without
        gains = self._objective.gains(strategy) | {"curtailment": without - curtailed, "upgrades": upgrades.gain.sum()}
        costs = self.unit_costs @ np.array([*strategy.sizes.sum(axis=1), len(strategy.sites)])
        undeferred = self._money.deferral(upgrades.cost, upgrades.year_with, np.array(np.inf))
        return Case(
            strategy, pd.concat([pd.Series(gains), -costs]) + 0.0, upgrades, curtailed + float(np.nansum(undeferred))
        )
