"""The price of losses, and the most that a battery can earn on a day at given prices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats
from pp_storage_planning.formulations.storage import duration_range_hours
from pp_storage_planning.formulations.stored_value import daily_earnings_bound
from pp_storage_planning.methods.benders.day_problem import SolvedDay
from pp_storage_planning.methods.benders.days import Day, cyclic_intervals
from pp_storage_planning.methods.benders.point import Sizes, SizeSlopes
from pp_storage_planning.operation.timeline import LEAST_LOSS_PRICE
from pp_storage_planning.options import Battery
from pp_storage_planning.study.case import Case

USUAL_DURATION_HOURS = 3  # assumed as long as no battery is built


def loss_prices(case: Case, day: Day) -> Floats:
    """Return the price of losses per MWh, by interval.

    That is the price of energy, but always above 0. The relaxation is only exact if losses cost
    something.
    """
    assert day.prices is not None
    return np.maximum(day.prices, LEAST_LOSS_PRICE * case.price_scale)


def max_earnings(
    battery: Battery,
    day: Day,
    *,
    power_prices: Complexes,
    lossless_prices: Floats,
    built_sizes: Sizes | None = None,
) -> SizeSlopes:
    """Return an upper bound on what a battery earns on `day` per MVA and per MWh, by site.

    The bound holds for a battery of any size and duration.

    Args:
        battery: Its efficiencies and its other properties.
        day: Gives the length of the intervals.
        power_prices: What it pays per MW + j Mvar that it draws in an interval, interval by site.
        lossless_prices: What it pays on top per MW that the lossless flows see of it, likewise.
        built_sizes: The bound is tight for a battery with the mean duration of these.
    """
    # With the discharge d, the lossless flows see p + d (1 − 1 / (η_c η_d)).
    round_trip_efficiency = battery.charge_efficiency * battery.discharge_efficiency
    intervals = replace(
        cyclic_intervals(day.interval_count, day.interval_hours),
        discharge_cost_per_mw=lossless_prices * (1 - 1 / round_trip_efficiency),
    )
    per_mva, per_mwh = daily_earnings_bound(
        battery, intervals, power_prices + lossless_prices, _duration_hours(battery, built_sizes)
    )
    return SizeSlopes(per_mva, per_mwh)


def with_slopes_from_prices(battery: Battery, solved_days: list[SolvedDay]) -> list[SolvedDay]:
    """Give the solutions slopes at the candidates without a battery. They must share their sizes.

    There the objective falls by no more than a battery could earn at the prices of its bus. Days
    with equal intervals are worked out together, which takes little longer than one.
    """
    completed = list(solved_days)
    interval_counts = np.array([solved.problem.day.interval_count for solved in solved_days])
    for interval_count in np.unique(interval_counts):
        positions = np.flatnonzero(interval_counts == interval_count)
        problem = solved_days[positions[0]].problem
        is_built = problem.sizes.is_built
        prices = [solved_days[position].solution.prices for position in positions]
        earnings = max_earnings(
            battery,
            problem.day,
            power_prices=np.hstack([each.per_mva for each in prices]),
            lossless_prices=np.hstack([each.per_lossless_mw for each in prices]),
            built_sizes=problem.sizes,
        )
        per_mva = earnings.per_mva.reshape(len(positions), -1)  # day by candidate
        per_mwh = earnings.per_mwh.reshape(len(positions), -1)
        for row, position in enumerate(positions):
            solved = solved_days[position]
            duals = solved.solution.size_slopes
            slopes = SizeSlopes(
                per_mva=np.where(is_built, duals.per_mva, -per_mva[row]),
                per_mwh=np.where(is_built, duals.per_mwh, -per_mwh[row]),
            )
            completed[position] = replace(
                solved, solution=replace(solved.solution, size_slopes=slopes)
            )
    return completed


def _duration_hours(battery: Battery, sizes: Sizes | None) -> float:
    if sizes is not None and sizes.sn_mva.any():
        return float(sizes.e_mwh.sum() / sizes.sn_mva.sum())
    shortest_hours, longest_hours = duration_range_hours(battery)
    return float(np.clip(USUAL_DURATION_HOURS, shortest_hours, longest_hours))
