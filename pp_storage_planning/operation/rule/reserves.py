"""The charge and the room that the grid will need of each battery, and the settings they give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from pp_storage_planning.arrays import Bools, Floats
from pp_storage_planning.inputs.horizon import time_zone_name
from pp_storage_planning.operation.reserve import Reserve
from pp_storage_planning.operation.rule.batteries import Batteries, Course, Range
from pp_storage_planning.operation.rule.charge import ChargeFollower
from pp_storage_planning.operation.rule.settings import (
    HOURS,
    MONTHS,
    RuleSettings,
    stamps_of,
    table_rows,
    wall_clock,
)
from pp_storage_planning.operation.rule.step_rule import Answer, StepRule

POOLED_MONTHS = 3  # the weather of a month may come a month earlier or later
YEAR_WEIGHT = 0.25  # beside those months, how much the reserves of the whole year count
NOTABLE_GROWTH_SHARE = 1e-3  # of the usable energy
ONE_SIDED_SHARE = 0.2  # a reserve that is less than this of the other hardly counts
GENTLE_HOURS = 12  # from empty to full
KEPT_SPARE_SHARE = 0.5  # of its part of the spare energy, each reserve always keeps this much


def reserve_by_step(rule: StepRule) -> Reserve:
    """Before each step and after the last, in a horizon that repeats."""
    unbounded = np.full(len(rule.batteries), np.inf)
    zero = np.zeros(len(rule.batteries))
    return Reserve(
        charge_mwh=-_taken_up_later_mwh(rule, Range(-unbounded, zero)),
        room_mwh=_taken_up_later_mwh(rule, Range(zero, unbounded)),
    )


def _taken_up_later_mwh(rule: StepRule, bounds_mwh: Range) -> Floats:
    """The most that the grid will add to the stored energy, or take from it, in one stretch.

    That is the energy of a battery without bounds that goes through the steps backwards, and that
    heads for zero whenever the grid lets it.
    """
    batteries = rule.batteries
    zero_mwh = np.zeros(rule.rating_mw.low.shape)

    def answer_at(energy_mwh: Floats) -> Answer:
        return rule.answer(rule.rating_mw, batteries.power_mw(-energy_mwh))

    follower = ChargeFollower(
        batteries,
        answer_at,
        course=Course(zero_mwh, zero_mwh, zero_mwh, zero_mwh),
        bounds_mwh=bounds_mwh,
        backwards=True,
    )
    energy_mwh, _ = follower.follow(zero_mwh[0])
    if energy_mwh[-1].any():
        # What the first steps need must be there at the end too.
        energy_mwh, _ = follower.follow(energy_mwh[-1])
    return energy_mwh[::-1]


@dataclass(frozen=True)
class ReserveTables:
    """The largest reserves of several cases.

    Attributes:
        batteries: Those that keep them.
        by_hour: Month by hour by site: after any step that begins in that hour.
        at_start: By site: before the first step.
        never_recovers: By case: whether a reserve grows each time that its horizon repeats.
        first_row: The row of the settings for the first step of the first case.
        time_zone: That of the months and hours.
    """

    batteries: Batteries
    by_hour: Reserve
    at_start: Reserve
    never_recovers: Bools
    first_row: int
    time_zone: str | None

    @classmethod
    def of(cls, rules: Sequence[StepRule]) -> ReserveTables:
        """For one set of batteries, with the rule in each case."""
        stamps = [stamps_of(rule.case.horizon) for rule in rules]
        time_zone = time_zone_name(stamps[0].tz)
        rows = np.concatenate([table_rows(wall_clock(each, time_zone)) for each in stamps])
        reserves = [reserve_by_step(rule) for rule in rules]
        # These two are kind of reserve by case by site.
        at_start_mwh = np.stack([np.array(reserve)[:, 0] for reserve in reserves], axis=1)
        at_end_mwh = np.stack([np.array(reserve)[:, -1] for reserve in reserves], axis=1)
        after_step_mwh = np.concatenate([np.array(reserve)[:, 1:] for reserve in reserves], axis=1)
        batteries = rules[0].batteries
        grows = at_start_mwh - at_end_mwh > NOTABLE_GROWTH_SHARE * batteries.usable_mwh
        return cls(
            batteries,
            by_hour=Reserve(*(_largest_by_hour(rows, of_kind) for of_kind in after_step_mwh)),
            at_start=Reserve(*at_start_mwh.max(axis=1)),
            never_recovers=np.asarray(grows.any(axis=(0, 2))),
            first_row=rows[0],
            time_zone=time_zone,
        )

    @property
    def fill(self) -> Floats:
        """Direction by site: how much of its usable energy both reserves take at the worst hour.

        An hour counts for discharging if that of charge is the larger, and else for charging.
        """
        charge_mwh, room_mwh = self.by_hour
        fill = (charge_mwh + room_mwh) / self.batteries.usable_mwh
        is_for_discharging = charge_mwh > room_mwh
        return np.asarray(
            np.max([fill * is_for_discharging, fill * ~is_for_discharging], axis=(1, 2))
        )

    @property
    def _pace_mw(self) -> Floats:
        """A battery with reserves on one side only has nothing to lose by getting ready at once.

        Any other moves gently, as the grid will soon push it back, and haste costs losses.
        """
        largest_mwh = np.array([table.max(axis=(0, 1)) for table in self.by_hour])
        is_one_sided = largest_mwh.min(axis=0) < ONE_SIDED_SHARE * largest_mwh.max(axis=0)
        gentle_mw = self.batteries.usable_mwh / GENTLE_HOURS
        at_rating_mw = -self.batteries.gain_mwh(-self.batteries.sn_mva) / self.batteries.step_hours
        return np.where(is_one_sided, at_rating_mw, np.minimum(gentle_mw, at_rating_mw))

    def start_soc_percent(self, wanted_mwh: Floats) -> Floats:
        """By site: the start nearest to this energy that has the reserves for the first steps."""
        usable_mwh = self.batteries.usable_mwh
        safe_mwh = Range(self.at_start.charge_mwh, usable_mwh - self.at_start.room_mwh)
        return self.batteries.soc_percent(np.clip(safe_mwh.clip(wanted_mwh), 0, usable_mwh))

    def settings(self, reserve_factor: float) -> RuleSettings:
        """With a band that keeps this many times the reserves free."""
        batteries = self.batteries
        usable_mwh = batteries.usable_mwh
        pooled = Reserve(
            *(maximum_filter1d(table, POOLED_MONTHS, axis=0, mode="wrap") for table in self.by_hour)
        )
        target_mwh = _target_mwh(self.by_hour, usable_mwh, _charge_share(pooled))
        low_mwh = np.minimum(reserve_factor * pooled.charge_mwh, target_mwh)
        high_mwh = np.maximum(usable_mwh - reserve_factor * pooled.room_mwh, target_mwh)

        def soc_table(energy_mwh: Floats) -> Floats:
            return batteries.soc_percent(energy_mwh).reshape(MONTHS * HOURS, len(batteries))

        first_target_mwh = target_mwh[divmod(self.first_row, HOURS)]
        return RuleSettings(
            target_soc_percent=soc_table(target_mwh),
            min_soc_percent=soc_table(low_mwh),
            max_soc_percent=soc_table(high_mwh),
            start_soc_percent=self.start_soc_percent(first_target_mwh),
            pace_mw=self._pace_mw,
            discharging_share=batteries.shares[0],
            charging_share=batteries.shares[1],
            min_spread_per_mwh=np.zeros(len(batteries)),
            time_zone=self.time_zone,
        )


def _largest_by_hour(rows: np.ndarray, by_step: Floats) -> Floats:
    """Month by hour by site.

    A month without steps takes the largest of all months, and such an hour that of the hour before.
    """
    largest = pd.DataFrame(by_step).groupby(rows).max().reindex(range(MONTHS * HOURS))
    of_all_months = largest.groupby(largest.index % HOURS).transform("max")
    table = largest.fillna(of_all_months).ffill().bfill()
    return table.to_numpy(float).reshape(MONTHS, HOURS, by_step.shape[1])


def _charge_share(reserves: Reserve) -> Floats:
    """Month by one by site: the largest reserve of charge, over that plus the largest of room.

    It is a half for a battery that has neither.
    """
    by_month = [table.max(axis=1, keepdims=True) for table in reserves]
    charge_mwh, room_mwh = (each + YEAR_WEIGHT * each.max(axis=0) for each in by_month)
    total_mwh = charge_mwh + room_mwh
    return np.divide(charge_mwh, total_mwh, out=np.full(total_mwh.shape, 0.5), where=total_mwh > 0)


def _target_mwh(reserves: Reserve, usable_mwh: Floats, charge_share: Floats) -> Floats:
    """Month by hour by site.

    What neither reserve needs is spare, and `charge_share` of that is best kept charged. But every
    move costs losses, so the target is that of the next hour, unless one side then has too little
    to spare. A battery thus heads for what the grid needs next, and makes no detour.
    """
    spare_mwh = usable_mwh - reserves.charge_mwh - reserves.room_mwh
    best_mwh = reserves.charge_mwh + charge_share * spare_mwh
    slack_mwh = (1 - KEPT_SPARE_SHARE) * np.maximum(spare_mwh, 0)
    low_mwh = best_mwh - charge_share * slack_mwh
    high_mwh = best_mwh + (1 - charge_share) * slack_mwh

    target_mwh = best_mwh.copy()
    for hour in np.tile(np.arange(HOURS), 2)[::-1]:  # twice, as each day leads into another
        next_mwh = target_mwh[:, (hour + 1) % HOURS]
        target_mwh[:, hour] = np.clip(next_mwh, low_mwh[:, hour], high_mwh[:, hour])
    return np.clip(target_mwh, 0, usable_mwh)
