"""The five true gains of a strategy against its costs: (35) in the paper.

    net gain = arbitrage + losses + resilience + curtailment + upgrades − the batteries' costs

The first three are the direct gains, which the objective holds. The last two are the indirect
gains, which are simulated here, once for the base case and once for each strategy.

The paper adds those two up, though one overload cannot cause both. Here an upgrade that has a
price ends the curtailment for its asset. Curtailment counts only if `Economics` allows it. It may
then also replace the upgrades that only generation causes, either all of them or none. Each side of
the comparison takes the way that is cheaper for it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Complexes
from pp_storage_planning.methods.expected_gain.battery_costs import battery_cost_table
from pp_storage_planning.methods.expected_gain.discounting import Discounting
from pp_storage_planning.methods.expected_gain.gains.curtailment import CurtailmentCost
from pp_storage_planning.methods.expected_gain.gains.upgrades import (
    UpgradeDeferral,
    UpgradeSchedule,
)
from pp_storage_planning.methods.expected_gain.mean_days import MeanDays
from pp_storage_planning.methods.expected_gain.objective import Objective
from pp_storage_planning.methods.expected_gain.settings import ExpectedGainSettings
from pp_storage_planning.methods.expected_gain.strategy import Strategy
from pp_storage_planning.study.study import Study

DIRECT_GAINS = ["arbitrage", "losses", "resilience"]
INDIRECT_GAINS = ["curtailment", "upgrades"]
GAINS = DIRECT_GAINS + INDIRECT_GAINS


@dataclass(frozen=True)
class BusinessCase:
    """What a strategy gains and costs against the base case, in present value.

    Attributes:
        strategy: The batteries and their operation.
        present_values: The five `GAINS`, and then the four kinds of cost, which count negative.
        upgrades: The upgrade gain, asset by asset.
    """

    strategy: Strategy
    present_values: pd.Series
    upgrades: pd.DataFrame

    @property
    def gains(self) -> pd.Series:
        """The five gains, by name."""
        return self.present_values[GAINS]

    @property
    def total_cost(self) -> float:
        """The costs of the batteries, counted positive."""
        return 0 - float(self.present_values.drop(GAINS).sum())  # a plain minus could give -0.0

    @property
    def net_gain(self) -> float:
        """The five gains less the costs."""
        return float(self.present_values.sum())

    @property
    def indirect_gain(self) -> float:
        """The curtailment gain and the upgrade gain together."""
        return float(self.present_values[INDIRECT_GAINS].sum())

    @property
    def direct_net_gain(self) -> float:
        """The three direct gains less the costs."""
        return float(self.present_values.drop(INDIRECT_GAINS).sum())


@dataclass(frozen=True, kw_only=True)
class CongestionMeasures:
    """The upgrades and the curtailment that the grid needs over the years.

    Attributes:
        upgrades: When each asset is upgraded.
        curtailment_cost: The present value of the curtailment that those upgrades leave.
        avoidable_cost: What the grid would gain if it needed neither of the two.
    """

    upgrades: UpgradeSchedule
    curtailment_cost: float
    avoidable_cost: float


class Appraisal:
    """Works out the business case of any strategy.

    Attributes:
        battery_costs: The present value of each kind of cost, per MVA, per MWh and per site.
        curtailment: Simulates the curtailment. It is None unless `Economics` allows any.
        base_strategy: The strategy without batteries.
        base_measures: What the grid needs without batteries.
    """

    def __init__(
        self,
        study: Study,
        settings: ExpectedGainSettings,
        mean_days: MeanDays,
        discounting: Discounting,
        objective: Objective,
    ) -> None:
        self._objective = objective
        self._deferral = UpgradeDeferral(study, settings, mean_days, discounting)
        self.battery_costs = battery_cost_table(study.options.battery, settings, discounting)
        self.curtailment: CurtailmentCost | None = None
        if study.options.economics.curtailment_cost_per_mwh is not None:
            self.curtailment = CurtailmentCost(study, settings, mean_days, discounting)

        node_count = study.main_case.grid.node_count
        self.base_strategy = Strategy.without_batteries(len(mean_days), node_count)
        self.base_measures = self._cheapest_measures(self.base_strategy.demand_change_mva, None)

    def business_case(self, strategy: Strategy) -> BusinessCase:
        """Return the true gains and the costs of a strategy."""
        without = self.base_measures
        if strategy.demand_change_mva.any():
            with_batteries = self._cheapest_measures(strategy.demand_change_mva, without.upgrades)
        else:
            with_batteries = without
        upgrades = self._deferral.gain_table(without.upgrades, with_batteries.upgrades)

        gains = {
            "arbitrage": self._objective.arbitrage.gain(strategy),
            "losses": self._objective.losses.gain(strategy),
            "resilience": self._objective.resilience.gain(strategy),
            "curtailment": without.curtailment_cost - with_batteries.curtailment_cost,
            "upgrades": upgrades["gain"].sum(),
        }
        quantities = np.array([strategy.sn_mva.sum(), strategy.e_mwh.sum(), len(strategy.sites)])
        costs = self.battery_costs @ quantities
        present_values = pd.concat([pd.Series(gains), -costs]) + 0.0  # turns -0.0 into 0.0
        return BusinessCase(strategy, present_values, upgrades)

    def _cheapest_measures(
        self, demand_change_mva: Complexes, base_case: UpgradeSchedule | None
    ) -> CongestionMeasures:
        """Upgrade for every overload, or curtail instead where that is allowed and cheaper."""
        all_upgrades = self._deferral.schedule(
            demand_change_mva, curtails_instead=False, base_case=base_case
        )
        upgrading = self._measures(demand_change_mva, all_upgrades)
        if self.curtailment is None:
            return upgrading

        fewer_upgrades = self._deferral.schedule(
            demand_change_mva, curtails_instead=True, base_case=base_case
        )
        if np.array_equal(fewer_upgrades.year, all_upgrades.year):
            return upgrading
        curtailing = self._measures(demand_change_mva, fewer_upgrades)
        return curtailing if curtailing.avoidable_cost < upgrading.avoidable_cost else upgrading

    def _measures(
        self, demand_change_mva: Complexes, upgrades: UpgradeSchedule
    ) -> CongestionMeasures:
        """Return these upgrades together with the curtailment that they leave."""
        curtailment_cost = 0.0
        if self.curtailment is not None:
            sample_years = self.curtailment.samples.year
            curtailment_cost = self.curtailment.present_value(
                demand_change_mva,
                upgrade_year=self._deferral.upgrade_year_by_limit(upgrades),
                upstream_mva=self._deferral.upstream_capacity_mva(upgrades, sample_years),
            )
        return CongestionMeasures(
            upgrades=upgrades,
            curtailment_cost=curtailment_cost,
            avoidable_cost=curtailment_cost + self._deferral.avoidable_cost(upgrades),
        )
