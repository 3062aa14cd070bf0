"""The convex battery: capability circle, energy balance, state of charge and cycle limit.

For each site and each interval t of length Δt, with the charging power c = p − β S + d,

    E_t = E_t−1 + Δt (η_c c_t − d_t / η_d)
    0 <= E_t <= usable share × C
    (c_t + d_t)² + q_t² <= S²          or q_t = 0 and c_t + d_t <= S
    c_t >= 0,   d_t >= 0

    Symbol     Name                                      Axes
    p, q       p_mw, q_mvar; positive when drawn         interval by site
    d          discharge_mw                              interval by site
    E          energy_mwh, above the lowest charge       interval by site
    S, C       sn_mva, capacity_mwh                      by site
    η_c, η_d   charge_efficiency, discharge_efficiency   of the `Battery`
    β          standby_share                             of the `Battery`

The rating applies at the terminals. So with a standby draw, the circle bounds p + 2 max(d − β S, 0)
in place of c + d. Both are |p| if the battery does not charge and discharge at once.

The names are in MW and MWh, but the equations hold just as well with all powers per unit of one
base. The battery can charge and discharge at once, which wastes energy. Where that happens, a mode
holds an interval to one direction, or an *assumed direction* gives all its power that direction's
efficiency. The latter is the tangent of the energy balance: it is exact if the power does take that
direction, and leaves nothing to gain from doing both.

The dual of these equations is in `battery_earnings`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.options import Battery
from pp_storage_planning.solving.program import CONE_SIZE, Program

# The modes of an interval. A mode of 0 allows either direction.
DISCHARGE = -1
CHARGE = 1

HOURS_PER_DAY = 24
MIN_DURATION_HOURS = 1e-3  # a battery with no energy at all would have no state of charge


@dataclass(frozen=True)
class Intervals:
    """Intervals that follow each other within periods, such as the hours of some days.

    Stored energy passes from one interval to the next, but not from one period to the next.
    """

    hours: Floats  # by interval: its length
    weight: Floats  # by interval: how often it counts
    period: Ints  # by interval: 0, 1, 2 and so on, in order
    # Period by (surplus, deficit): what a MWh more at the end than at the start earns, and what a
    # MWh less costs. They are −∞ and ∞ for a cyclic period, which must end where it began.
    end_energy_prices: Floats
    # Per MW of discharge, interval by site or by one. Only the bounds on earnings count it.
    discharge_cost_per_mw: Floats | float = 0.0
    # Interval by site: `CHARGE` or `DISCHARGE` if that direction's efficiency applies to both.
    assumed_direction: Ints | int = 0

    @cached_property
    def first_of_period(self) -> Ints:
        """The first interval of each period."""
        return np.flatnonzero(np.diff(self.period, prepend=-1))

    @cached_property
    def last_of_period(self) -> Ints:
        """The last interval of each period."""
        return np.append(self.first_of_period[1:], len(self.period)) - 1

    @cached_property
    def weighted_hours(self) -> Floats:
        """The hours that each interval stands for: its length times its weight."""
        return self.hours * self.weight

    @property
    def surplus_price(self) -> Floats:
        """What a MWh more at the end of a period earns, period by one."""
        return self.end_energy_prices[:, :1]

    @property
    def deficit_price(self) -> Floats:
        """What a MWh less at the end of a period costs, period by one."""
        return self.end_energy_prices[:, 1:]

    def merged(self, starts: Ints) -> Intervals:
        """Return longer intervals, each of which runs from one of `starts` to the next."""
        return Intervals(
            hours=np.add.reduceat(self.hours, starts),
            weight=self.weight[starts],
            period=self.period[starts],
            end_energy_prices=self.end_energy_prices,
        )


@dataclass(frozen=True)
class BatteryVariables:
    """The variables and rows of batteries in a `Program`, interval by site."""

    p_mw: Ints  # positive when charging
    q_mvar: Ints
    discharge_mw: Ints
    energy_mwh: Ints  # at the end of each interval, above the lowest state of charge
    energy_before_mwh: Ints  # at its start
    balance_rows: Ints  # the rows of the energy balance, whose duals are the value of a stored MWh


def aged_share(battery: Battery) -> float:
    """Return the share of the nameplate energy that is left at the end of the battery's life."""
    return battery.end_of_life_capacity_percent / 100


def usable_share(battery: Battery) -> float:
    """Return the share of the nameplate energy between the lowest and the highest charge."""
    return aged_share(battery) * (battery.max_soc_percent - battery.min_soc_percent) / 100


def unusable_share(battery: Battery) -> float:
    """Return the share of the nameplate energy that is stored at the lowest state of charge."""
    return aged_share(battery) * battery.min_soc_percent / 100


def reactive_headroom_mvar(sn_mva: Floats | float, p_mw: Floats) -> Floats:
    """Return the reactive power that an inverter's rating leaves beside this active power."""
    return np.sqrt(np.maximum(sn_mva**2 - p_mw**2, 0))


def standby_share(battery: Battery) -> float:
    """Return the share of the rating that the battery draws at all times."""
    return battery.standby_percent / 100


def duration_range_hours(battery: Battery) -> tuple[float, float]:
    """Return the shortest and the longest duration that a plan may choose, in MWh per MVA."""
    longest_hours = battery.max_duration_hours
    shortest_hours = max(battery.min_duration_hours, min(MIN_DURATION_HOURS, longest_hours))
    return shortest_hours, longest_hours


def stored_per_mwh(battery: Battery, assumed_direction: Ints | int = 0) -> tuple[Floats, Floats]:
    """Return the energy that a charged MWh adds, and the energy that a discharged MWh takes."""
    charging = battery.charge_efficiency
    discharging = 1 / battery.discharge_efficiency
    return (
        np.where(assumed_direction == DISCHARGE, discharging, charging),
        np.where(assumed_direction == CHARGE, charging, discharging),
    )


def add_batteries(
    program: Program,
    battery: Battery,
    intervals: Intervals,
    sn_mva: Ints,
    capacity_mwh: Ints,
    modes: Ints,
) -> BatteryVariables:
    """Add a battery at each site, with the equations at the top of this module.

    `sn_mva` and `capacity_mwh` are variables by site, or interval by site like `modes`. The energy
    at the start and at the end of each period is left free.
    """
    site_count = sn_mva.shape[-1]
    p_mw, q_mvar, discharge_mw, energy_mwh = program.add_variables(
        4, len(intervals.hours), site_count
    )
    period_count = len(intervals.first_of_period)
    initial_energy_mwh = program.add_variables(period_count, site_count)
    energy_before_mwh = np.roll(energy_mwh, 1, axis=0)
    energy_before_mwh[intervals.first_of_period] = initial_energy_mwh

    # Neither d nor c = p − β S + d is negative, and a mode holds one of them at zero.
    standby = standby_share(battery)
    sn_mva = np.broadcast_to(sn_mva, p_mw.shape)
    program.require_nonnegative(0, (1, discharge_mw))
    program.fix(discharge_mw[modes == CHARGE], 0)
    for require, where in (
        (program.require_zero, modes == DISCHARGE),
        (program.require_nonnegative, modes != DISCHARGE),
    ):
        require(0, (1, p_mw[where]), (-standby, sn_mva[where]), (1, discharge_mw[where]))
    _add_rating(program, battery, sn_mva, p_mw=p_mw, q_mvar=q_mvar, discharge_mw=discharge_mw)

    # η_c c − d / η_d = η_c (p − β S) + (η_c − 1 / η_d) d
    hours = intervals.hours[:, None]
    per_charged, per_discharged = stored_per_mwh(battery, intervals.assumed_direction)
    balance_rows = program.require_zero(
        0,
        (1, energy_before_mwh),
        (-1, energy_mwh),
        (hours * per_charged, p_mw),
        (-hours * per_charged * standby, sn_mva),
        (hours * (per_charged - per_discharged), discharge_mw),
    )
    initial_capacity_mwh = np.broadcast_to(capacity_mwh, p_mw.shape)[intervals.first_of_period]
    for stored_mwh, max_e_mwh in (
        (initial_energy_mwh, initial_capacity_mwh),
        (energy_mwh, capacity_mwh),
    ):
        program.require_nonnegative(0, (1, stored_mwh))
        program.require_nonnegative(0, (usable_share(battery), max_e_mwh), (-1, stored_mwh))
    return BatteryVariables(p_mw, q_mvar, discharge_mw, energy_mwh, energy_before_mwh, balance_rows)


def _add_rating(
    program: Program,
    battery: Battery,
    sn_mva: Ints,
    *,
    p_mw: Ints,
    q_mvar: Ints,
    discharge_mw: Ints,
) -> None:
    """Bound p + 2 × the infeed, and not |p|: the tightest convex form of "one or the other"."""
    infeed_mw = discharge_mw
    if battery.standby_percent:
        infeed_mw = program.add_variables(*p_mw.shape)
        program.require_nonnegative(0, (1, infeed_mw))
        program.require_nonnegative(
            0, (1, infeed_mw), (-1, discharge_mw), (standby_share(battery), sn_mva)
        )
    if battery.reactive_power:
        circles = program.add_cones(np.zeros((*p_mw.shape, CONE_SIZE)))
        radius_rows, active_rows, reactive_rows = np.moveaxis(circles, -1, 0)
        program.add_to_rows(radius_rows, 1, sn_mva)
        program.add_to_rows(active_rows, 1, p_mw)
        program.add_to_rows(active_rows, 2, infeed_mw)
        program.add_to_rows(reactive_rows, 1, q_mvar)
    else:
        program.fix(q_mvar, 0)
        program.require_nonnegative(0, (1, sn_mva), (-1, p_mw), (-2, infeed_mw))


def add_end_conditions(program: Program, intervals: Intervals, batteries: BatteryVariables) -> None:
    """Make each cyclic period end with the energy that it began with, and price that of others."""
    start_mwh = batteries.energy_before_mwh[intervals.first_of_period]  # period by site
    end_mwh = batteries.energy_mwh[intervals.last_of_period]
    surplus_price = intervals.surplus_price
    deficit_price = intervals.deficit_price

    is_cyclic = np.isinf(surplus_price).ravel()
    program.require_zero(0, (1, start_mwh[is_cyclic]), (-1, end_mwh[is_cyclic]))

    # Any change is valued at the surplus price, and a deficit pays the rest of its price on top.
    program.add_cost(surplus_price[~is_cyclic], start_mwh[~is_cyclic])
    program.add_cost(-surplus_price[~is_cyclic], end_mwh[~is_cyclic])
    has_premium = ~is_cyclic & (deficit_price > surplus_price).ravel()
    deficit_mwh = program.add_variables(*start_mwh[has_premium].shape)
    program.require_nonnegative(0, (1, deficit_mwh))
    program.require_nonnegative(
        0, (1, deficit_mwh), (-1, start_mwh[has_premium]), (1, end_mwh[has_premium])
    )
    program.add_cost(deficit_price[has_premium] - surplus_price[has_premium], deficit_mwh)


def end_energy_cost(intervals: Intervals, energy_gain_mwh: Floats) -> float:
    """Return the cost of ending the periods with more or less energy than they began with.

    `energy_gain_mwh` is period by site. A cyclic period costs nothing.
    """
    price = np.where(energy_gain_mwh > 0, intervals.surplus_price, intervals.deficit_price)
    finite_price = np.nan_to_num(price, posinf=0, neginf=0)
    return -float((energy_gain_mwh * finite_price).sum())


def add_cycle_limit(
    program: Program,
    battery: Battery,
    intervals: Intervals,
    batteries: BatteryVariables,
    capacity_mwh: Ints,
) -> Ints:
    """Limit the mean number of cycles a day. Return one row for each site, in MWh a day.

    The mean is over the intervals that have a weight. A cyclic period without one is a horizon by
    itself, and so has a limit of its own.
    """
    assert battery.max_cycles_per_day is not None
    allowed_per_day = battery.max_cycles_per_day * aged_share(battery)

    def add_rows(weighted_hours: Floats) -> Ints:
        rows = program.require_nonnegative(0, (allowed_per_day, capacity_mwh))
        daily_mwh_per_mw = daily_withdrawal_per_mw(battery, weighted_hours)
        program.add_to_rows(rows, -daily_mwh_per_mw[:, None], batteries.discharge_mw)
        return rows

    is_cyclic = np.isinf(intervals.surplus_price).ravel()  # by period
    has_no_weight = intervals.weight[intervals.first_of_period] == 0
    for period in np.flatnonzero(is_cyclic & has_no_weight):
        add_rows(intervals.hours * (intervals.period == period))
    return add_rows(intervals.weighted_hours)


def discharge_power_mw(battery: Battery, p_mw: Floats, sn_mva: Floats) -> Floats:
    """Return what the batteries discharge at this terminal power, which is step by site."""
    return np.maximum(standby_share(battery) * sn_mva - p_mw, 0)


def cycles_per_day(battery: Battery, p_mw: Floats, sn_mva: Floats, capacity_mwh: Floats) -> Floats:
    """Return the mean number of full cycles a day by site, for `p_mw` that is step by site."""
    mean_discharge_mw = discharge_power_mw(battery, p_mw, sn_mva).mean(axis=0)
    withdrawn_mwh_per_day = HOURS_PER_DAY * mean_discharge_mw / battery.discharge_efficiency
    return withdrawn_mwh_per_day / (aged_share(battery) * capacity_mwh)


def terminal_power_mw(battery: Battery, stored_mw: Floats, sn_mva: Floats | float) -> Floats:
    """Return the power at the terminals, in MW, that changes the stored energy at this rate.

    The battery either charges or discharges, never both.
    """
    beyond_standby_mw = np.where(
        stored_mw > 0,
        stored_mw / battery.charge_efficiency,
        stored_mw * battery.discharge_efficiency,
    )
    return beyond_standby_mw + standby_share(battery) * sn_mva


def stored_power_mw(battery: Battery, p_mw: Floats, sn_mva: Floats | float) -> Floats:
    """Return the rate at which this power at the terminals changes the stored energy."""
    beyond_standby_mw = p_mw - standby_share(battery) * sn_mva
    return np.where(
        beyond_standby_mw > 0,
        beyond_standby_mw * battery.charge_efficiency,
        beyond_standby_mw / battery.discharge_efficiency,
    )


def wear_cost_per_mw(battery: Battery, intervals: Intervals) -> Floats:
    """Return the cost of the wear from one MW of discharge, interval by one."""
    return battery.wear_cost_per_mwh * intervals.weighted_hours[:, None]


def daily_withdrawal_per_mw(battery: Battery, weighted_hours: Floats) -> Floats:
    """Return, by interval, what a MW of discharge adds to the MWh withdrawn on the mean day."""
    total_hours = weighted_hours.sum() or 1
    return HOURS_PER_DAY * weighted_hours / total_hours / battery.discharge_efficiency
