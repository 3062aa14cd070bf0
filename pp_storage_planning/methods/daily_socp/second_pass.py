"""The second pass, (25) and (26) in the paper: keep some of the buses, and size again."""

from __future__ import annotations

import math

import pandas as pd

from pp_storage_planning.methods.daily_socp.daily_inputs import DailyInputs
from pp_storage_planning.methods.daily_socp.quantiles import PassSizes
from pp_storage_planning.methods.daily_socp.sizing_pass import (
    NEEDS_OTHER_BUSES,
    DaySizes,
    SizingPass,
)
from pp_storage_planning.methods.fitting import fit_to_siting, largest_first, size_capital
from pp_storage_planning.options import Battery, Siting
from pp_storage_planning.progress import Progress

MAX_TRIAL_DAYS = 3  # each dropped bus is tried on at most so many days, to save time


def reaches_min_size(siting: Siting, sizes: pd.DataFrame) -> pd.Series:
    """Return whether each bus has at least the smallest size that `siting` allows."""
    has_min_rating = sizes.sn_mva >= (siting.min_sn_mva or 0)
    has_min_capacity = sizes.max_e_mwh >= (siting.min_e_mwh or 0)
    return has_min_rating & has_min_capacity


def choose_buses(battery: Battery, siting: Siting, sizes: pd.DataFrame) -> pd.Index:
    """Return J_st, the buses to keep.

    They reach the smallest size and are worth the cost of a site. If `siting` has no room for all
    of those, the largest are kept.
    """
    sizes = largest_first(battery, sizes)
    is_worth_a_site = size_capital(battery, sizes) >= battery.cost_per_site
    is_eligible = reaches_min_size(siting, sizes) & is_worth_a_site
    # The largest always is, since many small batteries may add up to one that is worth building.
    is_eligible.iloc[:1] = True
    eligible = sizes[is_eligible]
    site_count = len(fit_to_siting(battery, siting, eligible))
    return eligible.index[:site_count].sort_values()


def size_again(
    inputs: DailyInputs,
    first_days: list[DaySizes],
    first_sizes: pd.DataFrame,
    kept: pd.Index,
    progress: Progress,
) -> PassSizes:
    """Size every day again, with batteries only at the `kept` buses.

    A dropped bus comes back if the limits need it and `Siting` has room for it.

    Args:
        inputs: The grid, and the data of each day.
        first_days: The result of each day in the first pass.
        first_sizes: The quantile of those results, by bus.
        kept: The buses of `first_sizes` that are kept.
        progress: Shows how many days are done.
    """
    days = _size_at(inputs, kept, first_days, progress)
    lost_days = _days_no_longer_held(first_days, days)
    if lost_days:
        returning = _buses_to_bring_back(inputs, first_sizes, kept, lost_days)
        if len(returning):
            kept = kept.union(returning)
            days = _size_at(inputs, kept, first_days, progress)

    # These days keep their first sizes. Leaving them out would take the hardest days from the
    # quantile of the buses that are kept.
    for day in _days_no_longer_held(first_days, days):
        sizes = first_days[day].sizes
        days[day] = DaySizes(status=NEEDS_OTHER_BUSES, sizes=sizes[sizes.index.isin(kept)])
    return PassSizes(inputs, kept, days)


def _size_at(
    inputs: DailyInputs, buses: pd.Index, first_days: list[DaySizes], progress: Progress
) -> list[DaySizes]:
    """Return the result of each day with batteries only at `buses`."""
    # A day that built nothing has the same optimum with fewer buses.
    days_to_size = [day for day, result in enumerate(first_days) if not result.builds_nothing]
    results = SizingPass(inputs, buses, site_count=len(buses)).run(days_to_size, progress)
    days = list(first_days)
    for day, result in zip(days_to_size, results, strict=True):
        days[day] = result
    return days


def _days_no_longer_held(first_days: list[DaySizes], second_days: list[DaySizes]) -> list[int]:
    """Return the days on which the first pass holds the limits and the second does not."""
    return [
        day
        for day, first in enumerate(first_days)
        if first.holds_limits and not second_days[day].holds_limits
    ]


def _buses_to_bring_back(
    inputs: DailyInputs, first_sizes: pd.DataFrame, kept: pd.Index, lost_days: list[int]
) -> pd.Index:
    """Return the dropped buses that the `lost_days` need, as far as `Siting` has room for them."""
    options = inputs.study.options
    dropped = largest_first(options.battery, first_sizes.drop(kept)).index
    stride = math.ceil(len(lost_days) / MAX_TRIAL_DAYS)
    needed = _needed_buses(inputs, kept, dropped, trial_days=lost_days[::stride])

    fitted = fit_to_siting(options.battery, options.siting, first_sizes.loc[kept.union(needed)])
    free_site_count = max(len(fitted) - len(kept), 0)
    return needed[:free_site_count]


def _needed_buses(
    inputs: DailyInputs, kept: pd.Index, dropped: pd.Index, trial_days: list[int]
) -> pd.Index:
    """Return those of the `dropped` buses that the `trial_days` cannot do without.

    The buses come largest first and stay so. The smallest is the first to be left out on trial.
    """

    def count_days_held(extra_buses: pd.Index) -> int:
        sizing_pass = SizingPass(inputs, extra_buses.union(kept), site_count=0)
        return sum(day.holds_limits for day in sizing_pass.run(trial_days, Progress()))

    held_with_all = count_days_held(dropped)
    if not held_with_all:
        return dropped[:0]
    needed = dropped
    for bus in dropped[::-1]:
        others = needed.drop(bus)
        if count_days_held(others) >= held_with_all:
            needed = others
    return needed
