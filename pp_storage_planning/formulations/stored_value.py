"""The value of stored energy to a battery that takes prices as given, for many sites at once.

It minimises the bound of `storage.most_earned`: a convex cost at each step, plus the capacity times each rise
from one step to the next. Such a problem splits into one yes-or-no chain for each level ("is the value above
this?"), so bisection solves it (Hochbaum, J. ACM 48(4), 2001).
"""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats
from pp_storage_planning.formulations.storage import (
    Chain,
    gains,
    most_earned,
    planned_durations,
    usable_share,
)
from pp_storage_planning.options import Battery

BISECTIONS = 18
DURATIONS, PROBES = 2001, 5


def best_stored_value(
    battery: Battery, chain: Chain, prices: Complexes, hours: float | Floats, between: Floats
) -> Floats:
    """Step by site, for a battery of this duration. `between` is the value before and after each period."""
    storable, per_mwh = usable_share(battery) * hours, prices.real / chain.hours[:, None]
    between, widest = (
        between[:, None],
        1 / (battery.charge_efficiency * battery.discharge_efficiency),
    )
    low = np.minimum(np.minimum.reduceat(per_mwh, chain.firsts), between)
    high = np.maximum(np.maximum.reduceat(per_mwh, chain.firsts), between)
    low, high = low - (widest - 1) * np.abs(low), high + (widest - 1) * np.abs(high)
    value, reach = ((low + high) / 2)[chain.period], ((high - low) / 2)[chain.period]
    follows = (np.diff(chain.period) == 0)[:, None]
    for _ in range(BISECTIONS):
        slope = _slope(battery, chain, prices, value)
        # Neighbours that an earlier level has parted keep their order, so their term is linear.
        rises = storable * (follows & (value[1:] > value[:-1]))
        slope[1:] += rises
        slope[:-1] -= rises
        slope[chain.firsts] += storable * (value[chain.firsts] >= between)
        slope[chain.lasts] -= storable * (value[chain.lasts] < between)
        reach = reach / 2
        value = value + np.where(
            _is_above(slope, storable * (follows & (value[1:] == value[:-1]))), reach, -reach
        )
    return value


def _slope(battery: Battery, chain: Chain, prices: Complexes, value: Floats) -> Floats:
    """The MWh that one MVA would store in each step, if stored energy had this value."""
    charging, discharging = gains(battery, chain, prices.real, value)
    active = np.maximum(np.maximum(charging, discharging), 0)
    share = active / np.maximum(
        np.hypot(active, prices.imag * battery.reactive_power), np.finfo(float).tiny
    )
    stored = np.where(
        charging > discharging, battery.charge_efficiency, -1 / battery.discharge_efficiency
    )
    return share * stored * chain.hours[:, None]


def _is_above(slope: Floats, link: Floats) -> Bools:
    """The cheapest yes-or-no chain, where a yes costs `slope` and a yes after a no costs `link` more."""
    extra = slope.copy()
    for step in range(1, len(extra)):
        extra[step] += np.minimum(np.maximum(extra[step - 1], 0), link[step - 1])
    is_decided = np.ones(extra.shape, bool)
    is_decided[:-1] = (extra[:-1] < 0) | (extra[:-1] >= link)
    decided_at = np.where(is_decided, np.arange(len(extra))[:, None], len(extra))
    return np.take_along_axis(extra < 0, np.minimum.accumulate(decided_at[::-1])[::-1], axis=0)


def daily_earnings(
    battery: Battery, day: Chain, prices: Complexes, hours: float | Floats
) -> tuple[Floats, Floats]:
    """`most_earned` in one closed `day`, by site, and tight for a battery of this duration."""
    steps = len(prices)
    # With half a cycle before and after it, a cycle hardly feels the ends.
    padded = (np.arange(2 * steps) - steps // 2) % steps
    toll = (day.discharge_cost + np.zeros((steps, 1)))[padded]
    twice = Chain(day.hours[padded], day.weight[padded], day.period[padded], day.drift_prices, toll)
    value = best_stored_value(battery, twice, prices[padded], hours, np.zeros(1))[steps // 2 :][
        :steps
    ]
    return most_earned(battery, day, prices, value)


def best_return(
    battery: Battery, day: Chain, prices: Complexes, size_costs: Floats, enough: float
) -> Floats:
    """By site, an upper bound on what any battery earns over what it costs, in one closed `day` at these prices.

    `size_costs` are per MVA and per MWh. A bound below `enough` is not sharpened.
    """
    sites = prices.shape[1]
    # Earnings are concave in the duration, and each probe gives a tangent. The next goes where they leave most room.
    durations = np.geomspace(*planned_durations(battery), DURATIONS)[:, None]
    returns, probe = np.full((DURATIONS, sites), np.inf), np.full(sites, np.median(durations))
    unsure = np.arange(sites)
    for _ in range(PROBES):
        per_mva, per_mwh = daily_earnings(battery, day, prices[:, unsure], probe[unsure])
        tangent = (per_mva + per_mwh * durations) / (size_costs[0] + size_costs[1] * durations)
        returns[:, unsure] = np.minimum(returns[:, unsure], tangent)
        probe, unsure = (
            durations[returns.argmax(axis=0), 0],
            unsure[returns[:, unsure].max(axis=0) > enough],
        )
        if not len(unsure):
            break
    return returns.max(axis=0)
