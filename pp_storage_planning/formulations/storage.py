"""The convex battery: capability circle, energy chain, state of charge and cycle limit.

It can charge and discharge at once, which sheds energy. `modes` rule that out where it happens.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.options import Battery
from pp_storage_planning.solving.program import Program

DISCHARGE, CHARGE = -1, 1  # 0 allows either
SHORTEST_HOURS = 1e-3  # a battery with no energy at all would have no state of charge


@dataclass(frozen=True)
class Chain:
    """Intervals that follow each other within periods. Stored energy does not pass from one period to the next."""

    hours: Floats
    weight: Floats  # how often each interval counts
    period: Ints  # 0, 1, 2 and so on, in order
    # By period: what a MWh more at its end earns, and what a MWh less costs. Infinite if it ends where it began.
    drift_prices: Floats
    discharge_cost: Floats | float = (
        0.0  # per MW, interval by one or by site; only `gains` counts it
    )

    @cached_property
    def firsts(self) -> Ints:
        return np.flatnonzero(np.diff(self.period, prepend=-1))

    @cached_property
    def lasts(self) -> Ints:
        return np.append(self.firsts[1:], len(self.period)) - 1

    @cached_property
    def counted_hours(self) -> Floats:
        return self.hours * self.weight

    def merged(self, starts: Ints) -> Chain:
        """The chain in which each interval runs from one of `starts` to the next."""
        return Chain(
            np.add.reduceat(self.hours, starts),
            self.weight[starts],
            self.period[starts],
            self.drift_prices,
        )


@dataclass(frozen=True)
class Batteries:
    """Variables, interval by site. Energy is counted from the lowest state of charge."""

    p: Ints  # positive when charging
    q: Ints
    discharge: Ints
    energy: Ints  # at the end of each interval
    energy_before: Ints
    balance: Ints  # rows, whose duals are the value of a stored MWh


def usable_share(battery: Battery) -> float:
    return (battery.max_soc_percent - battery.min_soc_percent) / 100


def planned_durations(battery: Battery) -> tuple[float, float]:
    return max(
        battery.min_duration_hours, min(SHORTEST_HOURS, battery.max_duration_hours)
    ), battery.max_duration_hours


def add_batteries(
    program: Program, battery: Battery, chain: Chain, rating: Ints, capacity: Ints, modes: Ints
) -> Batteries:
    p, q, discharge, energy = program.variables(4, len(chain.hours), len(rating))
    start = program.variables(len(chain.firsts), len(rating))
    before = np.roll(energy, 1, axis=0)
    before[chain.firsts] = start

    program.nonnegative(0, (1, discharge))
    program.fix(discharge[modes == CHARGE], 0)
    for charge_is, where in (
        (program.zero, modes == DISCHARGE),
        (program.nonnegative, modes != DISCHARGE),
    ):
        charge_is(0, (1, p[where]), (1, discharge[where]))

    # Charge plus discharge, not their difference: this is the tightest convex form of "one or the other".
    if battery.reactive_power:
        circle = program.cones(np.zeros((*p.shape, 3)))
        for part, coefficient, variables in (
            (0, 1, rating),
            (1, 1, p),
            (1, 2, discharge),
            (2, 1, q),
        ):
            program.add(circle[..., part], coefficient, variables)
    else:
        program.fix(q, 0)
        program.nonnegative(0, (1, rating), (-1, p), (-2, discharge))

    hours, into, out_of = (
        chain.hours[:, None],
        battery.charge_efficiency,
        battery.discharge_efficiency,
    )
    balance = program.zero(
        0, (1, before), (-1, energy), (hours * into, p), (hours * (into - 1 / out_of), discharge)
    )
    for level in (start, energy):
        program.nonnegative(0, (1, level))
        program.nonnegative(0, (usable_share(battery), capacity), (-1, level))
    return Batteries(p, q, discharge, energy, before, balance)


def join_ends(program: Program, chain: Chain, batteries: Batteries) -> None:
    """Each period ends where it began, or pays for the difference."""
    start, end = batteries.energy_before[chain.firsts], batteries.energy[chain.lasts]
    closed = np.isinf(chain.drift_prices[:, 0])
    program.zero(0, (1, start[closed]), (-1, end[closed]))
    earns, costs = chain.drift_prices[~closed].T[..., None]
    program.cost(earns, start[~closed])
    program.cost(-earns, end[~closed])
    dear = np.flatnonzero(~closed)[(costs > earns)[:, 0]]
    deficit = program.variables(len(dear), start.shape[1])
    program.nonnegative(0, (1, deficit))
    program.nonnegative(0, (1, deficit), (-1, start[dear]), (1, end[dear]))
    program.cost(np.diff(chain.drift_prices[dear]), deficit)


def drift_cost(chain: Chain, gain: Floats) -> float:
    """What `join_ends` charges for the `gain` in stored energy, period by site."""
    prices = np.nan_to_num(chain.drift_prices, posinf=0, neginf=0)
    return -float((gain * np.where(gain > 0, prices[:, :1], prices[:, 1:])).sum())


def limit_cycles(
    program: Program, battery: Battery, chain: Chain, batteries: Batteries, capacity: Ints
) -> Ints:
    """One row for each site, in MWh a day."""
    assert battery.max_cycles_per_day is not None
    rows = program.nonnegative(0, (battery.max_cycles_per_day, capacity))
    program.add(rows, -_taken_per_day(battery, chain)[:, None], batteries.discharge)
    return rows


def cycles_per_day(battery: Battery, p_mw: Floats, capacity: Floats) -> Floats:
    return 24 * np.maximum(-p_mw, 0).mean(axis=0) / battery.discharge_efficiency / capacity


def power_for(battery: Battery, stored_mw: Floats) -> Floats:
    """The power at the terminals that changes the stored energy at this rate, in one direction only."""
    return np.where(
        stored_mw > 0,
        stored_mw / battery.charge_efficiency,
        stored_mw * battery.discharge_efficiency,
    )


def gains(
    battery: Battery, chain: Chain, prices: Floats, stored_value: Floats
) -> tuple[Floats, Floats]:
    """What a MW of charging and a MW of discharging would earn in each interval, at `prices` per MW drawn."""
    value = stored_value * chain.hours[:, None]
    return (
        value * battery.charge_efficiency - prices,
        prices - chain.discharge_cost - value / battery.discharge_efficiency,
    )


def most_earned(
    battery: Battery,
    chain: Chain,
    prices: Complexes,
    stored_value: Floats,
    cycle_value: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Upper bounds on what a battery earns per MVA and per MWh, by site, at `prices` per MW and Mvar drawn.

    This is weak duality, so it holds for any `stored_value` and any `cycle_value` that is not negative.
    """
    charging, discharging = gains(battery, chain, prices.real, stored_value)
    per_mwh = np.zeros(prices.shape[1])
    if cycle_value is not None and battery.max_cycles_per_day is not None:
        discharging = discharging - cycle_value * _taken_per_day(battery, chain)[:, None]
        per_mwh += cycle_value * battery.max_cycles_per_day
    active = np.maximum(np.maximum(charging, discharging), 0)
    per_mva = np.hypot(active, prices.imag * battery.reactive_power).sum(axis=0)

    # Capacity earns each rise in the value of stored energy, also on the way from a period's end to its start.
    first, last = stored_value[chain.firsts], stored_value[chain.lasts]
    between = np.clip(first, chain.drift_prices[:, :1], chain.drift_prices[:, 1:])
    rises = [
        np.diff(stored_value, axis=0)[np.diff(chain.period) == 0],
        between - last,
        first - between,
    ]
    return per_mva, per_mwh + usable_share(battery) * np.maximum(np.vstack(rises), 0).sum(axis=0)


def _taken_per_day(battery: Battery, chain: Chain) -> Floats:
    return (
        24 * chain.counted_hours / (chain.counted_hours.sum() or 1) / battery.discharge_efficiency
    )
