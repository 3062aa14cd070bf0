"""The value of stored energy to a battery that takes prices as given, for many sites at once.

Any value λ per MWh, by interval, gives the bound in `battery_earnings`. For one MVA
of rating with H MWh of usable energy, the tightest bound comes from

    minimise over λ    Σ_t f_t(λ_t)  +  H Σ_t max(λ_t+1 − λ_t, 0)

where f_t, which is convex, is the most that a MVA earns in interval t. Such a problem splits into
one binary problem for each threshold, which asks in which intervals λ lies above it. So bisection
solves it, without any solver (Hochbaum, J. ACM 48(4), 2001).

Prices are per MW + j Mvar drawn during an interval, and arrays are interval by site. As in
`storage`, all powers may be per unit of one base instead.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, clipped_running_sum
from pp_storage_planning.formulations.battery_earnings import (
    best_use_of_rating,
    earnings_bound,
    earnings_per_mw,
)
from pp_storage_planning.formulations.storage import (
    Intervals,
    duration_range_hours,
    stored_per_mwh,
    usable_share,
)
from pp_storage_planning.options import Battery

BISECTIONS = 18  # these find λ to within 4e-6 of the range of the prices
DURATION_GRID_POINTS = 2001  # the durations at which the bound on the return is evaluated
MAX_TANGENTS = 5  # each takes one bisection


def best_stored_value(
    battery: Battery,
    intervals: Intervals,
    prices: Complexes,
    duration_hours: float | Floats,
    boundary_value: Floats,
) -> Floats:
    """Return the value per MWh that gives the tightest bound on earnings, interval by site.

    `duration_hours` is the battery's MWh per MVA, for all sites or by site. `boundary_value`, by
    period, is the value of stored energy before and after the period.
    """
    usable_hours = usable_share(battery) * duration_hours  # H
    boundary_value = boundary_value[:, None]
    lowest, highest = _value_range(battery, intervals, prices, boundary_value)
    firsts = intervals.first_of_period
    lasts = intervals.last_of_period

    def slope_at(value: Floats) -> Floats:
        slope = _earnings_slope(battery, intervals, prices, value)
        slope[firsts] += usable_hours * (value[firsts] >= boundary_value)
        slope[lasts] -= usable_hours * (value[lasts] < boundary_value)
        return slope

    return bisect_stored_value(
        slope_at,
        usable_mwh=usable_hours,
        is_same_period=np.diff(intervals.period) == 0,
        lowest=lowest[intervals.period],
        highest=highest[intervals.period],
        bisections=BISECTIONS,
    )


def bisect_stored_value(
    slope_at: Callable[[Floats], Floats],
    *,
    usable_mwh: float | Floats,
    is_same_period: Bools,
    lowest: Floats,
    highest: Floats,
    bisections: int,
) -> Floats:
    """Solve the problem at the top of this module, and return λ.

    Args:
        slope_at: Gives the derivative of each f_t at λ, which is the energy that it would store.
        usable_mwh: H, for all sites or by site. It may have a row for each pair of neighbours.
        is_same_period: For each pair of neighbouring intervals: whether energy passes between them.
        lowest: The lower end of the search. It is the same throughout a period.
        highest: Its upper end.
        bisections: Their number.
    """
    value = (lowest + highest) / 2
    half_width = (highest - lowest) / 2
    passing_mwh = usable_mwh * is_same_period[:, None]
    for _ in range(bisections):
        slope = slope_at(value)
        # Neighbours that an earlier threshold has parted keep their order, so their term is linear.
        rise_slope = passing_mwh * (value[1:] > value[:-1])
        slope[1:] += rise_slope
        slope[:-1] -= rise_slope

        should_rise = _cheapest_binary_sequence(slope, passing_mwh * (value[1:] == value[:-1]))
        half_width = half_width / 2
        value = value + np.where(should_rise, half_width, -half_width)
    return value


def _value_range(
    battery: Battery, intervals: Intervals, prices: Complexes, boundary_value: Floats
) -> tuple[Floats, Floats]:
    """Return the lowest and the highest value per MWh to search between, period by site.

    That is the range of the prices and the boundary value, widened by the round-trip losses.
    """
    price_per_mwh = prices.real / intervals.hours[:, None]
    lowest = np.minimum(
        np.minimum.reduceat(price_per_mwh, intervals.first_of_period), boundary_value
    )
    highest = np.maximum(
        np.maximum.reduceat(price_per_mwh, intervals.first_of_period), boundary_value
    )
    widening = 1 / (battery.charge_efficiency * battery.discharge_efficiency) - 1
    return lowest - widening * np.abs(lowest), highest + widening * np.abs(highest)


def _earnings_slope(
    battery: Battery, intervals: Intervals, prices: Complexes, value_per_mwh: Floats
) -> Floats:
    """Return the derivative of f_t: the MWh that one MVA would store in each interval."""
    charging, discharging = earnings_per_mw(battery, intervals, prices.real, value_per_mwh)
    earned_per_mw, earned_per_mva = best_use_of_rating(battery, charging, discharging, prices)
    mw_per_mva = earned_per_mw / np.maximum(earned_per_mva, np.finfo(float).tiny)
    per_charged, per_discharged = stored_per_mwh(battery, intervals.assumed_direction)
    stored_per_mw = np.where(charging > discharging, per_charged, -per_discharged)
    return mw_per_mva * stored_per_mw * intervals.hours[:, None]


def _cheapest_binary_sequence(true_cost: Floats, switch_cost: Floats) -> Bools:
    """Return the cheapest sequence of booleans for each site, by dynamic programming.

    True in interval t costs `true_cost[t]`, and `switch_cost[t − 1]` more if it follows a False.
    """
    # Forwards: how much more the best sequence up to t costs if it ends in True than in False.
    interval_count = len(true_cost)
    extra_cost = true_cost.copy()
    extra_cost[1:] += clipped_running_sum(0, true_cost[:-1], 0, switch_cost)

    # Backwards: an interval is True if that is cheaper, and False if True costs at least a switch.
    # Otherwise it takes the value of the next interval that is decided in this way.
    is_true_cheaper = extra_cost < 0
    is_decided = np.ones(extra_cost.shape, bool)
    is_decided[:-1] = is_true_cheaper[:-1] | (extra_cost[:-1] >= switch_cost)
    decided_interval = np.where(is_decided, np.arange(interval_count)[:, None], interval_count)
    next_decided = np.minimum.accumulate(decided_interval[::-1])[::-1]
    return np.take_along_axis(is_true_cheaper, next_decided, axis=0)


def daily_earnings_bound(
    battery: Battery, day: Intervals, prices: Complexes, duration_hours: float | Floats
) -> tuple[Floats, Floats]:
    """Return upper bounds on the earnings per MVA and per MWh in one cyclic `day`, by site.

    The bounds hold for any battery, and are tight for one of this duration.
    """
    # The bisection needs two ends. With half a cycle on each side, the day hardly feels them.
    interval_count = len(prices)
    lead_in = interval_count // 2
    padded = (np.arange(2 * interval_count) - lead_in) % interval_count
    # Adding zeros gives a scalar its axes.
    discharge_cost = day.discharge_cost_per_mw + np.zeros((interval_count, 1))
    padded_day = Intervals(
        hours=day.hours[padded],
        weight=day.weight[padded],
        period=day.period[padded],
        end_energy_prices=day.end_energy_prices,
        discharge_cost_per_mw=discharge_cost[padded],
    )
    padded_value = best_stored_value(
        battery, padded_day, prices[padded], duration_hours, boundary_value=np.zeros(1)
    )
    value_per_mwh = padded_value[lead_in : lead_in + interval_count]
    return earnings_bound(battery, day, prices, value_per_mwh)


def return_on_cost_bound(
    battery: Battery, day: Intervals, prices: Complexes, size_costs: Floats, threshold: float
) -> Floats:
    """Return an upper bound on any battery's earnings over its cost in one cyclic `day`, by site.

    `size_costs` are the day's costs per MVA and per MWh. A bound that has come down to `threshold`
    is not tightened further.

    The earnings are concave in the duration, so the bound for one duration is a tangent above
    those of all others. Each next tangent goes where those so far leave the highest return.
    """
    site_count = prices.shape[1]
    cost_per_mva, cost_per_mwh = size_costs
    shortest_hours, longest_hours = duration_range_hours(battery)
    durations_hours = np.geomspace(shortest_hours, longest_hours, DURATION_GRID_POINTS)
    costs = cost_per_mva + cost_per_mwh * durations_hours[:, None]  # of one MVA, duration by one

    return_bounds = np.full((DURATION_GRID_POINTS, site_count), np.inf)  # duration by site
    tangent_hours = np.full(site_count, np.median(durations_hours))
    sites = np.arange(site_count)  # those whose bound is still above the threshold
    for _ in range(MAX_TANGENTS):
        per_mva, per_mwh = daily_earnings_bound(
            battery, day, prices[:, sites], tangent_hours[sites]
        )
        earnings = per_mva + per_mwh * durations_hours[:, None]
        return_bounds[:, sites] = np.minimum(return_bounds[:, sites], earnings / costs)

        tangent_hours = durations_hours[return_bounds.argmax(axis=0)]
        sites = sites[return_bounds[:, sites].max(axis=0) > threshold]
        if not len(sites):
            break
    return return_bounds.max(axis=0)
