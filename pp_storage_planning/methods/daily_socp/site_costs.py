"""Drops the buses that are not worth the fixed cost of a site, which the paper does not have.

A bus is worth what the days' objectives rise by, over a year, once it has no battery and the other
buses are sized again. One that some day's limits need is worth any cost.

The objective (23) counts an export as a cost, so it can find a battery worthwhile that only loses
money. Where no limit is violated, the plan's real costs therefore have the last word.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from pp_storage_planning.inputs.horizon import HOURS_PER_YEAR
from pp_storage_planning.methods.daily_socp.daily_inputs import DailyInputs
from pp_storage_planning.methods.daily_socp.day_sample import DaySample
from pp_storage_planning.methods.daily_socp.sizing_pass import DaySizes, SizingPass
from pp_storage_planning.operation.assessment import yearly_total
from pp_storage_planning.operation.costs import yearly_share
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.progress import Progress

# A trial goes on to so many days, and then to all. A few mostly show that a bus must stay.
TRIAL_DAY_COUNTS = (2, 4, 8, 14)


def counts_site_costs(inputs: DailyInputs) -> bool:
    """Say whether sites have a cost that is to be counted. If not, the paper's rule holds alone."""
    return inputs.settings.count_site_costs and inputs.study.options.battery.cost_per_site > 0


def needless_yearly_loss(operator: Operator) -> float:
    """Return what the batteries lose in a year, or 0 if they pay or a limit may need them."""
    if not len(operator.sites) or operator.main.case.without_batteries.violated.any():
        return 0.0
    return max(yearly_total(operator) - yearly_total(operator.without_batteries()), 0.0)


class SiteTrials:
    """Tries to do without some of the buses of a pass, on the first days of a sample."""

    def __init__(self, sizing_pass: SizingPass, sample: DaySample, progress: Progress) -> None:
        inputs = sizing_pass.inputs
        options = inputs.study.options
        self._pass = sizing_pass
        self._progress = progress.about("Weighing the cost of each site")
        self._days = sample.first_days

        horizon_hours = inputs.days.steps.size * inputs.case.horizon.step_hours
        days_stood_for = np.bincount(sample.stand_ins(self._days))  # by day
        self._days_per_year = days_stood_for * HOURS_PER_YEAR / horizon_hours
        capital_share = yearly_share(options.battery, options.economics)
        self._yearly_site_cost = capital_share * options.battery.cost_per_site

    def worthwhile_pass(self, smallest_first: pd.Index) -> SizingPass:
        """Return the pass at those of the buses that are worth a site. There may be none."""
        self._pass.run(self._days, self._progress)
        self._drop_if_worthless(smallest_first[:-1])
        self._drop_if_worthless(smallest_first[-1:])
        return self._pass

    def _drop_if_worthless(self, buses: pd.Index) -> None:
        """Drop the buses if all together are worth less than one site, and else try each half."""
        if not len(buses):
            return
        without = self._pass.narrowed_to(self._pass.buses.difference(buses))
        if not self._is_worth_a_site(buses, without):
            self._pass = without
        elif len(buses) > 1:
            half = math.ceil(len(buses) / 2)
            self._drop_if_worthless(buses[:half])
            self._drop_if_worthless(buses[half:])

    def _is_worth_a_site(self, buses: pd.Index, without: SizingPass) -> bool:
        """Say whether the pass `without` these buses costs more by at least the cost of a site."""
        before = self._pass.days

        def use_of_buses(day: int) -> float:
            ratings_mva = before[day].sizes.sn_mva.reindex(buses, fill_value=0)
            return self._days_per_year[day] * ratings_mva.sum()

        days = [day for day in self._days if before[day].holds_limits]
        days.sort(key=use_of_buses, reverse=True)
        for day_count in (*TRIAL_DAY_COUNTS, len(days)):
            trial_days = days[:day_count]
            results = without.run(trial_days, self._progress)
            yearly_rise = sum(
                self._days_per_year[day] * _rise_in_objective(before[day], after)
                for day, after in zip(trial_days, results, strict=True)
            )
            if yearly_rise >= self._yearly_site_cost:
                return True
        # Without any day that holds, nothing shows what the buses are worth.
        return not days


def _rise_in_objective(before: DaySizes, after: DaySizes) -> float:
    """Return how much more a day costs. That is infinite if it no longer holds as it did."""
    exceeds_siting = before.holds_within_siting and not after.holds_within_siting
    if exceeds_siting or not after.holds_limits:
        return np.inf
    return after.objective - before.objective
