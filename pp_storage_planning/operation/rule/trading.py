"""Turns the settings and the published prices into the charge that the batteries want.

A battery that takes prices as given has two levels at each step. It charges up to the lower one,
and discharges down to the upper one. Each is the level at which one more MWh in store is worth what
buying or selling it is worth now. They depend on neither the load nor the state of charge.

The level for a value λ is found backwards from the last published price. A later step that is
cheaper than λ lowers it by what the battery can charge in a step. One that is dearer raises it by
what the battery can discharge. All the while it stays within the band of the settings.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.operation.rule.batteries import Batteries, Course, Range
from pp_storage_planning.operation.rule.settings import RuleSettings, table_rows, wall_clock

PUBLICATION_HOUR = 13  # from then on, the next day's prices are known
MAX_KNOWN_HOURS = 2 * 24 - PUBLICATION_HOUR + 1  # one more, for a change of the clocks


def course_by_step(
    settings: RuleSettings, batteries: Batteries, stamps: pd.DatetimeIndex, prices: Floats | None
) -> Course:
    """Wherever the published prices are flat, the batteries head for their targets."""
    clock = wall_clock(stamps, settings.time_zone)
    rows = table_rows(clock)
    usable_mwh = Range(np.zeros(len(batteries)), batteries.usable_mwh)
    target_mwh, low_mwh, high_mwh = (
        usable_mwh.clip(batteries.energy_mwh(soc_percent))[rows]
        for soc_percent in (
            settings.target_soc_percent,
            settings.min_soc_percent,
            settings.max_soc_percent,
        )
    )
    pace_mwh = np.tile(settings.pace_mw * batteries.step_hours, (len(rows), 1))
    if prices is None or not np.ptp(prices):
        return Course(target_mwh, pace_mwh, low_mwh, high_mwh)

    last_known = _last_known_steps(clock)
    change_count = np.cumsum(np.diff(prices, prepend=prices[0]) != 0)
    sees_a_spread = change_count[last_known] > change_count
    may_trade = np.isfinite(settings.min_spread_per_mwh)
    trades = sees_a_spread[:, None] & may_trade

    min_spread_per_mwh = np.where(may_trade, settings.min_spread_per_mwh, 0)
    market = _Market(batteries, prices, last_known, min_spread_per_mwh)
    band_mwh = Range(low_mwh, high_mwh)
    buy_up_to_mwh = market.level_mwh(market.buying_value, band_mwh)
    # At negative prices both would pay, and a battery can do only one of them.
    sell_down_to_mwh = np.maximum(market.level_mwh(market.selling_value, band_mwh), buy_up_to_mwh)
    return Course(
        target=target_mwh,
        pace=np.where(trades, 0, pace_mwh),
        low=np.where(trades, buy_up_to_mwh, low_mwh),
        high=np.where(trades, sell_down_to_mwh, high_mwh),
    )


def _last_known_steps(clock: pd.DatetimeIndex) -> Ints:
    """By step: the last one whose price is published by then."""
    day = np.maximum.accumulate((clock.normalize() - clock[0].normalize()).days.to_numpy())
    last_known_day = day + (clock.hour >= PUBLICATION_HOUR)
    return np.searchsorted(day, last_known_day, side="right") - 1


class _Market:
    """What a MWh in store costs and earns at each step.

    Attributes:
        buying_value: Step by one: what it costs to add it.
        selling_value: Step by site: what it earns to take it out.
    """

    def __init__(
        self, batteries: Batteries, prices: Floats, last_known: Ints, min_spread_per_mwh: Floats
    ) -> None:
        technology = batteries.technology
        self.buying_value = prices[:, None] / technology.charge_efficiency
        cost_per_mwh = technology.wear_cost_per_mwh + min_spread_per_mwh
        self.selling_value = (prices[:, None] - cost_per_mwh) * technology.discharge_efficiency
        self._max_gain_mwh = batteries.gain_mwh(batteries.sn_mva)
        self._max_loss_mwh = -batteries.gain_mwh(-batteries.sn_mva)
        self._last_known = last_known
        steps = np.arange(len(prices))
        self._steps_ahead = last_known - steps

        # What is left at the last known step is taken to sell at the mean of the known prices.
        up_to = np.cumsum(self.selling_value, axis=0)
        known_sum = up_to[last_known] - up_to + self.selling_value
        self._end_value = known_sum / (self._steps_ahead[:, None] + 1)

    def level_mwh(self, value: Floats, band_mwh: Range) -> Floats:
        """Step by site: the energy at the step's end, at which a MWh more is worth `value`."""
        at_end_mwh = band_mwh.at(self._last_known)
        level_mwh = np.where(value < self._end_value, at_end_mwh.high, at_end_mwh.low)
        for ahead in range(self._steps_ahead.max(), 0, -1):
            now = slice(None, -ahead)
            later = slice(ahead, None)
            is_cheaper = self.buying_value[later] < value[now]
            is_dearer = ~is_cheaper & (self.selling_value[later] > value[now])
            change_mwh = is_dearer * self._max_loss_mwh - is_cheaper * self._max_gain_mwh
            before_mwh = band_mwh.at(slice(ahead - 1, -1)).clip(level_mwh[now] + change_mwh)
            is_known = self._steps_ahead[now, None] >= ahead
            level_mwh[now] = np.where(is_known, before_mwh, level_mwh[now])
        return level_mwh
