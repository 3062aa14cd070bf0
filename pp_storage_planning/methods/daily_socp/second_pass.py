"""The second pass, (25) and (26) in the paper: keep some of the buses, and size again."""

from __future__ import annotations

import math
from collections.abc import Sequence

import pandas as pd

from pp_storage_planning.methods.daily_socp.day_sample import DaySample
from pp_storage_planning.methods.daily_socp.quantiles import PassSizes
from pp_storage_planning.methods.daily_socp.sizing_pass import (
    NEEDS_OTHER_BUSES,
    DaySizes,
    SizingPass,
)
from pp_storage_planning.methods.fitting import fit_to_siting, largest_first
from pp_storage_planning.options import Battery, Siting
from pp_storage_planning.progress import Progress

MAX_TRIAL_DAYS = 3  # each dropped bus is tried on at most so many days, to save time


def reaches_min_size(siting: Siting, sizes: pd.DataFrame) -> pd.Series:
    """Return whether each bus has at least the smallest size that `siting` allows."""
    has_min_rating = sizes.sn_mva >= (siting.min_sn_mva or 0)
    has_min_capacity = sizes.max_e_mwh >= (siting.min_e_mwh or 0)
    return has_min_rating & has_min_capacity


def pass_within_siting(
    first_pass: SizingPass, first_sizes: pd.DataFrame, days: Sequence[int], progress: Progress
) -> SizingPass:
    """Return the pass at J_st, the buses of `first_sizes` that `Siting` allows.

    A dropped bus comes back if the limits need it on `days`, and `Siting` has room for it.
    """
    options = first_pass.inputs.study.options
    kept = _buses_within_siting(options.battery, options.siting, first_sizes)
    second_pass = first_pass.narrowed_to(kept)
    if not 0 < len(kept) < len(first_sizes):
        return second_pass
    lost_days = _days_no_longer_held(first_pass, second_pass, days, progress)
    if not lost_days:
        return second_pass
    returning = _buses_to_bring_back(first_pass, first_sizes, kept, lost_days)
    return first_pass.narrowed_to(kept.union(returning)) if len(returning) else second_pass


def size_again(
    first_pass: SizingPass, second_pass: SizingPass, sample: DaySample, progress: Progress
) -> PassSizes:
    """Size at the buses of `second_pass` all the days that can matter for the quantile."""
    results: dict[int, DaySizes] = {}
    days = sample.first_days
    while days:
        sized_days = sorted([*results, *days])
        second_pass.run(sized_days, progress)
        results |= {day: second_pass.days[day] for day in days}

        # These days keep their first sizes. Leaving them out would take the hardest days from the
        # quantile of the buses that are kept.
        for day in _days_no_longer_held(first_pass, second_pass, days, progress):
            sizes = first_pass.days[day].sizes
            kept_sizes = sizes[sizes.index.isin(second_pass.buses)]
            results[day] = DaySizes(status=NEEDS_OTHER_BUSES, sizes=kept_sizes)

        pass_sizes = PassSizes(second_pass.inputs, second_pass.buses, results, sample)
        days = sample.next_days(sized_days, pass_sizes.sn_mva, pass_sizes.e_mwh)
    return pass_sizes


def _buses_within_siting(battery: Battery, siting: Siting, sizes: pd.DataFrame) -> pd.Index:
    """Return the buses that reach the smallest size, or the largest if not all have room."""
    sizes = largest_first(battery, sizes)
    is_eligible = reaches_min_size(siting, sizes)
    # The largest always is, since many small batteries may add up to one that is large enough.
    is_eligible.iloc[:1] = True
    eligible = sizes[is_eligible]
    site_count = len(fit_to_siting(battery, siting, eligible))
    return eligible.index[:site_count].sort_values()


def _days_no_longer_held(
    first_pass: SizingPass, second_pass: SizingPass, days: Sequence[int], progress: Progress
) -> list[int]:
    """Return those of `days` on which the first pass holds the limits and the second does not."""
    second_pass.run(days, progress)
    failed_days = [day for day in days if not second_pass.days[day].holds_limits]
    first_pass.run(failed_days, progress)
    return [day for day in failed_days if first_pass.days[day].holds_limits]


def _buses_to_bring_back(
    first_pass: SizingPass, first_sizes: pd.DataFrame, kept: pd.Index, lost_days: list[int]
) -> pd.Index:
    """Return the dropped buses that the `lost_days` need, as far as `Siting` has room for them."""
    options = first_pass.inputs.study.options
    dropped = largest_first(options.battery, first_sizes.drop(kept)).index
    stride = math.ceil(len(lost_days) / MAX_TRIAL_DAYS)
    needed = _needed_buses(first_pass, kept, dropped, trial_days=lost_days[::stride])

    fitted = fit_to_siting(options.battery, options.siting, first_sizes.loc[kept.union(needed)])
    free_site_count = max(len(fitted) - len(kept), 0)
    return needed[:free_site_count]


def _needed_buses(
    first_pass: SizingPass, kept: pd.Index, dropped: pd.Index, trial_days: list[int]
) -> pd.Index:
    """Return those of the `dropped` buses that the `trial_days` cannot do without.

    The buses come largest first and stay so. The smallest is the first to be left out on trial.
    """

    def count_days_held(extra_buses: pd.Index) -> int:
        trial = first_pass.narrowed_to(extra_buses.union(kept))
        return sum(day.holds_limits for day in trial.run(trial_days, Progress()))

    held_with_all = count_days_held(dropped)
    if not held_with_all:
        return dropped[:0]
    needed = dropped
    for bus in dropped[::-1]:
        others = needed.drop(bus)
        if count_days_held(others) >= held_with_all:
            needed = others
    return needed
